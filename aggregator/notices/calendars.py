"""A customer's events as an iCalendar feed (RFC 5545)."""

from uuid import uuid5

import icalendar
from django.conf import settings
from django.template.loader import render_to_string
from django.urls import reverse

from aggregator.models import Booking
from aggregator.notices.parts import Part, Stage, current_parts
from feids.models import Customer
from timeseries import clock
from timeseries.intervals import DAY, HOUR

LOOK_BACK = 14 * DAY
MOST_BOOKINGS = 2000
STATUS = {
    Stage.INVITED: "TENTATIVE",
    Stage.STANDBY: "TENTATIVE",
    Stage.TAKING_PART: "CONFIRMED",
    Stage.OPTED_OUT: "CANCELLED",
    Stage.CANCELLED: "CANCELLED",
}


def calendar_of(customer: Customer) -> bytes:
    calendar = icalendar.Calendar()
    calendar.add("prodid", "-//Gridtender//Customer's events//EN")
    calendar.add("version", "2.0")
    for name in ("name", "x-wr-calname"):
        calendar.add(name, customer.portfolio.name)
    calendar.add("refresh-interval", icalendar.vDuration(HOUR), {"value": "DURATION"})
    bookings = Booking.objects.filter(site__customer=customer)
    for part in current_parts(bookings, clock.now() - LOOK_BACK, MOST_BOOKINGS):
        calendar.add_component(_entry(part))
    return calendar.to_ical()


def _entry(part: Part) -> icalendar.Event:
    booking, entry = part.booking, icalendar.Event()
    portfolio = booking.site.portfolio
    context = {"part": part, "portfolio": portfolio, "zone": portfolio.zone}
    # An amendment replaces the booking, and the entry must move rather than double.
    entry.add("uid", str(uuid5(booking.event_id, str(booking.site.pseudonym))))
    entry.add("dtstamp", clock.now())
    entry.add("dtstart", part.span.start)
    entry.add("dtend", part.span.end)
    entry.add("summary", f"{part.stage.label}: {booking.site}")
    entry.add("description", render_to_string("emails/event_terms.txt", context).strip())
    entry.add("status", STATUS[part.stage])
    entry.add("transp", "TRANSPARENT")
    if settings.PUBLIC_URL:
        entry.add("url", settings.PUBLIC_URL + reverse("portal"))
    return entry

"""Emails about a site's part in an event, and its cancellation."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any
from uuid import UUID

from django.conf import settings
from django.db.models import Q, QuerySet
from django.dispatch import receiver

from aggregator.bookings.holds import LIVE, bookings_moved, volume_of
from aggregator.models import Booking
from aggregator.notices.parts import Part, Stage, parts_of
from feids.consent.models import MailWishes
from feids.models import Outgoing
from feids.outbox.email import send_email
from feids.outbox.queue import carries, post
from timeseries import clock
from timeseries.intervals import HOUR

CHANNEL = "event-email"
Events = MailWishes.Events


@receiver(bookings_moved)
def _post_news(ids: Collection[UUID], **_: Any) -> None:
    if not (ids and settings.CAN_SEND_EMAIL):
        return
    payloads = defaultdict(list)
    for booking in _wanted(Booking.objects.filter(pk__in=ids)).select_related("site"):
        useful_until = max(volume_of(booking).span.end, clock.now() + HOUR)
        payload = {"booking": str(booking.pk), "news": _news_of(booking)}
        payloads[booking.site.portfolio_id, useful_until].append(payload)
    for (portfolio_id, useful_until), batch in payloads.items():
        post(portfolio_id, CHANNEL, batch, expires_at=useful_until)


@carries(CHANNEL)
def _send_news(message: Outgoing) -> None:
    for part in parts_of(_wanted(Booking.objects.filter(pk=message.payload["booking"]))):
        booking = part.booking
        others = Booking.objects.filter(event=booking.event, site=booking.site).exclude(
            pk=booking.pk
        )
        is_replaced = others.filter(state__in=LIVE).exists()
        # If it has changed since, a later message tells of that.
        if _is_news(part, message.payload["news"]) and not is_replaced:
            portfolio = booking.site.portfolio
            context = {
                "part": part,
                "is_changed": others.filter(state=Booking.State.CANCELLED).exists(),
                "portfolio": portfolio,
                "zone": portfolio.zone,
            }
            send_email(booking.site.customer.email, "emails/event.txt", context)


def _wanted(bookings: QuerySet[Booking]) -> QuerySet[Booking]:
    chosen = "site__customer__mail_wishes__events"
    is_wanted = Q(**{chosen: Events.ALL}) | Q(terms__is_invitation=True) & ~Q(
        **{chosen: Events.NONE}
    )
    return bookings.filter(is_wanted).exclude(site__customer__email="")


def _news_of(booking: Booking) -> str:
    if booking.state not in LIVE:
        return "cancelled" if booking.state == Booking.State.CANCELLED else "over"
    return "asked" if booking.change else "standby"


def _is_news(part: Part, news: str) -> bool:
    return news == _news_of(part.booking) and part.stage != Stage.OPTED_OUT

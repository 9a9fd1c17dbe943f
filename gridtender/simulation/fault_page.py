"""The demo's buttons that fail a site, or a whole DVN, until the end of an event."""

from typing import Any

from django.http import HttpRequest
from django.template.response import TemplateResponse
from django.urls import path
from django.utils.translation import gettext as _

from aggregator.bookings.holds import bookings_of
from aggregator.models import Booking, Event
from feids.models import Site
from gridtender.console.pages import Action
from gridtender.simulation.faults import Fault, cause, faults_of
from timeseries import clock
from timeseries.errors import InputError


class Faults(Action):
    model = Event

    def get(self, request: HttpRequest, **kwargs: Any) -> TemplateResponse:
        event = self.get_object()
        bookings = _sound_bookings(event)
        nodes = sorted({booking.node for booking in bookings}, key=str)
        context = {"event": event, "bookings": bookings, "nodes": nodes}
        return TemplateResponse(request, "simulation/faults.html", context)

    def act(self, event: Event) -> str:
        what = self.request.POST.get("what", "")
        key = self.request.POST.get(what)
        for booking in _sound_bookings(event):
            if what == "site" and key == str(booking.site_id):
                cause(Fault.STUCK, [booking.site.reference], event.end)
                return _("%(site)s no longer follows its setpoint.") % {"site": booking.site}
            if what == "node" and key == str(booking.node_id):
                sites = Site.objects.filter(membership__node=booking.node_id)
                cause(Fault.OFFLINE, sites.values_list("reference", flat=True), event.end)
                return _("Every gateway of %(node)s is offline.") % {"node": booking.node}
        raise InputError(_("That has failed already, or the event is over."))


def _sound_bookings(event: Event) -> list[Booking]:
    """The largest first."""
    states = [Booking.State.ISSUED, Booking.State.ACTIVE]
    bookings = list(bookings_of(event).filter(state__in=states, end__gt=clock.now()))
    failed = faults_of([booking.site.reference for booking in bookings])
    sound = (booking for booking in bookings if booking.site.reference not in failed)
    return sorted(sound, key=lambda booking: -booking.change.volume_kwh)


urlpatterns = [path("events/<uuid:pk>/faults/", Faults.as_view(), name="demo-faults")]

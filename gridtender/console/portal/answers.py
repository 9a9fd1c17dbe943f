"""A customer's yes or no to one event."""

from typing import Any

from django.urls import path, reverse
from django.utils.translation import gettext as _

from aggregator.bookings.holds import volume_of
from aggregator.bookings.leaving import opt_out
from aggregator.models import Booking
from feids.models import Setpoint
from feids.setpoints.distribution import answer_setpoint
from gridtender.console.pages import Action
from gridtender.console.portal.home import CUSTOMERS
from timeseries.errors import ConflictError, InputError


class Answer(Action):
    roles = CUSTOMERS
    model = Setpoint

    def act(self, setpoint: Setpoint) -> str:
        if (opt := self.request.POST.get("opt")) not in Setpoint.Opt.values:
            raise InputError(_("Choose to take part or to opt out."))
        if opt == Setpoint.Opt.IN and setpoint.cancelled_at and setpoint.opt != Setpoint.Opt.OUT:
            raise ConflictError(_("This event has changed since you saw it. Look at it again."))
        answer_setpoint(setpoint.pk, Setpoint.Opt(opt), self.author)
        return _("You are taking part.") if opt == Setpoint.Opt.IN else _("You have opted out.")

    def page_of(self, row: Any) -> str:
        return reverse("portal")


class Decline(Action):
    """For a booking that has no setpoint."""

    roles = CUSTOMERS
    model = Booking

    def act(self, booking: Booking) -> str:
        opt_out(booking.site, booking.event_id, volume_of(booking).span, self.author)
        return _("You have opted out.")

    def page_of(self, row: Any) -> str:
        return reverse("portal")


urlpatterns = [
    path("portal/setpoints/<uuid:pk>/answer/", Answer.as_view(), name="portal-answer"),
    path("portal/standby/<uuid:pk>/decline/", Decline.as_view(), name="portal-decline"),
]

"""A request typed in by hand: by the DSO, or by an operator whom the DSO has asked to."""

from datetime import datetime
from typing import Any

from django import forms
from django.db import transaction
from django.urls import path, reverse_lazy
from django.utils.translation import gettext_lazy as _

from aggregator.bookings.records import event_record
from aggregator.events.requests import Ask, accept_request
from aggregator.models import CongestionPoint, Event
from blockchain import ledger
from feids.fields import MAX_POWER_KW, validate_reference
from feids.models.roles import OPERATORS
from gridtender.console.operations.dso_requests import DSOS, request_url
from gridtender.console.operations.sales import LocalTimeField, local_window
from gridtender.console.pages import FormPage
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import HOUR, ceil_time
from timeseries.schedule import Schedule

SIGNS = {"reduce": -1, "increase": 1, "limit": 1, "limit_feed_in": -1}
# What the API calls the fields that this form names otherwise.
FIELD_NAMES = {"limit_kw": "kind"}


class RequestForm(forms.Form):
    congestion_point = forms.ModelChoiceField(CongestionPoint.objects.none(), empty_label=None)
    reference = forms.CharField(
        max_length=100,
        validators=[validate_reference],
        help_text=_("The DSO's own id for this request."),
    )
    start = LocalTimeField(help_text=_("In the time zone that stands beside the point."))
    end = LocalTimeField()
    kind = forms.ChoiceField(
        label=_("What is needed"),
        choices=[
            ("reduce", _("Reduce consumption by")),
            ("increase", _("Increase consumption by")),
            ("limit", _("Limit the flow to")),
            ("limit_feed_in", _("Limit the feed-in to")),
        ],
    )
    power_kw = forms.FloatField(label=_("Power (kW)"), min_value=0.001, max_value=MAX_POWER_KW)


class RequestFormPage(FormPage):
    form_class = RequestForm
    button = _("Send the request")

    def get_form(self, form_class: Any = None) -> Any:
        current = CongestionPoint.objects.filter(retired_at=None, dso__retired_at=None)
        points = self.permitted(current.select_related("dso__portfolio"))
        form = super().get_form()
        form.fields["congestion_point"].queryset = points
        form.fields["congestion_point"].label_from_instance = _label
        if first := points.first():
            start = ceil_time(clock.now() + HOUR, HOUR).astimezone(first.dso.portfolio.zone)
            form.initial = {"start": _typed(start), "end": _typed(start + HOUR)}
        return form

    def accept(self, fields: dict[str, Any]) -> tuple[Event, bool]:
        point, kind = fields["congestion_point"], fields["kind"]
        intervals = local_window(fields, point.dso.portfolio).split()
        requested = Schedule.of(intervals, [SIGNS[kind] * fields["power_kw"]] * len(intervals))
        try:
            return accept_request(fields["reference"], Ask(point, requested, "limit" in kind))
        except InputError as error:
            raise InputError(
                str(error), field=FIELD_NAMES.get(error.field or "", error.field)
            ) from error


def _label(point: CongestionPoint) -> str:
    return f"{point} · {point.dso} ({point.dso.portfolio.timezone})"


def _typed(moment: datetime) -> str:
    return f"{moment:%Y-%m-%dT%H:%M}"


class SendRequest(RequestFormPage):
    roles = DSOS
    title = _("New request")
    introduction = _("It is planned at once, and billed under your contract.")
    back = reverse_lazy("dso-requests")

    def operate(self, fields: dict[str, Any]) -> str:
        return request_url(self.accept(fields)[0])


class EnterRequest(RequestFormPage):
    roles = OPERATORS
    title = _("Enter a DSO's request")
    introduction = _(
        "For a request made by phone, or a test that the DSO has agreed to. It is dispatched and "
        "billed like any other, and the ledger shows the DSO that you entered it."
    )

    @transaction.atomic
    def operate(self, fields: dict[str, Any]) -> Event:
        event, is_new = self.accept(fields)
        if is_new:
            operator_id = self.request.user.pk
            ledger.append(event_record(event, "request.entered", "EiEvent", operatorID=operator_id))
        return event


urlpatterns = [
    path("requests/new/", SendRequest.as_view(), name="dso-request-add"),
    path("events/new/", EnterRequest.as_view(), name="request-entry"),
]

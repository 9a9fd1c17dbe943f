from typing import Any

import django_filters
import django_tables2 as tables
from django.http import HttpRequest
from django.urls import path
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.events.amendments import decide_amendment
from aggregator.events.lifecycle import decide
from aggregator.events.requests import cancel_request
from aggregator.models import Event
from gridtender.console.columns import FigureColumn, MomentColumn, StateColumn
from gridtender.console.operations.explanation import can_be_replanned, explanation_of
from gridtender.console.pages import Action, RolePage, TablePage
from timeseries.errors import InputError

Status = Event.Status
ASKING = (Status.RECEIVED, Status.AWAITING_APPROVAL, Status.OFFERED, Status.REJECTED)
STAGES = (
    (_("Plan"), [Status.RECEIVED]),
    (_("Decision"), [Status.AWAITING_APPROVAL, Status.OFFERED]),
    (_("Dispatch"), [Status.SCHEDULED]),
    (_("Delivery"), [Status.ACTIVE]),
    (_("Settlement"), [Status.ENDED]),
    (_("Closed"), [Status.SETTLED]),
)


class EventTable(tables.Table):
    reference = tables.Column(linkify=True)
    dso = tables.Column(_("Buyer"), order_by="dso__name", default=_("Market"))
    point = tables.Column(_("Congestion point"), order_by="point__reference")
    start = MomentColumn(zone="portfolio__zone")
    status = StateColumn()
    ordered = FigureColumn(_("Ordered"), "kWh", accessor="ordered__volume_kwh", orderable=False)
    delivered = FigureColumn(_("Delivered"), "kWh", accessor="settlement__delivered_kwh")


class EventFilter(django_filters.FilterSet):
    reference = django_filters.CharFilter(lookup_expr="icontains", label=_("Reference"))

    class Meta:
        model = Event
        fields = ["reference", "status"]


class EventList(TablePage):
    queryset = Event.objects.select_related("portfolio", "dso", "point", "settlement")
    table_class = EventTable
    filterset_class = EventFilter
    title = _("Events")
    empty_text = _("No events yet. They begin with a DSO's request.")


class EventPage(RolePage, DetailView):
    """Until it is dispatched an event is a request, whose page is about its plan."""

    queryset = Event.objects.select_related(
        "portfolio", "dso", "point", "contract", "plan", "amendment"
    ).defer("plan__document")

    def get_template_names(self) -> list[str]:
        return [
            "console/operations/events/request.html"
            if self.object.status in ASKING
            else "console/operations/events/event.html"
        ]

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        event = self.object
        amendment = getattr(event, "amendment", None)
        may_operate = event.portfolio_id in self.operated
        if event.status in ASKING and event.plan:
            event.plan.event = event
            is_open = event.status == Status.AWAITING_APPROVAL
            context |= explanation_of(event.plan, with_alternatives=is_open)
        return super().get_context_data(
            stages=stages_of(event),
            zone=event.portfolio.zone,
            currency=event.portfolio.currency,
            may_operate=may_operate,
            may_replan=may_operate and can_be_replanned(event),
            amendment=amendment if amendment and amendment.is_waiting else None,
            settlement=getattr(event, "settlement", None),
            **context,
        )


def stages_of(event: Event) -> list[tuple[Any, str]]:
    """Each stage's name, and whether it is done, current or ahead. A stopped event has none."""
    reached = next((i for i, (_n, states) in enumerate(STAGES) if event.status in states), None)
    if reached is None:
        return []
    return [
        (name, "done" if place < reached else "current" if place == reached else "ahead")
        for place, (name, _states) in enumerate(STAGES)
    ]


def _decision(request: HttpRequest) -> dict[str, Any]:
    plan, answer = request.POST.get("plan", ""), request.POST.get("answer")
    if not plan.isdecimal() or answer not in ("approve", "decline"):
        raise InputError(str(_("Choose Approve or Reject.")))
    return {
        "plan_id": int(plan[:18]),
        "approve": answer == "approve",
        "operator_id": request.user.pk,
    }


class DecideAmendment(Action):
    model = Event

    def act(self, event: Event) -> str:
        return decide_amendment(event.pk, **_decision(self.request)) or str(_("Amended."))


class Decide(Action):
    model = Event

    def act(self, event: Event) -> str:
        if news := decide(event.pk, **(decision := _decision(self.request))):
            return news
        approved = (
            _("Approved and offered.") if event.offer_until else _("Approved and dispatched.")
        )
        return str(approved if decision["approve"] else _("Rejected."))


class Cancel(Action):
    model = Event

    def act(self, event: Event) -> str:
        cancel_request(event.pk, reason="Cancelled by the aggregator.")
        return str(_("Cancelled."))


urlpatterns = [
    path("events/", EventList.as_view(), name="events"),
    path("events/<uuid:pk>/", EventPage.as_view(), name="event"),
    path("events/<uuid:pk>/decide/", Decide.as_view(), name="event-decide"),
    path("events/<uuid:pk>/amendment/", DecideAmendment.as_view(), name="amendment-decide"),
    path("events/<uuid:pk>/cancel/", Cancel.as_view(), name="event-cancel"),
]

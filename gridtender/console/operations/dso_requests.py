"""A DSO's own requests. Which sites served them, and at what cost, is not the DSO's to see."""

from typing import Any

import django_tables2 as tables
from django.db.models import Count, Q
from django.urls import path, reverse
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.events.requests import cancel_request
from aggregator.models import Dso, Event, Settlement, SettlementLine
from aggregator.settlement.revenue import labelled, revenue_by
from aggregator.settlement.statements import Statement
from feids.models.roles import Role
from gridtender.console.charts import Chart, steps, time_chart
from gridtender.console.operations.events import EventList, EventTable
from gridtender.console.pages import Action, RolePage
from timeseries.schedule import Schedule

DSOS = (Role.DSO,)
Status = Event.Status
FINISHED = (Status.REJECTED, Status.ENDED, Status.SETTLED, Status.CANCELLED)


def request_url(event: Event) -> str:
    return reverse("dso-request", args=[event.pk])


class RequestTable(EventTable):
    reference = tables.Column(linkify=lambda record: request_url(record))
    reason = tables.Column(orderable=False, default="")

    class Meta:
        exclude = ["dso"]
        sequence = ["reference", "..."]


class RequestList(EventList):
    roles = DSOS
    table_class = RequestTable
    template_name = "console/operations/requests/list.html"
    title = _("Your requests")
    empty_text = _("No requests yet. Enter one here, or send it as the API docs describe.")

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        counts = self.get_queryset().exclude(status__in=FINISHED)
        return super().get_context_data(
            counts=counts.aggregate(
                running=Count("pk", filter=Q(status=Status.ACTIVE)),
                coming=Count("pk", filter=~Q(status=Status.ACTIVE)),
            ),
            delivery=revenue_by(labelled(self.permitted(Settlement.objects.all()))).first(),
            bills=[
                Statement.of(dso, None)
                for dso in self.permitted(Dso.objects.select_related("portfolio"))
            ],
            **context,
        )


class RequestPage(RolePage, DetailView):
    roles = DSOS
    queryset = EventList.queryset.select_related("plan").defer(
        "plan__document", "plan__alternatives"
    )
    template_name = "console/operations/requests/request.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        event = self.object
        lines = [*self.permitted(SettlementLine.objects.filter(settlement__event=event))]
        return super().get_context_data(
            zone=event.portfolio.zone,
            asked_kw=max(event.requested.power_kw, key=abs),
            loading_before_percent=event.plan and event.plan.summary["loading_before_percent"],
            settlement=getattr(event, "settlement", None),
            lines=lines,
            chart=_chart(event, lines) if event.ordered else None,
            may_cancel=event.status not in FINISHED,
            is_changing=event.due_at is not None,
            **context,
        )


def _chart(event: Event, lines: list[SettlementLine]) -> Chart:
    intervals = event.ordered.intervals
    proven = next((line.proven_change for line in lines[::-1] if line.proven_change), Schedule())
    looks = {"tone": "ink", "style": "dash"} if proven else {"tone": "info", "style": "area"}
    series = [steps(_("Ordered"), event.owed.means(intervals), **looks)]
    if proven:
        series.insert(
            0, steps(_("Measured change"), proven.means(intervals), tone="accent", style="area")
        )
    elif event.expected_shortfall:
        missing_kw = event.expected_shortfall.means(intervals)
        series.append(steps(_("Expected shortfall"), missing_kw, tone="bad", style="area"))
    return time_chart(intervals, event.portfolio.zone, "kW", *series)


class CancelRequest(Action):
    roles = DSOS
    model = Event

    def act(self, event: Event) -> str:
        cancel_request(event.pk)
        return str(_("The request is cancelled."))

    def page_of(self, event: Event) -> str:
        return request_url(event)


urlpatterns = [
    path("requests/", RequestList.as_view(), name="dso-requests"),
    path("requests/<uuid:pk>/", RequestPage.as_view(), name="dso-request"),
    path("requests/<uuid:pk>/cancel/", CancelRequest.as_view(), name="dso-request-cancel"),
]

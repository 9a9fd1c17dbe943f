"""Every site of one event, with its terms and what it was paid."""

from functools import cached_property
from typing import Any

import django_filters
import django_tables2 as tables
from django.db.models import Aggregate, Max, OuterRef, Q, QuerySet, Subquery, Sum
from django.urls import path, reverse
from django.utils.translation import gettext_lazy as _

from aggregator.models import Booking, Event, SettlementLine
from aggregator.models.settlement import SUSPICIOUS, Remark
from gridtender.console.columns import FigureColumn, StateColumn
from gridtender.console.pages import TablePage


def _latest_line(record: Any) -> str | None:
    return record.line and reverse("statement-line", args=[record.line])


class BookingTable(tables.Table):
    site = tables.Column(order_by="site__reference", linkify=("booking", [tables.A("pk")]))
    node = tables.Column(
        _("DVN"),
        order_by="node__name",
        linkify=("event-node", [tables.A("event_id"), tables.A("node_id")]),
    )
    state = StateColumn()
    asked = FigureColumn(_("Asked"), "kWh", 2, accessor="change__volume_kwh", orderable=False)
    standby = FigureColumn(_("Standby"), "kWh", 2, accessor="standby__volume_kwh", orderable=False)
    delivered = FigureColumn(_("Delivered"), "kWh", 2)
    reward = FigureColumn(_("Reward"), "", 2)
    penalty = FigureColumn(_("Penalty"), "", 2)
    paid = FigureColumn(_("Paid"), "", 2, linkify=_latest_line)
    baseline = tables.Column(_("Baseline"), accessor="baseline_basis__method", orderable=False)
    remarks = tables.Column(_("Remarks"), orderable=False, empty_values=(None, []))

    def render_baseline(self, value: str) -> str:
        return value.replace("_", " ")

    def render_remarks(self, value: list[str]) -> str:
        return ", ".join(remark.replace("_", " ") for remark in value)


class BookingFilter(django_filters.FilterSet):
    site = django_filters.CharFilter("site__reference", "icontains", label=_("Site"))
    node = django_filters.CharFilter("node__name", "icontains", label=_("DVN"))
    part = django_filters.ChoiceFilter(
        label=_("Part"),
        choices=[("dispatched", _("Dispatched")), ("standby", _("Standby, not called"))],
        method=lambda rows, _name, part: (rows.filter if part == "standby" else rows.exclude)(
            change=[]
        ),
    )
    remark = django_filters.ChoiceFilter(
        label=_("Remark"),
        choices=[
            ("suspicious", _("any doubt of the load before")),
            *((remark, remark.replace("_", " ")) for remark in sorted(Remark.values)),
        ],
        method=lambda rows, _name, remark: rows.filter(
            remarks__overlap=SUSPICIOUS if remark == "suspicious" else [remark]
        ),
    )

    class Meta:
        model = Booking
        fields = ["site", "node", "state"]


class EventSites(TablePage):
    table_class = BookingTable
    filterset_class = BookingFilter
    template_name = "console/operations/events/sites.html"

    @cached_property
    def event(self) -> Event:
        return self.addressed(Event)

    @property
    def title(self) -> Any:
        facts = {"event": self.event, "currency": self.event.portfolio.currency}
        return _("Sites of %(event)s, with money in %(currency)s") % facts

    def get_queryset(self) -> QuerySet[Any]:
        # As subqueries, the sums are worked out only for the rows that are shown.
        lines = SettlementLine.objects.filter(booking=OuterRef("pk")).order_by()
        latest = lines.exclude(kind=SettlementLine.Kind.DISPUTE).order_by("-pk")

        def over_lines(total: Aggregate) -> Subquery:
            return Subquery(lines.values("booking").annotate(total=total).values("total"))

        return (
            self.event.bookings.select_related("site", "node")
            .annotate(
                delivered=over_lines(Sum("delivered_kwh")),
                penalty=over_lines(Sum("penalty")),
                paid=over_lines(Sum("amount")),
                line=over_lines(Max("pk", filter=Q(workings__isnull=False))),
                remarks=Subquery(latest.values("remarks")[:1]),
            )
            .order_by("site__reference")
        )


urlpatterns = [path("events/<uuid:pk>/sites/", EventSites.as_view(), name="event-sites")]

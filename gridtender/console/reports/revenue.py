from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

import django_filters
import django_tables2 as tables
from django import forms
from django.core.validators import RegexValidator
from django.db.models import QuerySet
from django.urls import path
from django.utils.translation import gettext_lazy as _

from aggregator.models import Settlement
from aggregator.register.filters import SearchFilter
from aggregator.settlement.periods import MONTH
from aggregator.settlement.revenue import GROUPINGS, labelled, revenue_by
from gridtender.console.charts import Chart, steps, time_chart
from gridtender.console.columns import FigureColumn
from gridtender.console.pages import TablePage
from timeseries.intervals import Interval

VIEWS = {"month": _("By month"), "dso": _("By DSO"), "point": _("By congestion point")}
MONTHS_CHARTED = 24


class RevenueTable(tables.Table):
    month = tables.Column(_("Month"), attrs={"td": {"class": "nowrap"}})
    point = tables.Column(_("Congestion point"), default="–")
    buyer = tables.Column(_("Buyer"), empty_values=())
    events = FigureColumn(_("Events"), "", 0)
    ordered = FigureColumn(_("Ordered"), "kWh")
    delivered = FigureColumn(_("Delivered"), "kWh")
    delivery_percent = FigureColumn(_("Delivery"), "%")
    earned = FigureColumn(_("Revenue"), "", 2)
    paid = FigureColumn(_("Payments"), "", 2)
    margin = FigureColumn(_("Margin"), "", 2)
    currency = tables.Column(_("Currency"))

    def render_buyer(self, value: str | None) -> str:
        return value or str(_("Market"))


def _month_filter(label: Any, lookup: str) -> django_filters.CharFilter:
    return django_filters.CharFilter(
        "month",
        lookup,
        label=label,
        validators=[RegexValidator(f"^{MONTH}$", _("Give the month like 2030-06."))],
        widget=forms.TextInput({"type": "month", "placeholder": "2030-06"}),
    )


class RevenueFilter(SearchFilter):
    searched = ("buyer", "point", "event__portfolio__name")

    since = _month_filter(_("From"), "gte")
    until = _month_filter(_("Up to and including"), "lte")


class RevenueReport(TablePage):
    model = Settlement
    table_class = RevenueTable
    filterset_class = RevenueFilter
    template_name = "console/reports/revenue.html"
    empty_text = _("No settled events here.")
    title = _("Revenue")
    grouping = "month"

    def get_queryset(self) -> QuerySet[Any]:
        return labelled(super().get_queryset())

    def get_table_data(self) -> list[Any]:
        return [*revenue_by(self.object_list, *GROUPINGS[self.grouping])]

    def get_table_kwargs(self) -> dict[str, Any]:
        others = {"month", "point", "buyer"} - {*GROUPINGS[self.grouping]}
        return super().get_table_kwargs() | {"exclude": others}

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        totals, months = [*revenue_by(self.object_list)], [*revenue_by(self.object_list, "month")]
        return super().get_context_data(
            views=[(f"revenue-by-{name}", label) for name, label in VIEWS.items()],
            totals=totals,
            provisional=self.object_list.filter(is_final=False).count(),
            chart=_chart(months) if len(totals) == 1 and len(months) > 1 else None,
            **context,
        )


def _chart(months: list[dict[str, Any]]) -> Chart:
    """From the latest month back. One with no event earned nothing."""
    by_number = {12 * int(row["month"][:4]) + int(row["month"][5:]) - 1: row for row in months}
    numbers = range(min(by_number), max(by_number) + 1)[-MONTHS_CHARTED:]
    edges = [datetime(n // 12, n % 12 + 1, 1, tzinfo=UTC) for n in (*numbers, numbers.stop)]
    series = [
        steps(name, [by_number.get(n, {}).get(column, 0) for n in numbers], tone=tone, style="bars")
        for column, name, tone in (
            ("earned", _("Revenue"), "info"),
            ("margin", _("Margin"), "accent"),
        )
    ]
    spans = [Interval(*pair) for pair in pairwise(edges)]
    return time_chart(spans, UTC, months[0]["currency"], *series) | {"format": "%b %Y", "zone": ""}


urlpatterns = [
    path(f"revenue/{tail}", RevenueReport.as_view(grouping=name), name=f"revenue-by-{name}")
    for name, tail in (("month", ""), ("dso", "dsos/"), ("point", "points/"))
]

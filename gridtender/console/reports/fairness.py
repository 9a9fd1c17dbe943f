"""Who has been asked how often, and how reliably each has delivered."""

from itertools import pairwise
from typing import Any

import django_tables2 as tables
from django.db.models import F, QuerySet
from django.urls import path
from django.utils.translation import gettext_lazy as _

from aggregator.bookings.turns import Milestone, milestones_of
from aggregator.register.filters import IdFilter, SearchFilter
from aggregator.register.kinds import url_of
from dvn.models import VirtualNode
from feids.models import IndexChange, Portfolio, Site, Standing
from gridtender.console.charts import Chart, steps, time_chart
from gridtender.console.columns import FigureColumn
from gridtender.console.memory import remembered
from gridtender.console.pages import TablePage
from timeseries import clock
from timeseries.intervals import HOUR, Interval

EVENTS_CHARTED = 500
# A settlement ends it sooner; sites that move or retire show after this long.
KEPT_SECONDS = 600
SERIES = (
    ("reliability", _("Reliability of the sites asked"), "accent", "solid"),
    ("evenness", _("Evenness of turns"), "info", "dash"),
    ("share_asked", _("Asked at least once"), "warn", "dot"),
)


def current_sites(group: Portfolio | VirtualNode) -> QuerySet[Site]:
    way = "portfolio" if isinstance(group, Portfolio) else "membership__node"
    return Site.objects.filter(retired_at=None, **{way: group}).order_by()


def trend_of(group: Portfolio | VirtualNode) -> dict[str, Any]:
    """For templates/console/reports/trend.html."""
    newest = IndexChange.objects.order_by("-pk").values_list("pk", flat=True).first()
    milestones = remembered(
        f"milestones:{group.subject}:{newest}",
        lambda: milestones_of(current_sites(group))[-EVENTS_CHARTED:],
        seconds=KEPT_SECONDS,
    )
    if not milestones:
        return {}
    portfolio = group if isinstance(group, Portfolio) else group.portfolio
    return {"milestone": milestones[-1], "trend": _chart(milestones, portfolio)}


def _chart(milestones: list[Milestone], portfolio: Portfolio) -> Chart:
    """Each figure holds from the event that set it until the next."""
    edges = sorted(each.settled_at for each in milestones)
    edges.append(max(clock.now(), edges[-1] + HOUR))
    series = [
        steps(name, [100 * getattr(each, key) for each in milestones], tone=tone, style=style)
        for key, name, tone, style in SERIES
    ]
    return time_chart([Interval(*pair) for pair in pairwise(edges)], portfolio.zone, "%", *series)


class StandingTable(tables.Table):
    site = tables.Column(_("Site"), linkify=True, order_by="site__reference")
    customer = tables.Column(_("Customer"), "site__customer", order_by="site__customer__name")
    node = tables.Column(
        _("DVN"),
        "site__membership__node",
        "–",
        order_by="site__membership__node__name",
        linkify=lambda value: value and url_of(value),
    )
    requests = FigureColumn(_("Times asked"), "", 0)
    reliability_percent = FigureColumn(_("Reliability"), "%", 0)
    turns_percent = FigureColumn(_("Fairness in turns"), "%", 0)
    volume_percent = FigureColumn(_("Fairness in volume"), "%", 0)


class StandingFilter(SearchFilter):
    searched = ("site__reference", "site__name", "site__customer__name")

    portfolio = IdFilter("site__portfolio")
    node = IdFilter("site__membership__node")


class FairnessReport(TablePage):
    queryset = (
        Standing.objects.filter(site__retired_at=None)
        .annotate(
            reliability_percent=100 * F("reliability"),
            turns_percent=100 * F("absolute_fairness"),
            volume_percent=100 * F("capacity_fairness"),
        )
        .defer("track_record")
        .prefetch_related("site__customer", "site__membership__node")
        .order_by("-requests", "pk")
    )
    table_class = StandingTable
    filterset_class = StandingFilter
    template_name = "console/reports/fairness.html"
    title = _("Fairness and reliability")
    empty_text = _("No sites here. A site is listed once a settled event could have used it.")

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        chosen = getattr(self.filterset.form, "cleaned_data", {})
        portfolios = self.permitted(Portfolio.objects.filter(retired_at=None))
        nodes = self.permitted(VirtualNode.objects.filter(pk=chosen.get("node") or 0))
        group = nodes.first() or portfolios.filter(pk=chosen.get("portfolio") or 0).first()
        if shown := group or portfolios.first():
            context |= trend_of(shown)
        return super().get_context_data(group=group, shown=shown, portfolios=portfolios, **context)


urlpatterns = [path("fairness/", FairnessReport.as_view(), name="fairness")]

"""How each portfolio's forecasts are running, and the buttons that run them now."""

from collections import defaultdict
from math import isfinite
from typing import Any

from django.conf import settings
from django.db.models import Count, Q
from django.urls import path, reverse
from django.utils.translation import gettext as _
from django.views.generic import ListView

from aggregator.tasks import hurry_jobs
from dvn.forecasts.stored import node_forecasts
from dvn.jobs import FORECASTING, Kind, make_due, scheduled_jobs
from feids.access.rules import may
from feids.background import nudge
from feids.forecasts.quarters import Quarters
from feids.models import Portfolio, SiteForecast
from feids.models.forecast import Horizon
from feids.models.roles import OPERATORS
from gridtender.console.forecasts.fallbacks import WORDS
from gridtender.console.pages import Action, RolePage
from timeseries import clock
from timeseries.intervals import DAY, Interval

NAMED_SITES = 3


class SchedulePage(RolePage, ListView):
    queryset = Portfolio.objects.filter(retired_at=None)
    template_name = "console/forecasts/schedule.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        return super().get_context_data(
            sections=[self._section(portfolio) for portfolio in self.object_list],
            has_weather_service=bool(settings.OPEN_METEO_URL),
            now=clock.now(),
            **context,
        )

    def _section(self, portfolio: Portfolio) -> dict[str, Any]:
        jobs = scheduled_jobs().filter(portfolio=portfolio).exclude(kind=Kind.REGROUP)
        return {
            "portfolio": portfolio,
            "may_run": may(self.request.user, portfolio, OPERATORS),
            "jobs": sorted(jobs, key=lambda job: Kind.values.index(job.kind)),
            "nodes": _node_rows(portfolio),
            "fallbacks": _fallback_rows(portfolio),
        }


class RunNow(Action):
    model = Portfolio
    kinds: tuple[Kind, ...] = FORECASTING

    def act(self, row: Portfolio) -> str:
        make_due(row, *self.kinds)
        nudge(hurry_jobs, row.pk)
        return _("A worker will start on it in a moment.")

    def page_of(self, row: Portfolio) -> str:
        return reverse("forecasts")


def _node_rows(portfolio: Portfolio) -> list[dict[str, Any]]:
    members = Count("memberships", filter=Q(memberships__site__retired_at=None))
    nodes = list(portfolio.nodes.filter(retired_at=None).annotate(size=members).order_by("name"))
    quarters = Quarters.around(Interval(clock.now(), clock.now() + DAY))
    found, slots = node_forecasts([node.pk for node in nodes], quarters), quarters.span.split()
    rows = []
    for node, load_kw in zip(nodes, found.p50_kw.tolist(), strict=True):
        known = [(kw, slot.start) for kw, slot in zip(load_kw, slots, strict=True) if isfinite(kw)]
        peak_kw, peak_at = max(known, default=(None, None))
        rows.append({"node": node, "now_kw": load_kw[0], "peak_kw": peak_kw, "peak_at": peak_at})
    return rows


def _fallback_rows(portfolio: Portfolio) -> list[dict[str, Any]]:
    """Each fallback in today's forecasts, with how many sites it affects and the first of them."""
    current = SiteForecast.objects.filter(
        site__portfolio=portfolio, horizon=Horizon.DAY_AHEAD, end__gt=clock.now()
    )
    latest = current.order_by("site_id", "-issued_at").distinct("site_id")
    affected = defaultdict(list)
    for site_id, fallbacks in latest.values_list("site_id", "fallbacks"):
        for name in fallbacks:
            affected[name].append(site_id)
    return [
        {
            "words": words,
            "count": len(affected[name]),
            "sites": portfolio.sites.filter(pk__in=affected[name][:NAMED_SITES]),
        }
        for name, (_tone, words) in WORDS.items()
        if name in affected
    ]


urlpatterns = [
    path("forecasts/", SchedulePage.as_view(), name="forecasts"),
    path("portfolios/<int:pk>/forecast/", RunNow.as_view(), name="forecast-now"),
    path("portfolios/<int:pk>/fit/", RunNow.as_view(kinds=(Kind.FIT,)), name="fit-now"),
]

"""Forecast every site and DVN of a portfolio, and store the issues."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from dvn.forecasts.groups import add_to_total, panels_of, sites_by_node
from dvn.forecasts.stored import sum_known
from dvn.models import NodeForecast
from feids.forecasts.generation import Generation, forecast_generation
from feids.forecasts.history import midnight
from feids.forecasts.training import load_model
from feids.models import FittedModel, Portfolio, SiteForecast
from feids.models.forecast import Forecast, Horizon
from timeseries import clock
from timeseries.forecasting.load import panel as panels
from timeseries.forecasting.load.forecaster import forecast_load
from timeseries.forecasting.load.history import HISTORY_DAYS
from timeseries.forecasting.load.model import LoadModel
from timeseries.forecasting.load.tomorrow import forecast_two_days
from timeseries.intervals import DAY, HOUR, QUARTER_HOUR, Interval, floor_time

KEPT_FOR = {Horizon.DAY_AHEAD: 35 * DAY, Horizon.TWO_HOURS: 7 * DAY}
SCORES_KEPT_FOR = 365 * DAY


def issue_forecasts(
    portfolio: Portfolio, horizon: Horizon, done_after: datetime | None = None
) -> int:
    """Returns the number of sites forecast. A DVN that was done after `done_after` is skipped.

    However late it runs, a forecast starts at its own midnight or whole hour, as its model expects.
    """
    now = clock.now()
    span = Interval(midnight(portfolio, now), midnight(portfolio, now, 2))
    if horizon == Horizon.TWO_HOURS:
        span = Interval(floor_time(now, HOUR), floor_time(now, HOUR) + 2 * HOUR)
    site_model, node_model = (
        load_model(portfolio, subject, horizon)
        for subject in (FittedModel.Subject.SITES, FittedModel.Subject.NODES)
    )
    issue = _Issue(portfolio, horizon, span, site_model, node_model)
    done = NodeForecast.objects.filter(
        node__portfolio=portfolio, end=span.end, horizon=horizon, issued_at__gt=done_after or now
    )
    done_nodes = set(done.values_list("node", flat=True))
    return sum(
        issue.for_group(node_id, site_ids)
        for node_id, site_ids in sites_by_node(portfolio).items()
        if node_id not in done_nodes
    )


def lacks_day_ahead(portfolio: Portfolio) -> bool:
    """Whether a site or DVN has become forecastable since midnight."""
    now = clock.now()
    for model, owner in ((SiteForecast, "site"), (NodeForecast, "node")):
        current = model.objects.filter(end__gt=now, **{f"{owner}__portfolio": portfolio})
        hourly, daily = (
            current.filter(horizon=horizon).values(owner)
            for horizon in (Horizon.TWO_HOURS, Horizon.DAY_AHEAD)
        )
        if hourly.difference(daily).exists():
            return True
    return False


def forget_old_forecasts(portfolio: Portfolio) -> None:
    now, sites, nodes = clock.now(), portfolio.sites.all(), portfolio.nodes.all()
    for horizon, kept_for in KEPT_FOR.items():
        SiteForecast.objects.filter(
            site__in=sites, horizon=horizon, end__lt=now - kept_for
        ).delete()
        NodeForecast.objects.filter(
            node__in=nodes, horizon=horizon, end__lt=now - kept_for
        ).delete()
    old_fits = portfolio.fitted_models.filter(fitted_at__lt=now - SCORES_KEPT_FOR)
    old_fits.exclude(outcome=FittedModel.Outcome.IN_USE).delete()


@dataclass(frozen=True)
class _Issue:
    portfolio: Portfolio
    horizon: Horizon
    span: Interval
    site_model: LoadModel | None
    node_model: LoadModel | None

    def for_group(self, node_id: int | None, site_ids: Sequence[int]) -> int:
        """The DVN's own forecast is stored last, and so marks the group as done."""
        history = Interval(self.span.start - HISTORY_DAYS * DAY, self.span.start)
        total, count, generated = None, 0, []
        for batch, panel in panels_of(self.portfolio, site_ids, history):
            generation = self._generation(batch)
            issues = self._forecast(panel, self.site_model, generation)
            rows = [SiteForecast(site_id=batch[row], **fields) for row, fields in issues.items()]
            SiteForecast.objects.bulk_create(rows, ignore_conflicts=True)
            total, count = add_to_total(total, panel), count + len(rows)
            generated.append(sum_known(generation.power_kw))
        if node_id and total:
            generation = Generation(sum_known(np.array(generated))[None], [set()])
            issues = self._forecast(total, self.node_model, generation)
            own = [NodeForecast(node_id=node_id, **fields) for fields in issues.values()]
            NodeForecast.objects.bulk_create(own, ignore_conflicts=True)
        return count

    def _generation(self, site_ids: Sequence[int]) -> Generation:
        if self.horizon == Horizon.DAY_AHEAD:
            return forecast_generation(self.portfolio, site_ids, self.span)
        # Left unknown, so that the day-ahead figures show through.
        unknown_kw = np.full((len(site_ids), self.span.duration // QUARTER_HOUR), np.nan)
        return Generation(unknown_kw, [set() for _ in site_ids])

    def _forecast(
        self, panel: panels.LoadPanel, model: LoadModel | None, generation: Generation
    ) -> dict[int, dict[str, Any]]:
        """The fields of an issue, for each row of the panel about which anything can be said."""
        forecaster = forecast_two_days if self.horizon == Horizon.DAY_AHEAD else forecast_load
        load = forecaster(panel, model or panels.Horizon(self.horizon), self.span.start)
        values_kw = np.stack([load.p10_kw, load.p50_kw, load.p90_kw, generation.power_kw], axis=1)
        issued_at = clock.now()
        return {
            row: {
                "horizon": self.horizon,
                "issued_at": issued_at,
                "start": self.span.start,
                "end": self.span.end,
                "packed_kw": Forecast.pack(values_kw[row]),
                "fallbacks": sorted({*map(str, load.fallbacks[row]), *generation.fallbacks[row]}),
            }
            for row in np.flatnonzero(np.isfinite(values_kw).any(axis=(1, 2))).tolist()
        }

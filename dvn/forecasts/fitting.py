"""A portfolio's nightly fits: its sites share a model for each horizon, and so do its DVNs."""

import random
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from dvn.forecasts.groups import add_to_total, panels_of, sites_by_node
from feids.forecasts.history import load_panel, midnight
from feids.forecasts.training import Subject, train_load, train_pv
from feids.models import Portfolio, Rollup
from feids.models.forecast import Horizon
from timeseries import clock
from timeseries.forecasting.load.panel import LoadPanel
from timeseries.forecasting.results import TooLittleHistoryError
from timeseries.intervals import DAY, Interval

HISTORY = 182 * DAY
# A fit draws a sample of fixed size, so more series than these would teach it nothing.
MOST_SITES, MOST_NODES = 500, 30


def fit_next(portfolio: Portfolio) -> bool:
    """Fit one load model, or a few PV corrections. False once nothing is left to try today."""
    until = midnight(portfolio, clock.now())
    rollups = Rollup.objects.filter(site__portfolio=portfolio, start__gte=until - HISTORY)
    first = rollups.order_by("start").values_list("start", flat=True).first()
    if first is None or first >= until:
        return False
    span, groups = Interval(first, until), sites_by_node(portfolio)
    measured = set(rollups.values_list("site", flat=True).distinct())

    def of_sites() -> LoadPanel:
        site_ids = [key for group in groups.values() for key in group if key in measured]
        if not site_ids:
            raise TooLittleHistoryError("No site has readings.")
        return load_panel(portfolio, _sample(site_ids, MOST_SITES), span)

    def of_nodes() -> LoadPanel:
        node_ids = _sample([key for key in groups if key], MOST_NODES)
        totals = [total for key in node_ids if (total := _total(portfolio, groups[key], span))]
        if not totals:
            raise TooLittleHistoryError("No DVN has readings.")
        return replace(totals[0], power_kw=np.vstack([total.power_kw for total in totals]))

    return any(
        train_load(portfolio, subject, horizon, until, history)
        for horizon in Horizon
        for subject, history in ((Subject.NODES, of_nodes), (Subject.SITES, of_sites))
    ) or train_pv(portfolio, until)


def _total(portfolio: Portfolio, site_ids: Sequence[int], span: Interval) -> LoadPanel | None:
    return reduce(add_to_total, (panel for _, panel in panels_of(portfolio, site_ids, span)), None)


def _sample(keys: list[int], most: int) -> list[int]:
    return sorted(random.Random(0).sample(sorted(keys), min(len(keys), most)))

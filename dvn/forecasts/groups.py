"""A portfolio's sites by DVN, in batches, so that memory does not grow with the portfolio."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from feids.forecasts.history import load_panel
from feids.models import Portfolio
from timeseries.forecasting.load.panel import LoadPanel
from timeseries.forecasting.load.totals import total_load
from timeseries.intervals import Interval

SITES_AT_ONCE = 250


def sites_by_node(portfolio: Portfolio) -> dict[int | None, list[int]]:
    groups: dict[int | None, list[int]] = defaultdict(list)
    sites = portfolio.sites.filter(retired_at=None, customer__retired_at=None).order_by("pk")
    for site_id, node_id in sites.values_list("pk", "membership__node"):
        groups[node_id].append(site_id)
    return groups


def panels_of(
    portfolio: Portfolio, site_ids: Sequence[int], span: Interval
) -> Iterator[tuple[Sequence[int], LoadPanel]]:
    for first in range(0, len(site_ids), SITES_AT_ONCE):
        batch = site_ids[first : first + SITES_AT_ONCE]
        yield batch, load_panel(portfolio, batch, span)


def add_to_total(total: LoadPanel | None, panel: LoadPanel) -> LoadPanel | None:
    """A panel of one row. Sites without any reading add nothing."""
    if np.isnan(panel.power_kw).all():
        return total
    part = total_load(panel, np.zeros(panel.sites, int), 1)
    return replace(total, power_kw=total.power_kw + part.power_kw) if total else part

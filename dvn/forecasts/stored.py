"""Reading back what is forecast of a DVN."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from dvn.models import NodeForecast, VirtualNode
from feids.forecasts.flexibility import flexibility_kw
from feids.forecasts.quarters import Quarters
from feids.forecasts.stored import Forecasts, overlay
from feids.models.forecast import Horizon
from timeseries.intervals import Interval

LEAST_MEASURED_SHARE = 0.8


def node_forecasts(
    node_ids: Sequence[int],
    quarters: Quarters,
    known_at: datetime | None = None,
    horizon: Horizon | None = None,
) -> Forecasts:
    return overlay(NodeForecast.objects.all(), "node", node_ids, quarters, known_at, horizon)


def members_of(node: VirtualNode) -> list[int]:
    members = node.memberships.filter(site__retired_at=None, site__customer__retired_at=None)
    return list(members.values_list("site", flat=True))


def summed_flexibility(
    site_ids: Sequence[int], intervals: Sequence[Interval], known_at: datetime | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Up and down in each interval, over the sites that have a forecast."""
    found = flexibility_kw(site_ids, intervals, known_at)
    return sum_known(found.up_kw), sum_known(found.down_kw)


def summed_load_kw(power_kw: np.ndarray) -> np.ndarray:
    """Of sites × intervals. A gap counts at its site's mean, unless over a fifth is missing."""
    power_kw = power_kw[np.isfinite(power_kw).any(axis=1)]
    if not len(power_kw):
        return np.full(power_kw.shape[1], np.nan)
    is_known, mean_kw = np.isfinite(power_kw), np.nanmean(power_kw, axis=1, keepdims=True)
    weights = np.nanmean(np.abs(power_kw), axis=1) + 1e-6
    is_covered = np.average(is_known, axis=0, weights=weights) >= LEAST_MEASURED_SHARE
    return np.where(is_covered, np.where(is_known, power_kw, mean_kw).sum(axis=0), np.nan)


def sum_known(power_kw: np.ndarray) -> np.ndarray:
    """Of sites × intervals; NaN only where no site has a value."""
    return np.where(np.isfinite(power_kw).any(axis=0), np.nansum(power_kw, axis=0), np.nan)

"""Finds gaps, spikes and stuck meters in arrays of sites × quarter hours, NaN where missing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

DAY_QUARTERS = 96
STUCK_QUARTERS = 24
# A site with a battery, or an empty house, can really sit at zero for a long time.
STUCK_AT_ZERO_QUARTERS = DAY_QUARTERS
OVER_RATING = 1.5
OVER_USUAL_PEAK = 10
# A house that charges a car can draw this much on an otherwise quiet day.
LEAST_SPIKE_KW = 25


class Run(NamedTuple):
    """The quarter hours `first` up to `stop` in one row."""

    row: int
    first: int
    stop: int


def gaps(is_empty: np.ndarray) -> Iterator[Run]:
    """Only between readings: what is missing at either end may be yet to come."""
    for run in _runs(is_empty):
        if run.first > 0 and run.stop < is_empty.shape[1]:
            yield run


def stuck(power_kw: np.ndarray) -> Iterator[Run]:
    is_unchanged = abs(np.diff(power_kw)) < 1e-9
    for row, first, stop in _runs(is_unchanged, at_least=STUCK_QUARTERS - 1):
        if power_kw[row, first] != 0 or stop + 1 - first >= STUCK_AT_ZERO_QUARTERS:
            yield Run(row, first, stop + 1)


def spikes(power_kw: np.ndarray, rated_kw: np.ndarray) -> Iterator[Run]:
    """Far beyond the site's rating, or beyond the rest of its day. The columns are whole days."""
    size = abs(power_kw).reshape(len(power_kw), -1, DAY_QUARTERS)
    # The fifth highest, so that an hourly reading cannot vouch for itself.
    usual_peak = -np.sort(-size)[..., 4:5]
    is_judged = np.isfinite(size).sum(axis=2, keepdims=True) >= DAY_QUARTERS // 4
    is_odd = is_judged & (size > np.maximum(OVER_USUAL_PEAK * usual_peak, LEAST_SPIKE_KW))
    is_odd &= ~(size <= rated_kw[:, None, None])
    is_impossible = size > OVER_RATING * rated_kw[:, None, None]
    return _runs((is_odd | is_impossible).reshape(power_kw.shape))


def _runs(marked: np.ndarray, at_least: int = 1) -> Iterator[Run]:
    rows, edges = np.nonzero(np.diff(marked, prepend=False, append=False))
    runs = np.column_stack([rows[::2], edges[::2], edges[1::2]])
    return map(Run._make, runs[runs[:, 2] - runs[:, 1] >= at_least].tolist())

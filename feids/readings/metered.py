"""Readings as arrays of sites × intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from feids.readings import raw, spans
from feids.readings.rollups import QUARTER, UNPROVEN, quarter_sums
from timeseries.intervals import Interval
from timeseries.quality import Quality

Quantity = Literal["power_kw", "consumption_kw", "generation_kw"]
# Bounds the memory of one query, to some tens of megabytes.
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Metered:
    """Sites × intervals. Power is the mean over the part that readings cover, or else NaN."""

    power_kw: NDArray[np.float64]
    coverage: NDArray[np.float64]


def metered(
    site_ids: Sequence[int],
    intervals: Sequence[Interval],
    quantity: Quantity = "power_kw",
    *,
    measured_only: bool = False,
) -> Metered:
    """Any intervals. Their whole quarter hours come from rollups, and the rest from readings.

    Suspect readings cover nothing. With `measured_only`, as proof of delivery, nor do estimates.
    """
    worst = Quality.MEASURED if measured_only else Quality.ESTIMATED
    sites, site_row = np.unique(np.array(site_ids, np.int64), return_inverse=True)
    starts, ends = spans.edges(intervals)
    first = np.ceil(starts / QUARTER).astype(np.int64)
    count = np.maximum(np.floor(ends / QUARTER).astype(np.int64) - first, 0)
    whole, quarters = spans.count_up(first, count)

    head_ends = np.minimum(first * QUARTER, ends)
    since = np.concatenate([starts, head_ends + count * QUARTER])
    until = np.concatenate([head_ends, ends])
    ragged = np.flatnonzero(until > since)
    since, until = since[ragged], until[ragged]

    sums = np.zeros((2, len(sites), len(intervals)))
    for rows in _slices(len(sites), len(quarters) + (until - since).sum()):
        if len(quarters):
            parts = np.array(quarter_sums(sites[rows], quarters, quantity))
            if measured_only:
                _drop_estimates(parts, sites[rows], quarters, quantity)
            columns, firsts = np.unique(whole, return_index=True)
            sums[:, rows, columns] = np.add.reduceat(parts, firsts, axis=2)
        if len(ragged):
            owners, times = sites[rows], len(sites[rows])
            ranges = np.repeat(owners, len(since)), np.tile(since, times), np.tile(until, times)
            parts = _reading_sums(*ranges, quantity, worst).reshape(2, times, -1)
            # An interval with a ragged head and tail comes up twice.
            np.add.at(sums[:, rows].T, ragged % len(intervals), parts.T)
    total, minutes = sums[:, site_row]
    coverage = np.nan_to_num(spans.mean(minutes, ends - starts))
    return Metered(spans.mean(total, minutes), np.minimum(coverage.round(6), 1))


def quarter_hours(
    site_ids: Sequence[int],
    span: Interval,
    quantity: Quantity | Literal["unproven_kw"] = "power_kw",
    *,
    least_coverage: float = 0.5,
) -> NDArray[np.float64]:
    """Mean kW as sites × the quarter hours that `span` touches; NaN where too little is known."""
    sites, order = np.array(site_ids, np.int64), np.argsort(site_ids)
    first, stop = spans.minute_of(span.start) / QUARTER, spans.minute_of(span.end) / QUARTER
    quarters = np.arange(int(np.floor(first)), int(np.ceil(stop)))
    power_kw = np.empty((len(sites), len(quarters)))
    for rows in _slices(len(sites), len(quarters)):
        distinct, row = np.unique(sites[order[rows]], return_inverse=True)
        total, minutes = quarter_sums(distinct, quarters, quantity)
        enough = minutes >= least_coverage * QUARTER
        power_kw[order[rows]] = spans.mean(total, minutes * enough)[row]
    return power_kw


def _slices(sites: int, values_each: float) -> list[slice]:
    step = max(1, int(_VALUES_AT_ONCE / max(values_each, 1)))
    return [slice(first, first + step) for first in range(0, sites if values_each else 0, step)]


def _drop_estimates(
    sums: np.ndarray, sites: np.ndarray, quarters: np.ndarray, quantity: Quantity
) -> None:
    row, column = np.nonzero(quarter_sums(sites, quarters, UNPROVEN)[1])
    since = QUARTER * quarters[column]
    measured = _reading_sums(sites[row], since, since + QUARTER, quantity, Quality.MEASURED)
    sums[:, row, column] = measured


def _reading_sums(
    owners: np.ndarray, since: np.ndarray, until: np.ndarray, quantity: Quantity, worst: Quality
) -> np.ndarray:
    base = owners * spans.TIMELINE
    rows = raw.overlapping(base + np.floor(since).astype(int), base + np.ceil(until).astype(int))
    return np.array(spans.integrals(rows[rows["quality"] <= worst], quantity, owners, since, until))

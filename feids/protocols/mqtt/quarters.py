"""A message A, in the quarter hours and the terms that the planner works in."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from math import nan
from typing import NamedTuple

import numpy as np

from site_agent.afm import BadMessage, Flexibility, FlexibilityRow
from timeseries.intervals import MINUTE, QUARTER_HOUR, Interval, floor_time


class Offer(NamedTuple):
    baseline_kw: float
    up_kw: float
    down_kw: float
    up_kwh: float
    down_kwh: float


def periods(forecast: Flexibility) -> Iterator[tuple[Interval, FlexibilityRow]]:
    for row in sorted(forecast.data, key=lambda row: row.timestamp):
        yield Interval(row.timestamp, row.timestamp + forecast.freq * MINUTE), row


def offers_by_quarter(forecast: Flexibility) -> dict[datetime, Offer]:
    """For each quarter hour that is wholly covered: the mean baseline and the least flexibility."""
    if any(one.end > other.start for (one, _), (other, _) in pairwise(periods(forecast))):
        raise BadMessage("data: The periods overlap.")
    parts = defaultdict(list)
    for period, offer in _unactivated(forecast):
        for part in period.split():
            parts[floor_time(part.start, QUARTER_HOUR)].append(
                (part.duration / QUARTER_HOUR, offer)
            )
    return {
        start: Offer(
            sum(share * offer.baseline_kw for share, offer in found),
            *np.fmin.reduce([offer[1:] for _, offer in found]),
        )
        for start, found in sorted(parts.items())
        if sum(share for share, _ in found) > 1 - 1e-9
    }


def _unactivated(forecast: Flexibility) -> Iterator[tuple[Interval, Offer]]:
    """The site counts from what is activated. The planner subtracts its own bookings itself.

    A capacity may draw on the energy that later periods have allocated, so the two do not add up.
    """

    def energy_kwh(capacity_kwh: float | None, period_kwh: float, run_kwh: float) -> float:
        return nan if capacity_kwh is None else max(0.0, capacity_kwh + period_kwh, run_kwh)

    run_kwh = 0.0  # Allocated from this period on, without a break.
    for period, row in reversed([*periods(forecast)]):
        allocated_kw = row.allocated_flexibility
        period_kwh = allocated_kw * period.hours
        run_kwh = period_kwh + (run_kwh if run_kwh * period_kwh > 0 else 0)
        offer = Offer(
            row.baseline - allocated_kw,
            max(0.0, (row.up or 0) + allocated_kw),
            max(0.0, (row.down or 0) - allocated_kw),
            energy_kwh(row.up_capacity, period_kwh, run_kwh),
            energy_kwh(row.down_capacity, -period_kwh, -run_kwh),
        )
        yield period, offer

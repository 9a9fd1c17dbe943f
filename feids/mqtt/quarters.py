"""A message A, in the quarter hours and the terms that the planner works in."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from feids.agent.afm import BadMessage, Flexibility, FlexibilityRow
from timeseries.intervals import MINUTE, QUARTER_HOUR, Interval, floor_time

# The planner reads flexibility as what a site can hold for this long.
EVENT_HOURS = 1


class Offer(NamedTuple):
    baseline_kw: float
    up_kw: float
    down_kw: float


def periods(forecast: Flexibility) -> Iterator[tuple[Interval, FlexibilityRow]]:
    for row in sorted(forecast.data, key=lambda row: row.timestamp):
        yield Interval(row.timestamp, row.timestamp + forecast.freq * MINUTE), row


def offers_by_quarter(forecast: Flexibility) -> dict[datetime, Offer]:
    """For each quarter hour that is wholly covered: the mean baseline and the least flexibility."""
    if any(one.end > other.start for (one, _), (other, _) in pairwise(periods(forecast))):
        raise BadMessage("data: The periods overlap.")
    parts = defaultdict(list)
    for period, row in periods(forecast):
        offer = _unactivated(row, max(period.hours, EVENT_HOURS))
        for part in period.split():
            parts[floor_time(part.start, QUARTER_HOUR)].append(
                (part.duration / QUARTER_HOUR, offer)
            )
    return {
        start: Offer(
            sum(share * offer.baseline_kw for share, offer in found),
            min(offer.up_kw for _, offer in found),
            min(offer.down_kw for _, offer in found),
        )
        for start, found in parts.items()
        if sum(share for share, _ in found) > 1 - 1e-9
    }


def _unactivated(row: FlexibilityRow, hours: float) -> Offer:
    """The site counts from what is activated. The planner subtracts its own bookings itself."""

    def held_kw(power_kw: float | None, capacity_kwh: float | None) -> float:
        power_kw = power_kw or 0.0
        return power_kw if capacity_kwh is None else min(power_kw, capacity_kwh / hours)

    allocated_kw = row.allocated_flexibility
    return Offer(
        row.baseline - allocated_kw,
        max(0.0, held_kw(row.up, row.up_capacity) + allocated_kw),
        max(0.0, held_kw(row.down, row.down_capacity) - allocated_kw),
    )

"""Whether the site can deliver an order beside its others, found by planning it on trial."""

from collections.abc import Collection
from dataclasses import replace
from datetime import datetime

from site_agent.afm import Vector
from site_agent.commitments import Commitments, Order
from site_agent.foresight import committed
from site_agent.planning.planner import Planner
from site_agent.planning.problem import Problem
from site_agent.twins.base import Band, Slot
from timeseries.intervals import Interval, floor_time

MOST_MISSED_SHARE = 0.1


def can_deliver(
    planner: Planner,
    problem: Problem,
    steered: Collection[str],
    commitments: Commitments,
    key: str,
    now: datetime,
) -> bool:
    """Whether the order with this key, from `now` to the horizon, adds little to what is missed."""
    ahead = Interval(now, problem.steps[-1].slot.end)
    allowed_kwh = MOST_MISSED_SHARE * commitments.orders[key].change.within(ahead).volume_kwh

    def missed_kwh(orders: Commitments) -> float:
        bands = [_at_least(step.slot, orders) for step in problem.steps]
        # The connection's limit stays, and what it forbids counts as missed.
        steps = [
            replace(step, electric_band=Band(*map(free.electric_band.clip, band)))
            for step, free, band in zip(
                committed(problem, orders).steps, problem.steps, bands, strict=True
            )
        ]
        plan = planner.plan(replace(problem, steps=steps), steered)
        return sum(
            band.miss(plan.power_kw(Vector.ELECTRICITY, index)) * step.slot.hours
            for index, (step, band) in enumerate(zip(steps, bands, strict=True))
            if step.slot.end > now
        )

    excess_kwh = missed_kwh(commitments) - allowed_kwh
    return excess_kwh <= 0 or excess_kwh <= missed_kwh(commitments.revised({key: None}, now)) + 1e-6


def asks_no_more(order: Order, earlier: Order) -> bool:
    parts = (order.change + earlier.change).intervals
    pairs = zip(order.change.sample(parts), earlier.change.sample(parts), strict=True)
    return all(min(before_kw, 0) <= kw <= max(before_kw, 0) for kw, before_kw in pairs)


def _at_least(slot: Slot, commitments: Commitments) -> Band:
    """Giving more is no miss: the controllers switch within a step, which a plan cannot."""
    band = commitments.band(Vector.ELECTRICITY, Interval(slot.start, slot.end))
    if band.low != band.high:
        return band
    baseline_kw = commitments.baselines[
        Vector.ELECTRICITY, floor_time(slot.start, commitments.step)
    ]
    return Band(high=band.high) if band.high <= baseline_kw else Band(low=band.low)

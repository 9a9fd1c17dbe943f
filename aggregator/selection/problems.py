"""A stored event as the planner's problem."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from aggregator.bookings.track_record import common_causes
from aggregator.models import Event
from aggregator.planning import GridCase, Need, Policy, Problem
from aggregator.selection.candidates import contracts_for
from aggregator.selection.loading import expected_loads
from aggregator.selection.offers import INTERVAL_MINUTES, offers_for
from aggregator.selection.proof import with_errors
from feids.models import SiteContract
from grid.models import NetworkVersion
from grid.powerflow import run_flow
from timeseries.baselines.history import direction_of
from timeseries.intervals import HOUR, QUARTER_HOUR, Interval, ceil_time

# The longest rebound that a contract may state, and room to stagger it.
REBOUND_HORIZON = 6 * HOUR


@dataclass(frozen=True)
class Case:
    """A problem, and the stored things that it was made from."""

    problem: Problem
    version: NetworkVersion | None
    contracts: Sequence[SiteContract]
    prices_per_kwh: list[Decimal]
    mean_price_per_kwh: Decimal


def pose(event: Event, *, as_ordered: bool = False, is_told: bool = False) -> Case:
    """From scratch: the event's own bookings do not count against it.

    `as_ordered` keeps the volume and the prices that the buyer was promised. With `is_told`,
    the sites that it has dispatched need no new notice for the same hours.
    """
    intervals, terms = event.requested.intervals, event.terms
    contracts = contracts_for(event)
    version = event.network.current_version() if event.network else None
    grid, loading_percent = None, np.full(len(intervals), np.nan)
    if version:
        after = rebound_horizon(event) if _may_rebound(contracts) else []
        loads = expected_loads(version, [*intervals, *after], but=event)
        grid = GridCase(version.model, loads, terms.limits)
        if event.element:
            flow = run_flow(version.model, loads[: len(intervals)])
            loading_percent = flow.loading_at(event.element)
    prices = [terms.price_per_kwh(loading) for loading in loading_percent]
    prices = event.prices_per_kwh if as_ordered else prices
    mean_price = sum(prices, Decimal(0)) / len(prices)

    requested_kw = (event.ordered if as_ordered else event.requested).power_kw
    is_limit = event.is_limit and not as_ordered
    # A negative limit caps feed-in, which takes more consumption.
    increase = min(requested_kw) < 0 if is_limit else max(requested_kw) > 0
    offers = offers_for(event, contracts, mean_price, increase=increase, is_told=is_told)
    need = Need.limit(requested_kw, increase=increase) if is_limit else Need.change(requested_kw)
    problem = Problem(
        offers=with_errors(offers, event, contracts, direction_of(need.direction)),
        need=need,
        interval_minutes=INTERVAL_MINUTES,
        point=event.element,
        grid=grid,
        policy=Policy(terms.policy),
        confidence=terms.confidence,
        dso_price_per_kwh=float(mean_price),
        dso_penalty_per_kwh=float(mean_price * terms.penalty_share),
        dso_fee_per_kwh=float(terms.availability_fee_per_mw_hour) / 1000,
        must_deliver=terms.must_deliver,
        causes=common_causes(event.portfolio_id),
        owed_hours=tuple(interval.hours for interval in intervals),
    )
    return Case(problem, version, contracts, prices, mean_price)


def _may_rebound(contracts: Iterable[SiteContract]) -> bool:
    return any(contract.expected_rebound_share for contract in contracts)


def rebound_horizon(event: Event) -> list[Interval]:
    start = ceil_time(event.end, QUARTER_HOUR)
    return Interval(start, start + REBOUND_HORIZON).split()

"""A network's state in each quarter of an hour: as forecast, or without and with a plan."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from aggregator.loading import expected_loads
from aggregator.models import DsoContract, StoredPlan
from aggregator.planning import Plan
from grid.congestion import Limits
from grid.documents import Floats
from grid.models import NetworkVersion
from grid.powerflow import Flow, run_flow
from timeseries.errors import InputError
from timeseries.intervals import DAY, QUARTER_HOUR, Interval, floor_time


@dataclass(frozen=True, eq=False)
class GridStates:
    starts: list[datetime]
    limits: Limits
    flows: dict[str, Flow]
    rebound_from: int | None = None  # the first interval after a plan's event


def forecast_states(version: NetworkVersion, start: datetime) -> GridStates:
    """For 24 hours, after the events that are booked."""
    quarters = Interval(start, start + DAY).split()
    flow = run_flow(version.model, expected_loads(version, quarters))
    limits = DsoContract.strictest_on(version.network, start.date()).limits
    return GridStates([quarter.start for quarter in quarters], limits, {"forecast": flow})


def plan_states(stored: StoredPlan) -> GridStates:
    """Under the loads that the plan was made for, until its last site has caught up."""
    plan = stored.load()
    if (case := plan.problem.grid) is None:
        raise InputError("This plan was not checked against a network.")
    rows = np.flatnonzero(plan.chosen)
    change_kw = _with_rebound(plan)[rows]
    loads = case.loads[np.arange(change_kw.shape[1]).clip(max=len(case.loads) - 1)]
    by_bus_kw = loads.sum_by_bus(
        case.network.bus_positions(plan.problem.offers.bus[rows]), change_kw
    )
    flows = {
        "before": run_flow(case.network, loads),
        "after": run_flow(case.network, loads.changed(by_bus_kw)),
    }
    last, later = floor_time(stored.starts[-1], QUARTER_HOUR), len(loads) - len(stored.starts)
    starts = [*stored.starts, *(last + step * QUARTER_HOUR for step in range(1, later + 1))]
    return GridStates(starts, case.limits, flows, len(stored.starts))


def _with_rebound(plan: Plan) -> Floats:
    """Sites × intervals: the event's, and then those in which some site catches up."""
    offers = plan.problem.offers
    rate_kw = -plan.power_kw.sum(axis=1) * offers.rebound_share / offers.rebound_intervals
    since, until = plan.release_delay, plan.release_delay + offers.rebound_intervals
    after = np.arange(until[rate_kw != 0].max(initial=0))
    is_catching_up = (after >= since[:, None]) & (after < until[:, None])
    return np.hstack([plan.power_kw, rate_kw[:, None] * is_catching_up])

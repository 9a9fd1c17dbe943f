"""A network's state in each quarter of an hour: as forecast, or without and with a plan."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from aggregator.digests.plans import changes_by_bus, digest_of
from aggregator.models import DsoContract, StoredPlan
from aggregator.planning import GridCase
from aggregator.selection.loading import expected_loads
from grid.congestion import Limits
from grid.documents import decode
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
    # The rest of the document has a row for every site of the portfolio.
    own = StoredPlan.objects.filter(pk=stored.pk)
    if (grid := own.values_list("document__problem__grid", flat=True).get()) is None:
        raise InputError("This plan was not checked against a network.")
    case: GridCase = decode(GridCase, grid)
    changes = digest_of(stored).facts.get("by_bus") or changes_by_bus(stored.load())
    loads = case.loads[np.arange(changes["intervals"]).clip(max=len(case.loads) - 1)]
    positions = case.network.bus_positions(changes["buses"])
    change_kw, change_kvar = (
        loads.sum_by_bus(positions, np.reshape(changes[name], (len(positions), len(loads))))
        for name in ("change_kw", "change_kvar")
    )
    flows = {
        "before": run_flow(case.network, loads),
        "after": run_flow(case.network, loads.moved(change_kw, change_kvar)),
    }
    last, later = floor_time(stored.starts[-1], QUARTER_HOUR), len(loads) - len(stored.starts)
    starts = [*stored.starts, *(last + step * QUARTER_HOUR for step in range(1, later + 1))]
    return GridStates(starts, case.limits, flows, len(stored.starts))

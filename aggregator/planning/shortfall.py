"""What a selection leaves of the need, and why."""

import numpy as np

from aggregator.planning.explanation import amount, binding_limits
from aggregator.planning.outcome import BindingLimit
from aggregator.planning.problem import NeedKind
from aggregator.planning.programme import TIGHT_KW, TOLERANCE_KW, Row, Solution
from aggregator.planning.reasons import Reason
from aggregator.planning.selection import Selection
from grid.congestion import relief_needed_kw
from grid.documents import Floats
from grid.powerflow import Flow


def shortfall_of(selection: Selection, volume: Floats) -> Floats:
    """Per interval, in kW."""
    problem, grid = selection.problem, selection.grid
    lacking_kw = np.zeros(problem.intervals)
    for need in selection.needs.values():
        lacking_kw = np.maximum(lacking_kw, need.by_interval * -need.spare_kw(volume))
    if not grid or problem.need.kind is NeedKind.CHANGE:
        return lacking_kw * (lacking_kw > TOLERANCE_KW)
    # The AC flow has the last word on whether a limit is reached.
    flow = grid.flow(selection.change_kva(volume))
    is_short = np.asarray(grid.unmet(flow).any(axis=1))[: problem.intervals]
    for interval in np.flatnonzero(is_short).tolist():
        if limit := _furthest(selection, volume, interval)[1]:
            relief_kw = _relief_kw(selection, flow, limit)
            lacking_kw[interval] = relief_kw if relief_kw > 0 else lacking_kw[interval]
    return lacking_kw.clip(TOLERANCE_KW) * is_short


def shortfall_cause(selection: Selection, solution: Solution, shortfall_kw: Floats) -> str:
    lacking = f"Short by {amount(selection.problem.owed_kwh(shortfall_kw))} kWh"
    text = f"{lacking}: {_cause(selection, solution, shortfall_kw)}."
    reasons = selection.candidates.reasons
    if not len(selection.candidates.sites):
        return text
    # Sites elsewhere in the network are no news to whoever asked.
    barred = _counted(reasons[~np.isin(reasons, [Reason.NOT_NEEDED, Reason.NO_RELIEF])])
    return f"{text} Left out: {barred}." if barred else text


def _cause(selection: Selection, solution: Solution, shortfall_kw: Floats) -> str:
    problem, candidates = selection.problem, selection.candidates
    if not len(problem.offers):
        return "no site is on offer"
    if not len(candidates.sites):
        return f"no site can serve ({_counted(candidates.reasons)})"
    worst = int(shortfall_kw.argmax())
    when = f" in interval {worst + 1}" if problem.intervals > 1 else ""
    need, limit = _furthest(selection, solution.volume, worst)
    most_kw = need.by_site.clip(0) @ candidates.sites.max_kw[worst]
    guards = binding_limits(selection, solution.volume, needs=False)
    if guards and need.activity(solution.volume) < most_kw - TIGHT_KW:
        by_rebound = guards[0].interval >= problem.intervals
        cause = "the rebound of more, even if staggered," if by_rebound else "more"
        return f"{cause} would cause or worsen {guards[0].kind} at {guards[0].element}"
    lasting_kw = need.by_site.clip(0) @ selection.programme.sites.max_kw[worst]
    if lasting_kw < min(most_kw, need.floor) - TIGHT_KW:
        offer = f"{amount(lasting_kw)} kW of the {amount(need.floor)} kW needed{when}"
        return f"the sites have too little stored energy, and can keep up {offer}"
    if most_kw < need.floor - TOLERANCE_KW:
        if limit and selection.grid:
            relief_kw = _relief_kw(selection, selection.grid.base, limit)
            needed = f"{amount(relief_kw if relief_kw > 0 else need.floor)} kW"
            place = f"the {limit.kind} at {limit.element}"
            if not most_kw:
                return f"no site relieves {place}, which needs {needed}{when}"
            offer = f"{amount(most_kw)} kW of the {needed} needed{when}"
            return f"the sites that relieve {place} offer {offer}"
        relieving = f" that relieve {problem.point}" if problem.point and problem.grid else ""
        offer = f"{amount(most_kw)} kW of the {amount(need.floor)} kW needed{when}"
        return f"the available sites{relieving} offer {offer}"
    if solution.timed_out:
        return f"the search stopped at its limit of {problem.time_limit_s:g} s"
    if candidates.sites.has_stores:
        return "the sites have too little stored energy to cover every interval"
    return "the sites may not serve long enough to cover every interval"


def _furthest(
    selection: Selection, volume: Floats, interval: int
) -> tuple[Row, BindingLimit | None]:
    """The interval's need that lacks most, and the grid's limit if it is one."""
    needs = {key: row for key, row in selection.needs.items() if row.by_interval[interval]}
    key, need = min(needs.items(), key=lambda item: item[1].spare_kw(volume))
    grid = selection.grid
    return need, grid.describe(*key) if grid and isinstance(key, tuple) else None


def _relief_kw(selection: Selection, flow: Flow, limit: BindingLimit) -> float:
    """As `powerflow` states it. NaN if active power alone cannot do it."""
    assert selection.problem.grid
    moment = Flow(flow.network, flow.loads[limit.interval], flow.voltage[[limit.interval]])
    return abs(float(relief_needed_kw(moment, limit.element, selection.problem.grid.limits)[0]))


def _counted(reasons: np.ndarray) -> str:
    counts = zip(*np.unique(reasons, return_counts=True), strict=True)
    return "; ".join(f"{count:,} × {Reason(code).label}" for code, count in counts)

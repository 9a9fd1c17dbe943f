"""From a problem to a plan."""

import time
from dataclasses import replace

import numpy as np

from aggregator.planning import explanation
from aggregator.planning.cover import line_up
from aggregator.planning.outcome import Alternative, Plan, Status
from aggregator.planning.problem import Problem
from aggregator.planning.programme import Solution
from aggregator.planning.prospects import Lineup, Prospects
from aggregator.planning.reasons import Reason
from aggregator.planning.selection import Selection
from aggregator.planning.shortfall import shortfall_cause, shortfall_of
from aggregator.planning.solver import EXACT_UP_TO
from grid.documents import Floats

ALTERNATIVES_SECONDS = 5.0


def plan(problem: Problem) -> Plan:
    """The best plan found within the time limit. It never causes or worsens a violation.

    Raises InputError if the forecast's own flow does not converge, a site's bus is unknown,
    or the pinned sites alone would break a grid limit.
    """
    deadline = time.monotonic() + problem.time_limit_s
    selection = Selection(problem)
    best = _describe(selection, selection.run(deadline))
    if best.status is Status.SHORT or len(selection.candidates.sites) > EXACT_UP_TO:
        return best
    deadline = min(deadline, time.monotonic() + ALTERNATIVES_SECONDS)
    return replace(best, alternatives=_alternatives(selection, best, deadline))


def _alternatives(selection: Selection, best: Plan, deadline: float) -> tuple[Alternative, ...]:
    """The next best sets of sites, none of which merely adds sites to a better one."""
    problem, rows = selection.problem, selection.candidates.rows
    least_chance = min(best.chance, problem.aimed_confidence) - 0.01
    found: list[Alternative] = []
    banned, latest = [], best
    while len(found) < problem.alternatives and time.monotonic() < deadline:
        optional = latest.reasons[rows] == Reason.CHOSEN
        if not optional.any():
            break
        banned.append(np.flatnonzero(optional))
        latest = _describe(selection, selection.run(deadline, banned))
        if latest.status is Status.SHORT or latest.chance < least_chance:
            break
        found.append(
            Alternative(
                sites=tuple(latest.allocations),
                power_kw=latest.power_kw[latest.chosen],
                release_delay=latest.release_delay[latest.chosen],
                cost=latest.cost,
                objective=latest.objective,
                chance=latest.chance,
            )
        )
    return tuple(sorted(found, key=lambda alternative: alternative.objective))


def _describe(selection: Selection, solution: Solution) -> Plan:
    problem, candidates, order = selection.problem, selection.candidates, solution.volume
    direction, grid = problem.need.direction, selection.grid
    shortfall_kw, firm_kw = shortfall_of(selection, order), selection.firm_kw(order)
    is_short = bool(shortfall_kw.any())
    lineup = Lineup(order, 0 * order, 0 * order) if is_short else line_up(selection, order)
    prospects = lineup.prospects or Prospects(selection, lineup)
    chance = 0.0 if is_short else prospects.chance(lineup)

    def signed(power_kw: Floats) -> Floats:
        return power_kw * direction + 0.0  # the sum clears negative zeros

    def by_offer(volume: Floats) -> Floats:
        power_kw = np.zeros((len(problem.offers), problem.intervals))
        power_kw[candidates.rows] = signed(volume.T)
        return power_kw

    power_kw = by_offer(lineup.dispatched)
    release_delay = np.zeros(len(problem.offers), dtype=np.int64)
    release_delay[candidates.rows] = selection.rebound.delay * lineup.total.any(axis=0)
    reason = (
        shortfall_cause(selection, solution, shortfall_kw)
        if is_short
        else explanation.summary(selection, lineup, prospects)
    )
    most_kw = selection.programme.sites.max_kw @ candidates.share
    objective = selection.programme.objective(order)
    return Plan(
        problem=problem,
        status=Status.SHORT if is_short else Status.PLANNED,
        reason=reason if grid else f"{reason} The plan was not grid-checked.",
        power_kw=power_kw,
        standby_kw=by_offer(lineup.standby),
        margin_share=lineup.margin_share,
        release_delay=release_delay,
        reasons=explanation.site_reasons(selection, lineup),
        firm_kw=signed(firm_kw),
        reserve_kw=signed((lineup.dispatched @ candidates.share - firm_kw).clip(0).round(5)),
        shortfall_kw=signed(shortfall_kw),
        offered_kw=signed(np.where(shortfall_kw > 0, firm_kw, np.maximum(most_kw, firm_kw))),
        cost=float(
            (problem.offers.price + problem.offers.fee) @ abs(power_kw) @ problem.interval_hours
        ),
        objective=objective,
        bound=min(max(solution.bound, 0.0), objective),
        chance=chance,
        expected_margin=prospects.money(lineup),
        grid_checked=bool(grid),
        binding=explanation.binding_limits(selection, order),
        before=grid.at_point(grid.base) if grid else None,
        after=grid.at_point(grid.flow(selection.change_kva(lineup.dispatched))) if grid else None,
    )

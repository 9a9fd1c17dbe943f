"""From a problem to a plan."""

import time
from dataclasses import replace

import numpy as np

from aggregator.planning import explanation
from aggregator.planning.outcome import Alternative, Plan, Status
from aggregator.planning.problem import NeedKind, Problem
from aggregator.planning.programme import TOLERANCE_KW, Solution
from aggregator.planning.reserve import given_to, outcomes
from aggregator.planning.selection import Selection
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
    least_chance = min(best.chance, problem.reserve_confidence) - 0.01
    found: list[Alternative] = []
    banned, latest = [], best
    while len(found) < problem.alternatives and time.monotonic() < deadline:
        optional = latest.chosen[rows] & ~selection.candidates.sites.pinned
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
    problem, candidates, volume = selection.problem, selection.candidates, solution.volume
    direction, grid = problem.need.direction, selection.grid
    power_kw = np.zeros((len(problem.offers), problem.intervals))
    power_kw[candidates.rows] = volume.T * direction + 0.0  # the sum clears negative zeros
    release_delay = np.zeros(len(problem.offers), dtype=np.int64)
    release_delay[candidates.rows] = selection.rebound.delay * volume.any(axis=0)

    needs = list(selection.needs.values())
    shortfall_kw = np.zeros(problem.intervals)
    for need in needs:
        shortfall_kw = np.maximum(shortfall_kw, need.by_interval * -need.spare_kw(volume))
    short = shortfall_kw > TOLERANCE_KW
    planned_kw = volume @ candidates.share
    firm_kw = np.where(short, planned_kw, abs(problem.need.power_kw))
    flow = grid.flow(selection.change_kw(volume)) if grid else None
    if grid and flow and problem.need.kind is not NeedKind.CHANGE:
        # The AC flow has the last word on whether a limit is reached.
        short = np.asarray(grid.unmet(flow).any(axis=1))[: problem.intervals]
        firm_kw = planned_kw * selection.firm_share(volume)
    shortfall_kw = shortfall_kw.clip(TOLERANCE_KW) * short

    given_kw = given_to(needs, volume)
    promised_kw = np.minimum([need.floor for need in needs], given_kw.sum(axis=1))
    chance = outcomes(given_kw, candidates.reliability).chance(promised_kw)
    reason = (
        explanation.shortfall_cause(selection, solution, shortfall_kw)
        if short.any()
        else explanation.summary(selection, volume, firm_kw, chance)
    )
    objective = selection.programme.objective(volume)
    return Plan(
        problem=problem,
        status=Status.SHORT if short.any() else Status.PLANNED,
        reason=reason if grid else f"{reason} The plan was not grid-checked.",
        power_kw=power_kw,
        release_delay=release_delay,
        reasons=explanation.site_reasons(selection, volume),
        firm_kw=firm_kw * direction + 0.0,
        reserve_kw=(planned_kw - firm_kw).clip(0) * direction + 0.0,
        shortfall_kw=shortfall_kw * direction + 0.0,
        offered_kw=np.where(short, firm_kw, candidates.sites.max_kw @ candidates.share) * direction,
        cost=float(problem.offers.price @ abs(power_kw).sum(axis=1) * problem.hours),
        objective=objective,
        bound=min(max(solution.bound, 0.0), objective),
        chance=chance,
        expected_margin=_expected_margin(selection, volume, firm_kw),
        grid_checked=bool(grid),
        binding=explanation.binding_limits(selection, volume),
        before=grid.at_point(grid.base) if grid else None,
        after=grid.at_point(flow) if grid and flow else None,
    )


def _expected_margin(selection: Selection, volume: Floats, firm_kw: Floats) -> float:
    """The DSO pays for delivery up to the firm volume; sites are paid for all that they deliver."""
    problem, candidates = selection.problem, selection.candidates
    offers, reliability = problem.offers, candidates.reliability
    result = outcomes(volume * candidates.share, reliability)
    paid_kw = result.probability @ result.delivered.clip(0, firm_kw).sum(axis=1)
    missed_kw = firm_kw.sum() - paid_kw
    revenue = problem.dso_price_per_kwh * paid_kw - problem.dso_penalty_per_kwh * missed_kw
    price, penalty = offers.price[candidates.rows], offers.penalty[candidates.rows]
    payments = (reliability * price - (1 - reliability) * penalty) @ volume.sum(axis=0)
    return float((revenue - payments) * problem.hours)

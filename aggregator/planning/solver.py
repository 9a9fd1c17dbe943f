"""From the relaxation to whole decisions: exactly for a few sites, nearly so for very many."""

import time
from dataclasses import replace

import numpy as np

from aggregator.planning import stores
from aggregator.planning.milp import Model
from aggregator.planning.programme import TOLERANCE_KW, Priority, Programme, Sites, Solution
from aggregator.planning.relaxation import Mixer, Relaxation, relax
from aggregator.planning.response import regrets, run_profits
from grid.documents import Flags, Floats

EXACT_UP_TO = 250
STORES_EXACT_UP_TO = 1000  # sites × intervals
CORE_SITES = 40
LARGEST_CORE = 1000
CORE_GAP = 2e-3  # of the whole objective
FIRST_ALLOWANCE = 0.02  # of the mean charge for one site in one interval
PRUNED_ROUNDS = 4


def relaxation_gap(programme: Programme) -> float:
    """Pruning wants sharp prices, and for a few sites they come cheaply."""
    return 1e-6 if len(programme.sites) <= EXACT_UP_TO else 1e-3


def solve(
    programme: Programme, sites: Sites, relaxation: Relaxation, deadline: float
) -> Solution | None:
    """None when no solution keeps to the grid rows.

    `programme` has the stores of `sites` spread over the intervals, which is only a shortcut.
    """
    if not sites.has_stores:
        return _solve(programme, relaxation, deadline)
    exact = replace(programme, sites=sites)
    is_short = programme.unmet(relaxation.volume).max(initial=0) > TOLERANCE_KW
    is_small = len(sites) <= EXACT_UP_TO and (is_short or sites.max_kw.size <= STORES_EXACT_UP_TO)
    if is_small and (solution := Model(exact).solve_whole(deadline)):
        return solution
    # If not all can be met, the stores are best spread too: an offer must hold in every interval.
    if solution := _solve(programme, relaxation, deadline):
        reached = replace(exact, floor=exact.floor - exact.unmet(solution.volume))
        return replace(solution, bound=stores.bound(reached, relaxation.duals))
    return None


def _solve(programme: Programme, relaxation: Relaxation, deadline: float) -> Solution | None:
    if len(programme.sites) <= EXACT_UP_TO:
        return _solve_pruned(programme, relaxation, deadline) or Model(programme).solve(deadline)
    return _solve_core(programme, relaxation, deadline)


def _solve_pruned(programme: Programme, relaxation: Relaxation, deadline: float) -> Solution | None:
    """Solve exactly, with the choices that cannot be part of the optimum taken out.

    A solution costs at least the bound plus the regret of any choice in it. So if one is found
    within an allowance of the bound, no choice with a larger regret can improve on it.
    """
    if programme.unmet(relaxation.volume).max(initial=0) > TOLERANCE_KW:
        return None
    sites, bound = programme.sites, relaxation.bound(programme.floor)
    to_serve, to_rest = regrets(programme, relaxation.duals)
    serving = max(int(np.count_nonzero(relaxation.volume)), 1)
    allowance, found = FIRST_ALLOWANCE * bound / serving, None
    for _ in range(PRUNED_ROUNDS):
        allowed = to_serve <= allowance
        pruned = replace(sites, min_kw=sites.min_kw * allowed, max_kw=sites.max_kw * allowed)
        model = Model(replace(programme, sites=pruned), serving=to_rest > allowance)
        if not (solution := model.solve_whole(deadline, start=found.volume if found else None)):
            allowance *= 5
            continue
        found = replace(solution, bound=min(solution.bound, bound + allowance))
        excess = programme.objective(found.volume) - bound
        if excess <= allowance or found.timed_out:
            return found
        allowance = excess * (1 + 1e-6)
    return None


def _solve_core(programme: Programme, relaxation: Relaxation, deadline: float) -> Solution | None:
    """Keep what the relaxation has settled, and solve exactly for the sites near its margin."""
    volume, split = _settle(programme, relaxation)
    profit = run_profits(programme, relaxation.duals)
    doubtful_first = np.argsort(np.where(split, -1, abs(profit)), kind="stable")
    out_of_reach = programme.priority[programme.unmet(relaxation.volume) > TOLERANCE_KW]
    reachable = programme.priority < out_of_reach.min(initial=Priority.EXACTNESS)
    slack = CORE_GAP * programme.objective(volume)
    size, solution = CORE_SITES + int(split.sum()), None
    while True:
        core = doubtful_first[:size]
        if found := Model(programme.freeing(core, volume)).solve(deadline, slack):
            solution, volume[:, core] = found, found.volume
            if (programme.unmet(volume)[reachable] <= TOLERANCE_KW).all():
                break
        if size >= min(LARGEST_CORE, len(programme.sites)) or time.monotonic() > deadline:
            break
        size *= 3
    if solution is None:
        return None
    reached = replace(programme, floor=programme.floor - programme.unmet(volume))
    if out_of_reach.size:  # the duals are then those of the penalties, and bound nothing
        relaxation = relax(reached, relaxation_gap(reached), deadline, 0 * relaxation.duals)
    return Solution(volume, relaxation.bound(reached.floor), solution.timed_out)


def _settle(programme: Programme, relaxation: Relaxation) -> tuple[Floats, Flags]:
    """One option per site, and the sites that still mix several: at most one for each row.

    The relaxation mixes whole groups. Mixing the same options site by site does at least as well.
    """
    volume = relaxation.options[0].copy()
    split = np.zeros(len(programme.sites), dtype=bool)
    mixed = np.flatnonzero((relaxation.options != volume).any(axis=(0, 1)))
    if mixed.size:
        part, options = programme.freeing(mixed, volume), relaxation.options[:, :, mixed]
        mixer = Mixer(part, part.floor, len(mixed))
        for option in options:
            activities = (part.by_interval @ option * part.by_site).T
            mixer.propose(np.arange(len(mixed)), part.sites.charge(option).sum(axis=0), activities)
        mixer.solve()
        weights = mixer.weights.reshape(len(options), -1)
        volume[:, mixed] = options[weights.argmax(axis=0), :, np.arange(len(mixed))].T
        split[mixed] = weights.max(axis=0) < 1 - 1e-7
    return volume, split

"""From the relaxation to whole decisions: exactly for a few sites, nearly so for very many."""

import time

import numpy as np

from aggregator.planning.milp import Model
from aggregator.planning.programme import TOLERANCE_KW, Priority, Programme, Solution
from aggregator.planning.relaxation import Mixer, Relaxation, best_runs
from grid.documents import Flags, Floats

EXACT_UP_TO = 250
CORE_SITES = 40
LARGEST_CORE = 1000
CORE_GAP = 1e-3  # of the whole objective


def solve(programme: Programme, relaxation: Relaxation, deadline: float) -> Solution | None:
    """None when no solution keeps to the grid rows."""
    if len(programme.sites) <= EXACT_UP_TO:
        return Model(programme).solve(deadline)
    return _solve_core(programme, relaxation, deadline)


def _solve_core(programme: Programme, relaxation: Relaxation, deadline: float) -> Solution | None:
    """Keep what the relaxation has settled, and solve exactly for the sites near its margin."""
    volume, split = _settle(programme, relaxation)
    profit = best_runs(programme.sites, programme.worth(relaxation.duals))[1]
    doubtful_first = np.argsort(np.where(split, -1, abs(profit)), kind="stable")
    needs = programme.priority == Priority.NEED
    unavoidable = programme.unmet(relaxation.volume)[needs].sum()
    slack = CORE_GAP * programme.objective(volume)
    size, found = CORE_SITES + int(split.sum()), None
    while True:
        core = doubtful_first[:size]
        if solution := Model(programme.freeing(core, volume)).solve(deadline, slack=slack):
            volume[:, core] = solution.volume
            unmet = programme.unmet(volume)
            bound = relaxation.bound(programme.floor - unmet)
            found = Solution(volume, bound, solution.timed_out)
            if unmet[needs].sum() <= TOLERANCE_KW or unavoidable > TOLERANCE_KW:
                return found
        if size >= min(LARGEST_CORE, len(programme.sites)) or time.monotonic() > deadline:
            return found
        size *= 3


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

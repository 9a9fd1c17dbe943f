"""The programme's convex relaxation, by Dantzig-Wolfe decomposition.

Only a few rows tie the sites together. Put a price on each row, and every site's best response
is a few array operations. A small linear programme mixes the responses of groups of sites and
sets the next prices, so the work grows in step with the number of sites.
"""

import time
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from aggregator.planning.programme import Programme
from aggregator.planning.response import respond
from grid.documents import Floats, Ints
from timeseries.matrix import Matrix

GROUPS = 96
MAX_STEPS = 300
UNMET_PENALTY = np.array([1e6, 1e4, 3e2])  # per `Priority`, in multiples of the dearest rate
SMOOTHING = 0.5
DUAL, PRIMAL = 1, 4  # HiGHS's simplex strategies


class Mixer:
    """The linear programme that takes a convex mix of each group's proposals."""

    def __init__(self, programme: Programme, floor: Floats, groups: int) -> None:
        self._unit = programme.sites.rate.max()
        # By the primal method, as new columns keep a solution feasible.
        self._matrix = matrix = Matrix(presolve="off", simplex_strategy=PRIMAL)
        self._rows, self._groups = matrix.rows(low=floor), matrix.rows(np.ones(groups), 1)
        penalties = np.r_[UNMET_PENALTY, programme.surplus_rate / self._unit]
        matrix.add(self._rows, matrix.variables(np.inf, cost=penalties[programme.priority]))

    def propose(self, groups: Ints, charges: Floats, activities: Floats) -> None:
        weights = self._matrix.variables(np.inf, cost=charges / self._unit)
        proposal, row = np.nonzero(activities)
        self._matrix.add(row, weights[proposal], activities[proposal, row])
        self._matrix.add(self._groups[groups], weights)

    def solve(self) -> float:
        """The mix's objective, penalties included. Sets `weights` and the two kinds of duals."""
        if not (found := self._matrix.solve()).is_proven:
            self._matrix.start_afresh(simplex_strategy=DUAL)  # It met numerical trouble.
            found = self._matrix.solve()
        duals = found.duals * self._unit
        self.duals, self.group_duals = duals[self._rows].clip(0), duals[self._groups]
        self.weights = found.values[len(self._rows) :].clip(0)
        return found.objective * self._unit


@dataclass(frozen=True, eq=False)
class Relaxation:
    options: Floats  # a few whole responses, each intervals × sites
    weights: Floats  # each site's mix of them
    duals: Floats
    profit: float  # of all sites, at the duals

    @property
    def volume(self) -> Floats:
        return np.einsum("kti,ki->ti", self.options, self.weights)

    @property
    def rounded(self) -> Floats:
        """Each site's weightiest option: true to its terms, though not always to the rows."""
        return self.options[self.weights.argmax(axis=0), :, np.arange(self.weights.shape[1])].T

    def bound(self, floor: Floats) -> float:
        """Lagrange's: no solution that reaches these floors has a lower objective."""
        return float(self.duals @ floor - self.profit)


def relax(programme: Programme, gap: float, deadline: float, hint: Floats) -> Relaxation:
    """Solve the relaxation to within `gap` of its objective, starting from the duals in `hint`."""
    count = len(programme.sites)
    edges = np.linspace(0, count, min(GROUPS, count) + 1).astype(int)
    groups = [slice(*edge) for edge in pairwise(edges)]
    parts = [programme.part(group) for group in groups]
    mixer = Mixer(programme, programme.floor, len(groups))
    proposals: list[tuple[int, Floats, float]] = []  # group, the duals that it answered, charge
    best_bound, best_duals, best_profit = -np.inf, np.zeros(0), 0.0

    def ask(duals: Floats, *, all_groups: bool = False) -> bool:
        nonlocal best_bound, best_duals, best_profit
        volume, profit = respond(programme, duals)
        if (bound := float(duals @ programme.floor) - profit) > best_bound:
            best_bound, best_duals, best_profit = bound, duals, profit
        charges = np.add.reduceat(programme.sites.charge(volume).sum(axis=0), edges[:-1])
        given = np.array(
            [part.by_site @ volume[:, g].T for part, g in zip(parts, groups, strict=True)]
        )
        activities = (given * programme.by_interval).sum(axis=2)
        useful = np.arange(len(groups))
        if not all_groups:
            saving = mixer.group_duals + activities @ mixer.duals - charges
            useful = useful[saving > 1e-9 * (1 + abs(mixer.group_duals))]
        mixer.propose(useful, charges[useful], activities[useful])
        proposals.extend((group, duals, charges[group]) for group in useful.tolist())
        return bool(useful.size)

    ask(np.zeros(len(programme.floor)), all_groups=True)
    if hint.any():
        for factor in (0.97, 1.0, 1.03):
            ask(hint * factor, all_groups=True)
    for step in range(MAX_STEPS + 1):
        objective = mixer.solve()
        charge = mixer.weights @ [charge for *_, charge in proposals]
        out_of_time = step == MAX_STEPS or (step > 2 and time.monotonic() > deadline)
        if objective - best_bound <= gap * charge or out_of_time:
            break
        # Prices that stay near the best so far swing less, and settle in fewer steps.
        smoothed = SMOOTHING * best_duals + (1 - SMOOTHING) * mixer.duals
        if not (ask(smoothed) or ask(mixer.duals)):
            break

    mixes: list[list[tuple[Floats, float]]] = [[] for _ in groups]
    for used in np.flatnonzero(mixer.weights > 1e-9):
        group, duals, _ = proposals[used]
        mixes[group].append((respond(parts[group], duals)[0], mixer.weights[used]))
    depth = max(map(len, mixes))
    options, weights = np.zeros((depth, *programme.sites.max_kw.shape)), np.zeros((depth, count))
    for members, mix in zip(groups, mixes, strict=True):
        options[:, :, members] = mix[0][0]
        for layer, (volume, weight) in enumerate(mix):
            options[layer, :, members], weights[layer, members] = volume, weight
    return Relaxation(options, weights, best_duals, best_profit)

"""The programme's convex relaxation, by Dantzig-Wolfe decomposition.

Only a few rows tie the sites together. Put a price on each row, and every site's best response
is a few array operations. A small linear programme mixes the responses of groups of sites and
sets the next prices, so the work grows in step with the number of sites.
"""

import time
from dataclasses import dataclass
from itertools import pairwise

import highspy
import numpy as np
from scipy import sparse

from aggregator.planning.programme import Programme
from aggregator.planning.response import respond
from grid.documents import Floats, Ints

GROUPS = 96
MAX_STEPS = 300
UNMET_PENALTY = np.array([1e6, 1e4, 3e2])  # per `Priority`, in multiples of the dearest rate
SMOOTHING = 0.5


class Mixer:
    """The linear programme that takes a convex mix of each group's proposals."""

    def __init__(self, programme: Programme, floor: Floats, groups: int) -> None:
        self._rows, self._groups = len(floor), groups
        self._unit = programme.sites.rate.max()
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_strategy", 4)  # primal: new columns keep it feasible
        lower = np.r_[floor, np.ones(groups)]
        upper = np.r_[np.full(self._rows, np.inf), np.ones(groups)]
        empty = np.array([], dtype=np.int32)
        self._highs.addRows(len(lower), lower, upper, 0, empty, empty, np.array([]))
        penalties = np.r_[UNMET_PENALTY, programme.surplus_rate / self._unit]
        self._add(penalties[programme.priority], sparse.eye_array(self._rows, format="csr"))

    def propose(self, groups: Ints, charges: Floats, activities: Floats) -> None:
        count = len(groups)
        member = sparse.csr_array(
            (np.ones(count), groups, np.arange(count + 1)), (count, self._groups)
        )
        columns = sparse.hstack([sparse.csr_array(activities), member], format="csr")
        self._add(charges / self._unit, columns)

    def solve(self) -> float:
        """The mix's objective, penalties included. Sets `weights` and the two kinds of duals."""
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()  # numerical trouble: start afresh, by the dual method
            self._highs.setOptionValue("simplex_strategy", 1)
            self._highs.run()
        solution = self._highs.getSolution()
        duals = np.array(solution.row_dual) * self._unit
        self.duals, self.group_duals = duals[: self._rows].clip(0), duals[self._rows :]
        self.weights = np.array(solution.col_value)[self._rows :].clip(0)
        return self._highs.getObjectiveValue() * self._unit

    def _add(self, costs: Floats, columns: sparse.csr_array) -> None:
        count = len(costs)
        bounds = np.zeros(count), np.full(count, np.inf)
        entries = columns.nnz, columns.indptr[:-1], columns.indices, columns.data
        self._highs.addCols(count, costs, *bounds, *entries)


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

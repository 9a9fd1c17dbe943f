"""The search for a plan: linearise, solve, check by AC flow, repeat."""

import time
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from aggregator.planning import stores
from aggregator.planning.candidates import LEAST_PRICE, Candidates
from aggregator.planning.gridcheck import Cut, GridCheck
from aggregator.planning.problem import NeedKind, Policy, Problem
from aggregator.planning.programme import TIGHT_KW, TOLERANCE_KW, Priority, Programme, Row, Solution
from aggregator.planning.rebound import Rebound
from aggregator.planning.relaxation import Relaxation, relax
from aggregator.planning.solver import relaxation_gap, solve
from grid.circuit import Complexes
from grid.congestion import LEAST_RELIEF_SHARE
from grid.documents import Flags, Floats, Ints
from timeseries.errors import InputError

RELAXED_ROUNDS = 10
LOOSENING_ROUNDS = 4
WHOLE_ROUNDS = 25
OVERTIME_ROUNDS = 2
STAGGER_ROUNDS = 4
# The DSO pays for nothing past the order, so `balanced` charges for a surplus that minimums force.
FREE_SURPLUS = 0.1  # of the need
SURPLUS_PRICE = 50  # times the offers' median price


class Selection:
    """Holds what the checks have taught so far, as rows of the programme."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.candidates = candidates = Candidates(problem)
        self.rebound = Rebound(problem, candidates)
        self.grid = problem.grid and GridCheck(problem, problem.grid, self.rebound.intervals.stop)
        if self.grid:
            is_increase = np.zeros((len(self.grid.loads), 1), dtype=bool)
            is_increase[: problem.intervals, 0] = problem.need.direction > 0
            self._kva_per_kw = candidates.devices.kva_per_kw(self.grid.loads, is_increase)
        self._one_interval = np.eye(problem.intervals)
        self._direction = problem.need.direction
        self._delays_fixed = False
        # At first a row may give way to a better one. Later rows only add up, so nothing cycles.
        self._may_loosen = False
        self._duals: dict[Hashable, float] = {}
        self.cuts: dict[Cut, Row] = {}
        # The latest row for each thing needed: a change, by interval, or a limit to be reached.
        self.needs: dict[Hashable, Row] = {}
        if problem.need.kind is NeedKind.CHANGE:
            for interval in np.flatnonzero(problem.need.power_kw).tolist():
                need_kw = abs(problem.need.power_kw[interval])
                self.needs[interval] = Row(
                    Priority.NEED, self._one_interval[interval], candidates.share, need_kw
                )
        self._nothing = np.zeros(candidates.sites.max_kw.shape)
        self._learn_needs(self._nothing)
        need_kw = np.zeros(problem.intervals)
        for need in self.needs.values():
            need_kw = np.maximum(need_kw, need.by_interval * need.floor)
        self._spread_sites = stores.spread(candidates.sites, need_kw)

    def run(self, deadline: float, banned: Sequence[Ints] = ()) -> Solution:
        """The best selection found, which is always safe for the grid."""
        if not len(self.candidates.sites):
            self._build(banned)
            return Solution(self._nothing, 0.0)
        # Most lessons are learned on the relaxation, which is far cheaper to solve.
        for round_ in range(RELAXED_ROUNDS):
            relaxation = self._relax(banned, deadline)
            self._may_loosen = round_ < LOOSENING_ROUNDS and not banned
            if time.monotonic() > deadline or not self._learn(relaxation.volume):
                break
        else:
            relaxation = self._relax(banned, deadline)

        self._may_loosen, overtime = False, 0
        volume = self._nothing if banned else relaxation.rounded
        for _ in range(WHOLE_ROUNDS):
            solution = solve(self.programme, self.candidates.sites, relaxation, deadline)
            if solution is None:
                self._blame_pins(relaxation)
                break
            volume = solution.volume
            if not (self._learn(volume) or self._spread_rebound(volume)):
                if self.is_safe(volume):
                    return solution
                break
            if (overtime := overtime + (time.monotonic() > deadline)) > OVERTIME_ROUNDS:
                break
            relaxation = self._relax(banned, deadline)
        self._build(banned)
        return Solution(self._safe_part(volume), 0.0, timed_out=True)

    @property
    def duals(self) -> Floats:
        """The latest price of each of the programme's rows."""
        return np.array([self._duals.get(key, 0.0) for key in self._keys])

    def is_priced(self, cut: Cut) -> bool:
        """Whether the cut raises the cost."""
        return self._duals.get(cut, 0.0) > 0

    def change_kva(self, volume: Floats) -> Complexes:
        """Intervals × buses, with the rebound."""
        assert self.grid
        site_kw = np.vstack([volume * self._direction[:, None], self.rebound.power_kw(volume)])
        return self.candidates.devices.by_bus(self.grid.loads, site_kw * self._kva_per_kw)

    def firm_share(self, volume: Floats) -> Floats:
        """Per interval, the share of the volumes that just meets the need."""
        shares = np.zeros(self.problem.intervals)
        for need in self.needs.values():
            share = need.floor / max(need.activity(volume), need.floor, TOLERANCE_KW)
            shares = np.maximum(shares, need.by_interval * share)
        return shares

    def firm_kw(self, volume: Floats) -> Floats:
        """Per interval, at the point: the need, or as much of it as the volumes give."""
        given_kw = volume @ self.candidates.share
        if self.problem.need.kind is not NeedKind.CHANGE:
            return given_kw * self.firm_share(volume)
        need_kw = abs(self.problem.need.power_kw)
        return np.where(given_kw < need_kw - TOLERANCE_KW, given_kw, need_kw)

    def promises(self, volume: Floats) -> list[Row]:
        """The needs, as far as the volumes meet them, in order of time."""
        rows = [replace(r, floor=min(r.floor, r.activity(volume))) for r in self.needs.values()]
        rows = [row for row in rows if row.floor > TOLERANCE_KW]
        return sorted(rows, key=lambda row: row.by_interval.argmax())

    def broken_by(self, volume: Floats, may_delay: Flags) -> list[Row]:
        """Rows against what the volumes would break, once those sites' rebound is staggered."""
        if not self.grid:
            return []
        cuts = self.grid.guards(self.change_kva(volume), range(self.problem.intervals))
        cuts = cuts or self._stagger(volume, may_delay)
        self.grid.cuts_used.update(cut.subject for cut in cuts)
        return [self._row(cut) for cut in cuts]

    def _build(self, banned: Sequence[Ints]) -> None:
        problem = self.problem
        rows: dict[Hashable, Row] = dict(self.cuts.items())
        if problem.need.kind is NeedKind.CHANGE:
            rows |= self.needs
        for key, need in self.needs.items():
            if ceiling := self._ceiling(need):
                rows[ceiling.priority, key] = ceiling
        self._keys = list(rows)
        price = np.median(problem.offers.price).clip(LEAST_PRICE) if len(problem.offers) else 0.0
        surplus_rate = float(SURPLUS_PRICE * price * problem.hours)
        self.programme = Programme.of(self._spread_sites, [*rows.values()], banned, surplus_rate)

    def _ceiling(self, need: Row) -> Row | None:
        policy, kind = self.problem.policy, self.problem.need.kind
        if policy is Policy.PUBLISHED and kind is NeedKind.CHANGE:
            # The paper buys exactly the need, even where a little more would cost less.
            return Row(Priority.EXACTNESS, need.by_interval, -need.by_site, -need.floor)
        free_kw = FREE_SURPLUS * need.floor
        may_overshoot = (need.by_interval @ self.candidates.sites.min_kw > free_kw).any()
        if policy is Policy.BALANCED and kind is not NeedKind.CLEAR and may_overshoot:
            return Row(Priority.SURPLUS, need.by_interval, -need.by_site, -need.floor - free_kw)
        return None

    def _relax(self, banned: Sequence[Ints], deadline: float) -> Relaxation:
        self._build(banned)
        relaxation = relax(self.programme, relaxation_gap(self.programme), deadline, self.duals)
        self._duals = dict(zip(self._keys, relaxation.duals.tolist(), strict=True))
        return relaxation

    def _learn(self, volume: Floats) -> bool:
        """Add the rows that these volumes show to be missing. False if there are none."""
        learned = False
        if self.grid:
            learned |= self._may_loosen and self._loosen(volume)
            learned |= self._learn_needs(volume)
            checked = self.rebound.intervals.stop if self._delays_fixed else self.problem.intervals
            learned |= self._guard(self.grid.guards(self.change_kva(volume), range(checked)))
        return learned

    def _loosen(self, volume: Floats) -> bool:
        assert self.grid
        firm, fresh = volume * self.firm_share(volume)[:, None], []
        for is_need, point in ((True, firm), (False, volume)):
            if tight := [
                cut
                for cut, row in self.cuts.items()
                if cut.is_need == is_need and row.spare_kw(point) < TIGHT_KW
            ]:
                fresh += self.grid.loosened(self.change_kva(point), tight)
        for cut in fresh:
            self._keep(cut, self._need_row(cut, firm) if cut.is_need else self._row(cut))
        return bool(fresh)

    def _learn_needs(self, volume: Floats) -> bool:
        if not self.grid or self.problem.need.kind is NeedKind.CHANGE:
            return False
        firm = volume * self.firm_share(volume)[:, None]
        learned = False
        for cut in self.grid.needs(self.change_kva(firm)):
            row = self._need_row(cut, firm)
            known = (earlier for old, earlier in self.cuts.items() if old.subject == cut.subject)
            seen_kw = max((-earlier.spare_kw(firm) for earlier in known), default=0.0)
            if seen_kw >= max(-0.99 * row.spare_kw(firm), TOLERANCE_KW):
                continue  # a shortfall that the programme already sees
            self._keep(cut, row)
            learned = True
        return learned

    def _need_row(self, cut: Cut, volume: Floats) -> Row:
        """In kW at the best-placed site, leaving out those that hardly help."""
        exact = self._row(cut)
        by_site = np.where(abs(exact.by_site) < LEAST_RELIEF_SHARE, 0.0, exact.by_site)
        floor = cut.floor - (exact.by_site - by_site) @ volume[cut.interval]
        best = by_site.max(initial=0) or 1.0
        return Row(Priority.NEED, exact.by_interval, by_site / best, floor / best)

    def _row(self, cut: Cut) -> Row:
        by_site = self._by_site(cut)
        if cut.interval in self.rebound.intervals:
            by_site = by_site * self.rebound.by_site(cut.interval)
            return Row(Priority.GRID, self.rebound.by_interval, by_site, cut.floor, True)
        by_site = by_site * self._direction[cut.interval]
        return Row(Priority.GRID, self._one_interval[cut.interval], by_site, cut.floor)

    def _by_site(self, cut: Cut) -> Floats:
        return cut.by_site(self.candidates.devices.position, self._kva_per_kw[cut.interval])

    def _guard(self, cuts: Sequence[Cut]) -> bool:
        for cut in cuts:
            self._keep(cut, self._row(cut))
        return bool(cuts)

    def _keep(self, cut: Cut, row: Row) -> None:
        """Add a cut, in place of earlier ones that it supersedes."""
        assert self.grid
        self.grid.cuts_used[cut.subject] += 1
        for old in [old for old in self.cuts if self._may_loosen and cut.supersedes(old)]:
            del self.cuts[old]
            self._duals[cut] = self._duals.get(cut, 0.0) + self._duals.pop(old, 0.0)
        self.cuts[cut] = row
        if cut.is_need:
            self.needs[cut.limit, cut.interval] = row

    def _spread_rebound(self, volume: Floats) -> bool:
        """Stagger the releases. If that is not enough, fix them, add rows and return True."""
        if self._delays_fixed:
            return False
        self._delays_fixed = self._guard(self._stagger(volume, np.ones(volume.shape[1], bool)))
        return self._delays_fixed

    def _stagger(self, volume: Floats, movable: Flags) -> list[Cut]:
        """Returns the cuts that the rebound breaks all the same."""
        after = self.rebound.intervals
        if not self.grid or not after:
            return []
        self.rebound.delay[movable] = 0
        cuts: list[Cut] = []
        for _ in range(STAGGER_ROUNDS * bool(movable.any())):
            change_kva = self.change_kva(volume)
            if not (broken := self.grid.guards(change_kva, after)):
                return []
            cuts += self.grid.watch(change_kva, np.unique([c.limit for c in broken]), after)
            self.rebound.stagger(volume, cuts, np.array([*map(self._by_site, cuts)]), movable)
        return self.grid.guards(self.change_kva(volume), after)

    def is_safe(self, volume: Floats) -> bool:
        return not self.grid or self.grid.is_safe(self.change_kva(volume))

    def _safe_part(self, volume: Floats) -> Floats:
        """The last resort when the search is cut short: drop the dearest sites until it is safe."""
        rank = np.argsort(np.argsort(self.candidates.sites.rate))
        safe, unsafe = 0, len(rank) + 1
        count = len(rank)
        while unsafe - safe > 1:
            safe, unsafe = (
                (count, unsafe) if self.is_safe(volume * (rank < count)) else (safe, count)
            )
            count = (safe + unsafe) // 2
        return volume * (rank < safe)

    def _blame_pins(self, relaxation: Relaxation) -> None:
        """Doing nothing is always safe, so only a pin can make the grid rows fail."""
        if not (self.grid and self.candidates.sites.pinned.any()) or self.programme.banned:
            return
        for cut, row in self.cuts.items():
            if not cut.is_need and row.spare_kw(relaxation.volume) < -TOLERANCE_KW:
                limit = self.grid.describe(cut.limit, cut.interval) or "a breach of the limit"
                raise InputError(
                    f"The pinned sites would cause or worsen {limit}; unpin some.", field="pin"
                )

"""The programme as it stands, through PuLP and HiGHS."""

import time
from itertools import pairwise

import highspy
import numpy as np
import pulp

from aggregator.planning.programme import TOLERANCE_KW, Priority, Programme, Solution
from grid.documents import Flags, Floats

# An optimum counts as proven within HiGHS's own 0.01%, or much closer where that is cheap.
PROVEN_GAP, CLOSE_GAP, CLOSE_UP_TO = 1e-4, 1e-7, 250
LEAST_SECONDS = 0.25  # even past the deadline, so that there is a plan to return


class Model:
    """One volume per site and interval, with a switch where the site's terms call for one."""

    def __init__(self, programme: Programme, serving: Flags | None = None) -> None:
        """`serving` marks the intervals × sites that are already known to be switched on."""
        self._programme = programme
        self._gap = CLOSE_GAP if programme.sites.max_kw.size <= CLOSE_UP_TO else PROVEN_GAP
        self._problem = pulp.LpProblem("selection", pulp.LpMinimize)
        self._volumes: dict[tuple[int, int], pulp.LpVariable] = {}
        self._switches: dict[tuple[int, int], pulp.LpVariable] = {}
        self._charges: list[tuple[pulp.LpVariable, float]] = []
        self._serves = {
            site: self._variable(f"serves_{site}", 1)
            for site in {site for banned in programme.banned for site in banned.tolist()}
        }
        for site in range(len(programme.sites)):
            self._add_site(site)
        for banned in programme.banned:
            self._problem += pulp.lpSum(self._serves[site] for site in banned) <= len(banned) - 1
        self._unmet = [self._add_row(row) for row in range(len(programme.floor))]
        for cell, on in self._switches.items():
            if serving is not None and serving[cell]:
                on.lowBound = 1
        self._best: Solution | None = None

    def solve_whole(
        self, deadline: float, start: Floats | None = None, gap: float | None = None
    ) -> Solution | None:
        """The optimum if every row can hold, and otherwise None."""
        if start is not None:
            for cell, on in self._switches.items():
                on.varValue = max(on.lowBound, start[cell] > 0)
        self._minimise(pulp.LpAffineExpression(self._charges), deadline, gap or self._gap)
        return self._best

    def solve(self, deadline: float, slack: float = 0.0) -> Solution | None:
        """The cheapest solution, or one that is within `slack` of it.

        When the rows cannot all hold, it meets as much of the need as it can.
        Returns None when even the grid rows cannot hold, or time runs out first.
        """
        charges, gap = pulp.LpAffineExpression(self._charges), self._gap
        if self._minimise(charges, deadline, gap, slack):
            return self._best
        for priority in (Priority.NEED, Priority.EXACTNESS):
            rows = self._programme.priority
            for row in np.flatnonzero(rows >= priority):
                self._unmet[row].upBound = None
            unmet = [self._unmet[row] for row in np.flatnonzero(rows == priority)]
            if not unmet:
                continue
            if not self._minimise(pulp.lpSum(unmet), deadline, PROVEN_GAP):
                break
            least = sum(variable.varValue for variable in unmet)
            self._problem += pulp.lpSum(unmet) <= least + TOLERANCE_KW / 100
        else:
            if self._minimise(charges, deadline, gap, slack):
                return self._best
        return self._best and Solution(self._best.volume, 0.0, timed_out=True)

    def _minimise(
        self, objective: pulp.LpAffineExpression, deadline: float, gap: float, slack: float = 0.0
    ) -> bool:
        self._problem.setObjective(objective)
        seconds = max((deadline - time.monotonic()) / 2, LEAST_SECONDS)
        solver = WarmHiGHS(msg=False, timeLimit=seconds, gapRel=gap, gapAbs=max(slack, 1e-9))
        known = {v: v.varValue for v in self._problem.variables()}
        self._problem.solve(solver)
        highs = self._problem.solverModel
        info = highs.getInfo()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            for variable, value in known.items():
                variable.varValue = value
            return False
        timed_out = highs.getModelStatus() != highspy.HighsModelStatus.kOptimal
        bound = info.mip_dual_bound if self._problem.isMIP() else info.objective_function_value
        timed_out |= bool(self._best and self._best.timed_out)
        self._best = Solution(self._volume(), bound, timed_out)
        return True

    def _volume(self) -> Floats:
        """The solver's values, cleared of its tolerances."""
        sites = self._programme.sites
        volume = np.zeros(sites.max_kw.shape)
        for cell, variable in self._volumes.items():
            if cell not in self._switches or self._switches[cell].varValue > 0.5:
                kw = round(variable.varValue, 6)
                volume[cell] = min(max(kw, sites.min_kw[cell]), sites.max_kw[cell])
        return volume

    def _variable(self, name: str, most: float) -> pulp.LpVariable:
        return self._problem.add_variable(name, 0, float(most))

    def _binary(self, name: str) -> pulp.LpVariable:
        return self._problem.add_variable(name, cat=pulp.LpBinary)

    def _add_site(self, site: int) -> None:
        sites = self._programme.sites
        low, high = sites.min_kw[:, site].tolist(), sites.max_kw[:, site].tolist()
        intervals = [interval for interval, kw in enumerate(high) if kw > 0]
        one_window = all(later - earlier == 1 for earlier, later in pairwise(intervals))
        unbound = one_window and len(intervals) <= sites.longest_run[site] and not any(low)
        switches = {}
        for interval in intervals:
            name = f"{interval}_{site}"
            kw = self._volumes[interval, site] = self._variable(f"kw_{name}", high[interval])
            self._charges.append((kw, float(sites.rate[site])))
            if sites.rebate[site] and high[interval] > sites.knee_kw[site]:
                self._add_rebate(name, kw, high[interval], site)
            if unbound and site not in self._serves:
                continue
            on = switches[interval] = self._switches[interval, site] = self._binary(f"on_{name}")
            self._problem += kw <= high[interval] * on
            if low[interval]:
                self._problem += kw >= low[interval] * on
        if switches:
            self._add_run(site, switches)
        if np.isfinite(sites.stored_kwh[site]):
            self._add_store(site, intervals)

    def _add_store(self, site: int, intervals: list[int]) -> None:
        sites, drains = self._programme.sites, []
        for interval in intervals:
            drawn = kw = self._volumes[interval, site]
            if unstored_kw := float(sites.unstored_kw[interval, site]):
                drawn = self._variable(f"drawn_{interval}_{site}", kw.upBound)
                self._problem += drawn >= kw - unstored_kw
            drains.append((drawn, float(sites.hours[interval, site])))
        self._problem += pulp.LpAffineExpression(drains) <= float(sites.stored_kwh[site])

    def _add_run(self, site: int, on: dict[int, pulp.LpVariable]) -> None:
        sites = self._programme.sites
        longest = int(sites.longest_run[site])
        starts = {}
        for interval in on:
            starts[interval] = on[interval]
            if interval - 1 in on:
                starts[interval] = self._variable(f"starts_{interval}_{site}", 1)
                self._problem += starts[interval] >= on[interval] - on[interval - 1]
            if interval - longest in on:
                recent = (start for when, start in starts.items() if when > interval - longest)
                self._problem += on[interval] <= pulp.lpSum(recent)
        self._problem += pulp.lpSum(starts.values()) <= self._serves.get(site, 1)
        if sites.pinned[site]:
            self._problem += pulp.lpSum(on.values()) >= 1

    def _add_rebate(self, name: str, kw: pulp.LpVariable, max_kw: float, site: int) -> None:
        """A concave charge: the rebate starts only once the volume has passed the knee."""
        knee_kw = float(self._programme.sites.knee_kw[site])
        above, passed = self._variable(f"above_{name}", max_kw), self._binary(f"passed_{name}")
        self._problem += above <= kw - knee_kw * passed
        self._problem += above <= (max_kw - knee_kw) * passed
        self._charges.append((above, -float(self._programme.sites.rebate[site])))

    def _add_row(self, row: int) -> pulp.LpVariable:
        programme = self._programme
        weights = np.outer(programme.by_interval[row], programme.by_site[row])
        terms = [(kw, float(weights[cell])) for cell, kw in self._volumes.items() if weights[cell]]
        unmet = self._variable(f"unmet_{row}", 0)
        if programme.priority[row] == Priority.SURPLUS:
            unmet.upBound = None
            self._charges.append((unmet, programme.surplus_rate))
        self._problem += pulp.LpAffineExpression([*terms, (unmet, 1)]) >= programme.floor[row]
        return unmet


class WarmHiGHS(pulp.HiGHS):
    """Starts from the values that the variables have, which PuLP's own interface cannot."""

    def callSolver(self, lp: pulp.LpProblem) -> None:
        known = {v.index: v.varValue for v in lp.variables() if v.varValue is not None}
        if known and lp.isMIP():
            values = np.array(list(known.values()), dtype=float)
            lp.solverModel.setSolution(len(known), np.array(list(known), dtype=np.int32), values)
        super().callSolver(lp)

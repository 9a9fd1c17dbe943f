"""The dispatch problem as a programme. Every array has the intervals as its last axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dvn.dispatch.problem import Problem, ResourceKind
from grid.documents import Flags, Floats, Ints
from timeseries.matrix import Matrix

# Moving load is never quite free, so a reliable site goes first even where no cost is stated.
LEAST_LOAD_COST = 0.001
# Against the dearest kW that there is.
MISS_PENALTY = 100.0
TOLERANCE_KW = 1e-6


@dataclass(frozen=True, eq=False)
class Moves:
    """A solution, as resources × intervals."""

    up_kw: Floats
    down_kw: Floats


class Programme:
    def __init__(self, problem: Problem) -> None:
        self.problem, units = problem, problem.units
        self.hours = np.asarray(problem.hours, dtype=float)
        self.resources = resources = [resource for unit in units for resource in unit.resources]
        self.owner = np.repeat(np.arange(len(units)), [len(unit.resources) for unit in units])
        self.up_kw = problem.table(resources, "up_kw")
        self.down_kw = problem.table(resources, "down_kw")
        self.is_battery = np.array(
            [each.kind is ResourceKind.BATTERY for each in resources], dtype=bool
        )
        self.is_switch = np.array([each.on_off for each in resources], dtype=bool)
        self.is_fixed = np.array([unit.fixed_kw is not None for unit in units], dtype=bool)
        self.fixed_kw = problem.table(units, "fixed_kw")
        self.counted = _column(units, "counted")
        self.min_kw = _column(units, "min_kw") * ~self.is_fixed[:, None]

        reliability = _column(units, "reliability")
        is_load = np.array([each.kind is ResourceKind.LOAD for each in resources], dtype=bool)[
            :, None
        ]
        cost = _column(resources, "cost")
        self.cost = np.where(is_load, (cost + LEAST_LOAD_COST) / reliability[self.owner], cost)
        self.site_cost = _column(units, "price") / reliability
        self.prices = problem.table([problem], "prices")[0]

    def by_site(self, resource_kw: Floats) -> Floats:
        total = np.zeros(self.fixed_kw.shape)
        np.add.at(total, self.owner, resource_kw)
        return total

    def site_kw(self, moves: Moves) -> Floats:
        moved_kw = self.by_site(moves.up_kw - moves.down_kw)
        return np.where(self.is_fixed[:, None], self.fixed_kw, moved_kw)

    def total_cost(self, moves: Moves) -> float:
        site_kw = self.site_kw(moves)
        per_hour = (self.cost * (moves.up_kw + moves.down_kw)).sum(axis=0)
        per_hour += (self.site_cost * abs(site_kw) + self.counted * self.prices * site_kw).sum(
            axis=0
        )
        return float(per_hour @ self.hours)

    def breaks_a_rule(self, moves: Moves) -> Flags:
        """Per site, whether it does what only the relaxation allows."""
        is_up, is_down = moves.up_kw > TOLERANCE_KW, moves.down_kw > TOLERANCE_KW
        in_part = is_up & (moves.up_kw < self.up_kw - TOLERANCE_KW)
        in_part |= is_down & (moves.down_kw < self.down_kw - TOLERANCE_KW)
        faults = (is_up & is_down & (self.is_battery | self.is_switch)[:, None]) | (
            in_part & self.is_switch[:, None]
        )
        volume_kw = abs(self.site_kw(moves))
        too_little = (volume_kw > TOLERANCE_KW) & (volume_kw < self.min_kw - TOLERANCE_KW)
        return np.asarray((too_little | (self.by_site(faults * 1.0) > 0)).any(axis=1))

    def solve(self, seconds: float, *, relaxed: bool) -> Moves | None:
        matrix = Matrix()
        up, down = (
            matrix.variables(most_kw, cost=self.cost * self.hours)
            for most_kw in (self.up_kw, self.down_kw)
        )
        more, less = self._add_sites(matrix, up, down, relaxed)
        self._add_batteries(matrix, up, down)
        if self.problem.prices is not None:
            shifts = np.array([each.shifts for each in self.resources], dtype=bool)
            balance = matrix.rows(0, np.zeros((shifts.sum(), 1)))
            matrix.add(balance, up[shifts], self.hours)
            matrix.add(balance, down[shifts], -self.hours)
        if (wanted_kw := self.problem.wanted_kw) is not None:
            self._add_target(matrix, more, less, wanted_kw)
        if not relaxed:
            rows = self.is_battery | self.is_switch
            most_kw = self.up_kw[rows], self.down_kw[rows]
            least_kw = [kw * self.is_switch[rows, None] for kw in most_kw]
            _one_way(matrix, (up[rows], down[rows]), least_kw, most_kw)
        if not (found := matrix.solve(seconds)).is_feasible:
            return None
        return Moves(found.values[up].clip(0), found.values[down].clip(0))

    @property
    def _dearest(self) -> float:
        costs = (self.cost, self.site_cost, abs(self.prices))
        return 0.01 + sum(cost.max(initial=0) for cost in costs) / self.counted.min(initial=1)

    def _add_sites(self, matrix: Matrix, up: Ints, down: Ints, relaxed: bool) -> tuple[Ints, Ints]:
        """Each site's rise and fall. At a fixed volume they are what its assets miss it by."""
        problem, units, is_fixed = self.problem, self.problem.units, self.is_fixed[:, None]
        usual_kw, contracted_kw = problem.table(units, "usual_kw"), _column(units, "contracted_kw")
        most_kw = [
            np.minimum.reduce([problem.table(units, name), contracted_kw - sign * usual_kw, kw])
            for name, sign, kw in (
                ("most_up_kw", 1, self.by_site(self.up_kw)),
                ("most_down_kw", -1, self.by_site(self.down_kw)),
            )
        ]
        most_kw = [kw * (kw >= self.min_kw) for kw in most_kw]
        miss = MISS_PENALTY * self._dearest
        more, less = (
            matrix.variables(
                np.where(is_fixed, np.inf, kw),
                cost=self.hours
                * np.where(is_fixed, miss, self.site_cost + sign * self.counted * self.prices),
            )
            for sign, kw in zip((1, -1), most_kw, strict=True)
        )
        balance = matrix.rows(self.fixed_kw, self.fixed_kw)
        for variables, factor in ((up, 1), (down, -1)):
            matrix.add(balance[self.owner], variables, factor)
        for variables, factor in ((more, -1), (less, 1)):
            matrix.add(balance, variables, factor)
        if not relaxed:
            rows = self.min_kw[:, 0] > 0
            ways = (more[rows], less[rows])
            _one_way(matrix, ways, [self.min_kw[rows]] * 2, [kw[rows] for kw in most_kw])
        return more, less

    def _add_batteries(self, matrix: Matrix, up: Ints, down: Ints) -> None:
        batteries = [each for each in self.resources if each.kind is ResourceKind.BATTERY]
        capacity_kwh = _column(batteries, "capacity_kwh")
        at_first_kwh = _column(batteries, "stored_kwh").clip(0, capacity_kwh)
        one_way = np.sqrt(_column(batteries, "efficiency"))
        step = np.arange(len(self.hours))
        # Time-of-use may not count a battery that it leaves emptier as a saving.
        at_last = (step == step[-1]) & (self.problem.prices is not None)
        stored = matrix.variables(capacity_kwh, low=at_first_kwh * at_last)
        balance = matrix.rows(at_first_kwh * (step == 0), at_first_kwh * (step == 0))
        matrix.add(balance, stored)
        matrix.add(balance[:, 1:], stored[:, :-1], -1)
        matrix.add(balance, up[self.is_battery], -self.hours * one_way)
        matrix.add(balance, down[self.is_battery], self.hours / one_way)

    def _add_target(self, matrix: Matrix, more: Ints, less: Ints, wanted_kw: Floats) -> None:
        open_kw = wanted_kw - (self.counted * self.fixed_kw).sum(axis=0)
        total, is_free = matrix.rows(open_kw, open_kw), ~self.is_fixed
        matrix.add(total, more[is_free], self.counted[is_free])
        matrix.add(total, less[is_free], -self.counted[is_free])
        # An error within the accuracy is taken only where being exact costs more than any kW does.
        for most_kw, penalty in ((self.problem.accuracy_kw, 1.0), (np.inf, MISS_PENALTY)):
            for sign in (1, -1):
                cost = penalty * self._dearest * self.hours
                matrix.add(total, matrix.variables(most_kw, cost=cost), sign)


def _one_way(
    matrix: Matrix, ways: Sequence[Ints], least_kw: Sequence[Floats], most_kw: Sequence[Floats]
) -> None:
    """At most one of two ways is taken, and then by an amount between its least and its most."""
    either = matrix.rows(high=np.ones(ways[0].shape))
    for way, low_kw, high_kw in zip(ways, least_kw, most_kw, strict=True):
        is_taken = matrix.variables((high_kw > 0) * 1.0, whole=True)
        matrix.add(either, is_taken)
        zero = np.zeros(way.shape)
        for rows, kw in ((matrix.rows(low=zero), low_kw), (matrix.rows(high=zero), high_kw)):
            matrix.add(rows, way)
            matrix.add(rows, is_taken, -kw)


def _column(rows: Sequence[object], name: str) -> Floats:
    return np.array([getattr(row, name) for row in rows], dtype=float).reshape(-1, 1)

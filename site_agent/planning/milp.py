"""The exact plan for linear twins, as a mixed-integer programme.

No twin is written out a second time here. A linear twin's equations are read off by trying it:
each setpoint from a zero state, and each unit state. A step then picks one setpoint, or for a
continuous asset a mix of them.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from site_agent.planning.problem import (
    CHANGE_PENALTY,
    COMFORT_PENALTY,
    POWER_PENALTY,
    RESERVE_PENALTY,
    Problem,
    Stage,
)
from site_agent.twins.base import Band, Move
from timeseries.matrix import Matrix

Sum = list[tuple[int, float]]
# The variable that weighs each move that an asset could make in a step.
Mix = list[tuple[int, Move]]


@dataclass(frozen=True)
class Solution:
    """No plan costs less than `bound`."""

    courses: dict[str, list[Move]]
    bound: float
    is_proven: bool


class _Programme(Matrix):
    """Built a variable and a row at a time."""

    def variable(self, cost: float = 0.0, low: float = 0.0, high: float = math.inf) -> int:
        return int(self.variables(high, low=low, cost=cost))

    def switch(self, cost: float = 0.0) -> int:
        return int(self.variables(1, cost=cost, whole=True))

    def require(self, low: float, terms: Iterable[tuple[int, float]], high: float) -> None:
        self.add(self.rows(low, high), *np.reshape([*terms], (-1, 2)).T)

    def price_miss(self, terms: Sum, band: Band, cost: float) -> None:
        if band.low > -math.inf:
            self.require(band.low, [*terms, (self.variable(cost), 1.0)], math.inf)
        if band.high < math.inf:
            self.require(-math.inf, [*terms, (self.variable(cost), -1.0)], band.high)


def solve(problem: Problem, seconds: float, gap: float = 1e-4) -> Solution | None:
    """The best plan found in the time, if any was."""
    programme = _Programme()
    mixes = {name: _add_asset(programme, problem, name) for name in problem.twins}
    for index, step in enumerate(problem.steps):
        _add_site(programme, problem, step, [steps[index] for steps in mixes.values()])
    if not (found := programme.solve(seconds, gap)).is_feasible:
        return None
    values = found.values.tolist()

    def setpoint(mix: Mix, is_continuous: bool) -> float:
        if is_continuous:
            return round(sum(values[column] * move.setpoint for column, move in mix), 9) + 0
        return max(mix, key=lambda option: values[option[0]])[1].setpoint

    courses = {
        name: problem.course(name, [setpoint(mix, twin.is_continuous) for mix in mixes[name]])
        for name, twin in problem.twins.items()
    }
    return Solution(courses, found.bound, found.is_proven)


def _add_asset(programme: _Programme, problem: Problem, name: str) -> list[Mix]:
    twin, start = problem.twins[name], problem.states[name]
    units = [tuple(row) for row in np.eye(len(start)).tolist()]
    leftover = problem.leftover_worth[name]
    before = [programme.variable(w, value, value) for w, value in zip(leftover, start, strict=True)]
    mixes = []
    for step, terms in zip(problem.steps, problem.terms[name], strict=True):
        slot, mix = step.slot, []
        for setpoint in terms.choices:
            move = twin.move((0.0,) * len(start), setpoint, slot)
            wear = twin.wear_per_kwh * abs(move.electric_kw) * slot.hours
            mix.append(
                ((programme.variable if twin.is_continuous else programme.switch)(wear), move)
            )
        programme.require(1, [(column, 1.0) for column, _ in mix], 1)
        if twin.is_continuous and min(terms.choices) < 0:
            _forbid_both_ways(programme, mix)

        from_zero = mix[0][1]
        from_units = [twin.move(unit, from_zero.setpoint, slot).state for unit in units]
        after = [programme.variable(low=-math.inf) for _ in start]
        for part, column in enumerate(after):
            kept = [state[part] - from_zero.state[part] for state in from_units]
            added = [(weight, move.state[part]) for weight, move in mix]
            programme.require(0, [(column, -1.0), *zip(before, kept, strict=True), *added], 0)

        level, worth = [(after[0], 1.0)], twin.kwh_per_unit * problem.price_scale * slot.hours
        programme.price_miss(level, terms.limits, COMFORT_PENALTY * worth)
        programme.price_miss(level, Band(low=terms.floor), RESERVE_PENALTY * worth)
        before = after
        mixes.append(mix)
    for column, worth in zip(before, leftover, strict=True):
        programme.require(0, [(column, 1.0), (programme.variable(-worth, -math.inf), -1.0)], 0)
    return mixes


def _forbid_both_ways(programme: _Programme, mix: Mix) -> None:
    """Else a battery would burn energy in its losses while prices are negative."""
    is_charging = programme.switch()
    programme.require(-1, [(mix[-1][0], 1.0), (is_charging, -1.0)], 0)
    programme.require(0, [(mix[0][0], 1.0), (is_charging, 1.0)], 1)


def _add_site(programme: _Programme, problem: Problem, step: Stage, mixes: list[Mix]) -> None:
    rates, hours = step.rates, step.slot.hours
    bought, sold = programme.variable(rates.bought * hours), programme.variable(-rates.sold * hours)
    heat = programme.variable(rates.heat * hours, low=-math.inf)
    net = [(bought, 1.0), (sold, -1.0)]
    electric = [(column, -move.electric_kw) for mix in mixes for column, move in mix]
    district = [(column, -move.district_kw) for mix in mixes for column, move in mix]
    programme.require(step.electric_kw, net + electric, step.electric_kw)
    programme.require(step.district_kw, [(heat, 1.0), *district], step.district_kw)
    if rates.sold > rates.bought:
        # Else it would pay to buy and sell at once.
        most_kw = abs(step.electric_kw) + sum(abs(kw) for _, kw in electric)
        is_buying = programme.switch()
        programme.require(-math.inf, [(bought, 1.0), (is_buying, -most_kw)], 0)
        programme.require(-math.inf, [(sold, 1.0), (is_buying, most_kw)], most_kw)
    if rates.peak:
        programme.price_miss(net, Band(high=rates.peak_kw), rates.peak * hours)
    programme.price_miss(net, step.published, CHANGE_PENALTY * problem.price_scale * hours)
    penalty = POWER_PENALTY * problem.price_scale * hours
    programme.price_miss(net, step.electric_band, penalty)
    programme.price_miss([(heat, 1.0)], step.district_band, penalty)

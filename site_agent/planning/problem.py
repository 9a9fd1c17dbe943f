"""What a plan is asked to do, and what any plan costs. Both solvers minimise this same cost.

Limits are priced rather than fixed, so that there is always a plan. Comfort outweighs an
activation, which outweighs the reserve, which outweighs any saving.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from site_agent.afm import Vector
from site_agent.planning.tariff import Rates
from site_agent.twins.base import Band, Move, Slot, State, Twin

# For each kWh of a miss, as multiples of the highest price.
RESERVE_PENALTY = 3.0
POWER_PENALTY = 100.0
COMFORT_PENALTY = 10_000.0
# Enough that of two equally cheap plans, the one nearer to the published baseline wins.
CHANGE_PENALTY = 0.01

Course = Sequence[Move]


@dataclass(frozen=True)
class Stage:
    """A slot, the load in it that cannot be steered, and where the site's power must lie."""

    slot: Slot
    rates: Rates
    electric_kw: float = 0.0
    district_kw: float = 0.0
    electric_band: Band = field(default_factory=Band)
    district_band: Band = field(default_factory=Band)
    published: Band = field(default_factory=Band)
    is_activated: bool = False
    accepted: frozenset[str] = frozenset()

    def kw(self, vector: Vector) -> float:
        return self.electric_kw if vector is Vector.ELECTRICITY else self.district_kw


@dataclass(frozen=True, slots=True)
class Leeway:
    """What one asset may do in one step. Plans keep its level at `floor` or above."""

    choices: tuple[float, ...]
    limits: Band
    floor: float


@dataclass(frozen=True)
class Problem:
    steps: Sequence[Stage]
    twins: Mapping[str, Twin]
    states: Mapping[str, State]
    # What energy costs in the cheap hours of a usual day; so what it is worth when the plan ends.
    usual_low_price: float = 0.0

    @cached_property
    def price_scale(self) -> float:
        rates = [step.rates for step in self.steps]
        return max(0.01, *(max(abs(r.bought) + r.peak, abs(r.sold), abs(r.heat)) for r in rates))

    @cached_property
    def terms(self) -> dict[str, list[Leeway]]:
        return {name: [_terms(t, step) for step in self.steps] for name, t in self.twins.items()}

    @cached_property
    def leftover_worth(self) -> dict[str, State]:
        """Of each unit of an asset's last state. Else no plan would store a cheap day's heat."""
        slots = [step.slot for step in self.steps]
        spared = {name: twin.spared_kwh(slots) for name, twin in self.twins.items()}
        return {
            name: tuple(self.usual_low_price * kwh for kwh in each or [0] * len(self.states[name]))
            for name, each in spared.items()
        }

    def gain_in_store(self, name: str, last: State) -> float:
        parts = zip(self.leftover_worth[name], last, self.states[name], strict=True)
        return sum(worth * (after - before) for worth, after, before in parts)

    def site_cost(self, step: Stage, electric_kw: float, district_kw: float) -> float:
        """With the assets together drawing this much."""
        electric_kw += step.electric_kw
        district_kw += step.district_kw
        miss_kw = step.electric_band.miss(electric_kw) + step.district_band.miss(district_kw)
        change_kw = step.published.miss(electric_kw)
        penalty = self.price_scale * (POWER_PENALTY * miss_kw + CHANGE_PENALTY * change_kw)
        return (step.rates.per_hour(electric_kw, district_kw) + penalty) * step.slot.hours

    def asset_cost(self, twin: Twin, terms: Leeway, move: Move, hours: float) -> float:
        level, cost = move.state[0], twin.wear_per_kwh * abs(move.electric_kw)
        if not terms.floor <= level <= terms.limits.high:
            penalty = COMFORT_PENALTY * terms.limits.miss(level)
            penalty += RESERVE_PENALTY * max(terms.floor - level, 0.0)
            cost += penalty * twin.kwh_per_unit * self.price_scale
        return cost * hours

    def cost(self, courses: Mapping[str, Course]) -> float:
        total = 0.0
        for index, step in enumerate(self.steps):
            moves = {name: course[index] for name, course in courses.items()}
            drawn_kw = (sum(move.kw(vector) for move in moves.values()) for vector in Vector)
            total += self.site_cost(step, *drawn_kw)
            for name, move in moves.items():
                terms = self.terms[name][index]
                total += self.asset_cost(self.twins[name], terms, move, step.slot.hours)
        return total - sum(self.gain_in_store(n, course[-1].state) for n, course in courses.items())

    def course(self, name: str, setpoints: Sequence[float]) -> list[Move]:
        twin, state, moves = self.twins[name], self.states[name], []
        for step, setpoint in zip(self.steps, setpoints, strict=True):
            moves.append(move := twin.move(state, setpoint, step.slot))
            state = move.state
        return moves

    def normal_course(self, name: str) -> list[Move]:
        twin, state, moves = self.twins[name], self.states[name], []
        for step in self.steps:
            moves.append(move := twin.normal(state, step.slot))
            state = move.state
        return moves

    def part(self, names: Sequence[str], courses: Mapping[str, Course]) -> "Problem":
        """For some assets alone, while the others keep to their courses."""
        others = [course for name, course in courses.items() if name not in names]
        steps = [
            replace(
                step,
                electric_kw=step.electric_kw + sum(c[index].electric_kw for c in others),
                district_kw=step.district_kw + sum(c[index].district_kw for c in others),
            )
            for index, step in enumerate(self.steps)
        ]
        return replace(self, steps=steps, twins={name: self.twins[name] for name in names})


def _terms(twin: Twin, step: Stage) -> Leeway:
    is_accepted = twin.id in step.accepted
    limits = twin.limits(step.slot, is_accepted)
    with_reserve = min(twin.comfort(step.slot).low + twin.reserve, limits.high)
    floor = limits.low if step.is_activated else with_reserve
    return Leeway(twin.choices(step.slot, is_accepted), limits, floor)

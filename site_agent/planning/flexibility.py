"""How far a site could leave its plan within comfort, and for how long."""

from collections.abc import Callable
from typing import Any, NamedTuple

from site_agent.afm import Vector
from site_agent.planning.planner import Plan
from site_agent.twins.base import TOLERANCE

LONGEST_HOURS = 4.0


class Headroom(NamedTuple):
    """The change in one step, and the energy that could be moved from that step on."""

    power_kw: float
    capacity_kwh: float


def headroom(plan: Plan, vector: Vector, index: int, extreme: Callable[..., Any]) -> Headroom:
    """Downward with `min` as the extreme, and upward with `max`."""
    shifts = [_shifts_kw(plan, name, vector, index, extreme) for name in sorted(plan.steered)]
    hours = [step.slot.hours for step in plan.problem.steps[index:]]
    return Headroom(
        sum(shift[0] for shift in shifts if shift),
        sum(kw * h for shift in shifts for kw, h in zip(shift, hours, strict=False)),
    )


def _shifts_kw(
    plan: Plan, name: str, vector: Vector, first: int, extreme: Callable[..., Any]
) -> list[float]:
    """Step by step, with the asset held at its extreme while that differs from its plan."""
    twin, state = plan.problem.twins[name], plan.state_before(name, first)
    shifts: list[float] = []
    hours = 0.0
    for step, planned in zip(plan.problem.steps[first:], plan.courses[name][first:], strict=True):
        slot = step.slot
        moves = twin.moves_within(state, slot, twin.choices(slot, False), twin.comfort(slot))
        move = extreme(moves, key=lambda move: move.kw(vector))
        shift_kw = abs(extreme(move.kw(vector) - planned.kw(vector), 0.0))
        if shift_kw <= TOLERANCE or hours >= LONGEST_HOURS:
            break
        shifts.append(twin.offered_share * shift_kw)
        state, hours = move.state, hours + slot.hours
    return shifts

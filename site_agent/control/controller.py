"""One asset's controller: it keeps the twin in step with the sensors, and follows the load plan."""

from collections.abc import Mapping
from datetime import datetime
from enum import StrEnum

from site_agent.afm import Vector
from site_agent.control.steering import Menu
from site_agent.drivers.base import AVAILABLE, LEVEL, POWERS
from site_agent.twins.base import TOLERANCE, Band, Move, Slot, State, Twin
from timeseries.intervals import MINUTE

# Energy that is owed to a plan is made up over this time.
CATCH_UP_HOURS = 5 / 60
# The scheduled setpoint stays while it misses the plan by less than this share of the range.
PATIENCE = 0.15
# A sensor may read past a safe limit by this share of the safe range.
SENSOR_MARGIN = 0.02


class Fault(StrEnum):
    STALE = "stale"
    UNSAFE = "unsafe"
    UNAVAILABLE = "unavailable"


class Controller:
    def __init__(self, twin: Twin) -> None:
        self.twin = twin
        self.fault: Fault | None = Fault.STALE
        self.level: float | None = None
        self.state: State = ()
        self.setpoint: float | None = None
        self.expected = self.drawn = Move(0.0, (), 0.0)
        self._followed: Move | None = None
        self._owed_kwh = dict.fromkeys(Vector, 0.0)
        self._changed_at: datetime | None = None

    def refit(self, twin: Twin) -> None:
        """What was inferred with the old twin is no guide to the new one."""
        self.twin, self.level = twin, None

    def sense(self, values: Mapping[str, float], past: Slot, *, is_continued: bool) -> None:
        """Take in what the sensors show after `past`, the time since they were last read."""
        twin, level = self.twin, values.get(f"{self.twin.id}.{LEVEL}")
        is_tracked = is_continued and self.level is not None
        if not is_tracked:
            self.state = twin.state_at(twin.typical_level if level is None else level, past)
        if self.setpoint is None:
            self.expected = twin.normal(self.state, past)
        else:
            self.expected = twin.move(self.state, self.setpoint, past)
        drawn_kw = (values.get(f"{twin.id}.{POWERS[v]}", self.expected.kw(v)) for v in Vector)
        self.drawn = Move(self.expected.setpoint, self.expected.state, *drawn_kw)
        if is_tracked and level is not None:
            self.state = twin.corrected(self.state, self.drawn, past, level)
        if self._followed:
            for vector in Vector:
                short_kw = self._followed.kw(vector) - self.drawn.kw(vector)
                self._owed_kwh[vector] += short_kw * past.hours
        self.level, self.fault = level, self._fault(level, values.get(f"{twin.id}.{AVAILABLE}"))

    def _fault(self, level: float | None, available: float | None) -> Fault | None:
        safe = self.twin.safe
        if level is None:
            return Fault.STALE
        if safe.miss(level) > SENSOR_MARGIN * (safe.high - safe.low):
            return Fault.UNSAFE
        return Fault.UNAVAILABLE if available == 0 else None

    def menu(self, ahead: Slot, planned: Move | None, is_accepted: bool) -> Menu:
        """What the asset may do now, and what it would do if the site asked nothing of it."""
        twin = self.twin
        if self.fault or twin.is_away(ahead):
            self._followed = None
            return self._without_choice(ahead)
        choices, limits = twin.choices(ahead, is_accepted), twin.limits(ahead, is_accepted)
        moves = self._rested(twin.moves_within(self.state, ahead, choices, limits), ahead.start)
        if planned is not self._followed:
            self._followed, self._owed_kwh = planned, dict.fromkeys(Vector, 0.0)
        if planned is None:
            normal = twin.normal(self.state, ahead)
            return Menu(twin, self.state, ahead, moves, normal, is_released=True)
        return Menu(twin, self.state, ahead, moves, self._nearest(planned, moves, ahead))

    def settle(self, menu: Menu, move: Move) -> None:
        if move is not menu.preferred:
            self._followed = None
        if (setpoint := menu.command_for(move)) != self.setpoint:
            self.setpoint, self._changed_at = setpoint, menu.slot.start

    def _without_choice(self, ahead: Slot) -> Menu:
        """Its own control takes over, unless that has let it overheat."""
        twin, state = self.twin, self.state
        if self.fault is Fault.UNSAFE and state[0] > twin.safe.high and not twin.is_continuous:
            moves = (twin.move(state, setpoint, ahead) for setpoint in twin.choices(ahead, True))
            coolest = min(moves, key=lambda move: move.state[0])
            return Menu(twin, state, ahead, [coolest], coolest)
        return Menu(twin, state, ahead, [self.drawn], self.drawn, is_released=True)

    def _rested(self, moves: list[Move], now: datetime) -> list[Move]:
        """Against short cycling: soon after a change, power rises only for comfort."""
        held = next((move for move in moves if move.setpoint == self.setpoint), None)
        if not (
            held and self._changed_at and now < self._changed_at + self.twin.hold_minutes * MINUTE
        ):
            return moves
        return [move for move in moves if move.electric_kw <= held.electric_kw + TOLERANCE]

    def _nearest(self, planned: Move, moves: list[Move], ahead: Slot) -> Move:
        if self.twin.is_continuous:
            setpoints = [move.setpoint for move in moves]
            setpoint = Band(min(setpoints), max(setpoints)).clip(planned.setpoint)
            return self.twin.move(self.state, setpoint, ahead)
        wanted_kw = {v: planned.kw(v) + self._owed_kwh[v] / CATCH_UP_HOURS for v in Vector}
        range_kw = sum(max(m.kw(v) for m in moves) - min(m.kw(v) for m in moves) for v in Vector)

        def miss(move: Move) -> float:
            favour_kw = PATIENCE * range_kw + TOLERANCE if move.setpoint == planned.setpoint else 0
            return sum(abs(move.kw(vector) - wanted_kw[vector]) for vector in Vector) - favour_kw

        return min(moves, key=miss)

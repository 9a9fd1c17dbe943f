"""An electric vehicle that comes and goes daily. Its setpoint is its charging power."""

from datetime import time
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from site_agent.sections import NotNegative, Positive, Share, require_rising
from site_agent.twins.base import Band, Move, Slot, State, Twin
from timeseries.weekly import DAY_MINUTES

# Charging slows as a battery fills, so the last moment to start is reckoned at less than full rate.
COUNTED_RATE = 0.9


def _minute_of(moment: time) -> int:
    return 60 * moment.hour + moment.minute


class Vehicle(Twin):
    unit: ClassVar[str] = "kWh"
    is_continuous: ClassVar[bool] = True

    kind: Literal["ev"]
    power_kw: Positive
    capacity_kwh: Positive
    efficiency: Share = 0.92
    arrival: time
    departure: time
    arrival_kwh: NotNegative
    departure_kwh: NotNegative

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_rising(self, "arrival_kwh", "departure_kwh", "capacity_kwh")
        if not 2 * 60 <= self._stay_minutes <= DAY_MINUTES - 2 * 60:
            raise ValueError("arrival and departure must be two hours apart or more")
        return self

    @property
    def _stay_minutes(self) -> int:
        return (_minute_of(self.departure) - _minute_of(self.arrival)) % DAY_MINUTES

    def _presence(self, slot: Slot) -> tuple[float, float]:
        """The hours plugged in during the slot, and those that are left after it."""
        end = (slot.week_minute + 60 * slot.hours - _minute_of(self.arrival)) % DAY_MINUTES
        during = min(end, self._stay_minutes) - max(end - 60 * slot.hours, 0)
        return max(during, 0) / 60, max(self._stay_minutes - end, 0) / 60

    def is_away(self, slot: Slot) -> bool:
        return not self._presence(slot)[0]

    def move(self, state: State, setpoint: float, slot: Slot) -> Move:
        if not (hours := self._presence(slot)[0]):
            return Move(setpoint, (self.arrival_kwh,), 0.0)
        drawn_kwh = setpoint * hours
        return Move(setpoint, (state[0] + drawn_kwh * self.efficiency,), drawn_kwh / slot.hours)

    def choices(self, slot: Slot, is_accepted: bool) -> tuple[float, ...]:
        return (0.0,) if self.is_away(slot) else (0.0, self.power_kw)

    def comfort(self, slot: Slot) -> Band:
        hours, hours_left = self._presence(slot)
        still_possible_kwh = COUNTED_RATE * self.power_kw * self.efficiency * hours_left
        lowest_kwh = max(self.departure_kwh - still_possible_kwh, 0.0) if hours else 0.0
        return Band(lowest_kwh, self.capacity_kwh)

    def normal(self, state: State, slot: Slot) -> Move:
        return self.moves_within(state, slot, self.choices(slot, False), self.safe)[-1]

    @property
    def safe(self) -> Band:
        return Band(0.0, self.capacity_kwh)

    @property
    def release_setpoint(self) -> float:
        return self.power_kw

    @property
    def typical_level(self) -> float:
        return self.arrival_kwh

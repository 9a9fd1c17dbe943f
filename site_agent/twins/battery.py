"""A stationary battery. Its setpoint is its power; positive charges."""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from site_agent.sections import NotNegative, Positive, Share
from site_agent.twins.base import Band, Move, Slot, State, Twin


class Battery(Twin):
    unit: ClassVar[str] = "kWh"
    is_continuous: ClassVar[bool] = True

    kind: Literal["battery"]
    power_kw: Positive
    capacity_kwh: Positive
    round_trip_efficiency: Share = 0.9
    min_kwh: NotNegative = 0.0
    reserve_kwh: NotNegative = 0.0
    wear_per_kwh: NotNegative = 0.01

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_kwh + self.reserve_kwh > self.capacity_kwh:
            raise ValueError("min_kwh and reserve_kwh must fit in capacity_kwh")
        return self

    def move(self, state: State, setpoint: float, slot: Slot) -> Move:
        efficiency = self.round_trip_efficiency**0.5
        stored_kw = setpoint * efficiency if setpoint > 0 else setpoint / efficiency
        return Move(setpoint, (state[0] + stored_kw * slot.hours,), setpoint)

    def choices(self, slot: Slot, is_accepted: bool) -> tuple[float, ...]:
        return (-self.power_kw, 0.0, self.power_kw)

    def comfort(self, slot: Slot) -> Band:
        return Band(self.min_kwh, self.capacity_kwh)

    def normal(self, state: State, slot: Slot) -> Move:
        return self.move(state, 0.0, slot)

    @property
    def safe(self) -> Band:
        return Band(0.0, self.capacity_kwh)

    @property
    def release_setpoint(self) -> float:
        return 0.0

    @property
    def typical_level(self) -> float:
        return (self.min_kwh + self.reserve_kwh + self.capacity_kwh) / 2

    @property
    def reserve(self) -> float:
        return self.reserve_kwh

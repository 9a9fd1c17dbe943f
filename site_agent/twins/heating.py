"""Space heating by a heat pump, district heat or both, in the modes that its controls offer."""

from collections.abc import Sequence
from functools import cached_property
from statistics import fmean
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from site_agent.sections import Celsius, NotNegative, Number, Section, Share, require_rising
from site_agent.twins.base import Band, Move, Slot, State, Twin
from site_agent.twins.building import Building

# A thermostat aims to close its gap in this time.
RESPONSE_HOURS = 0.5
RATING_OUTDOOR_C = 7.0


class Mode(Section):
    """The heat that each source gives, or with a thermostat may give; the heat pump goes first."""

    setpoint: Number
    heat_pump_kw: NotNegative = 0.0
    district_kw: NotNegative = 0.0
    thermostat_c: Celsius | None = None
    other_electric_kw: NotNegative = 0.0


class Heating(Twin):
    unit: ClassVar[str] = "°C"

    kind: Literal["heating"]
    building: Building
    modes: list[Mode] = Field(min_length=2, max_length=12)
    normal_setpoint: Number
    target_c: Celsius = 21.0
    min_c: Celsius = 20.0
    max_c: Celsius = 23.0
    safe_min_c: Celsius = 16.0
    safe_max_c: Celsius = 28.0
    reserve_c: float = Field(default=0.5, ge=0, le=10)
    cop: float = Field(default=3.5, ge=1, le=10)
    cop_per_k: float = Field(default=0.07, ge=0, le=0.5)
    hold_minutes: float = Field(default=5.0, ge=0, le=60)
    # A building is never quite its twin, so some of what the twin could do is held back.
    offered_share: Share = 0.8

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_rising(self, "safe_min_c", "min_c", "target_c", "max_c", "safe_max_c")
        if self.min_c + self.reserve_c > self.max_c:
            raise ValueError("reserve_c must fit between min_c and max_c")
        if len(self.mode_of) < len(self.modes):
            raise ValueError("each of the modes needs a setpoint of its own")
        return self

    @cached_property
    def mode_of(self) -> dict[float, Mode]:
        """From the mode that heats least to the one that heats most."""

        def warmth(mode: Mode) -> tuple[float, float]:
            return (mode.heat_pump_kw + mode.district_kw, mode.thermostat_c or self.safe_max_c)

        return {mode.setpoint: mode for mode in sorted(self.modes, key=warmth)}

    def cop_in(self, slot: Slot) -> float:
        return max(1.0, self.cop + self.cop_per_k * (slot.outdoor_c - RATING_OUTDOOR_C))

    def move(self, state: State, setpoint: float, slot: Slot) -> Move:
        mode = self.mode_of[setpoint]
        heat_kw = mode.heat_pump_kw + mode.district_kw
        if mode.thermostat_c is not None:
            hours = max(slot.hours, RESPONSE_HOURS)
            asked_kw = self.building.heat_to_reach_kw(state, mode.thermostat_c, slot, hours)
            heat_kw = min(max(asked_kw, 0.0), heat_kw)
        pumped_kw = min(heat_kw, mode.heat_pump_kw)
        electric_kw = pumped_kw / self.cop_in(slot) + mode.other_electric_kw
        after = self.building.after(state, heat_kw, slot)
        return Move(setpoint, after, electric_kw, heat_kw - pumped_kw)

    def choices(self, slot: Slot, is_accepted: bool) -> tuple[float, ...]:
        return tuple(self.mode_of)

    def comfort(self, slot: Slot) -> Band:
        return Band(self.min_c, self.max_c)

    def normal(self, state: State, slot: Slot) -> Move:
        if self.normal_setpoint in self.mode_of:
            return self.move(state, self.normal_setpoint, slot)
        moves = (self.move(state, setpoint, slot) for setpoint in self.mode_of)
        return min(moves, key=lambda move: abs(move.state[0] - self.target_c))

    def heat_kw(self, drawn: Move, slot: Slot) -> float:
        pump_kw = max(drawn.electric_kw - self.mode_of[drawn.setpoint].other_electric_kw, 0.0)
        return pump_kw * self.cop_in(slot) + drawn.district_kw

    def spared_kwh(self, slots: Sequence[Slot]) -> State | None:
        """Stored heat leaks while it waits to be used, and in summer it is never used."""
        if self.uses_district_heat:
            return None
        building = self.building
        need_kw = max(0.0, fmean(building.heat_to_keep_kw(self.min_c, slot) for slot in slots))
        leak_kw = building.total_loss_kw_per_k * max(self.max_c - self.min_c, 1) / 2
        share = need_kw / (need_kw + leak_kw) / fmean(map(self.cop_in, slots))
        return (share * building.air_kwh_per_k, share * building.mass_kwh_per_k, 0.0)

    def state_at(self, level: float, slot: Slot) -> State:
        return self.building.at_rest(level, slot.outdoor_c)

    def corrected(self, state: State, drawn: Move, slot: Slot, level: float) -> State:
        return self.building.corrected(state, self.heat_kw(drawn, slot), slot, level)

    @property
    def safe(self) -> Band:
        return Band(self.safe_min_c, self.safe_max_c)

    @property
    def release_setpoint(self) -> float:
        return self.normal_setpoint

    @property
    def typical_level(self) -> float:
        return self.target_c

    @property
    def reserve(self) -> float:
        return self.reserve_c

    @property
    def kwh_per_unit(self) -> float:
        return self.building.air_kwh_per_k

    @property
    def is_linear(self) -> bool:
        return all(mode.thermostat_c is None for mode in self.modes)

    @property
    def uses_district_heat(self) -> bool:
        return any(mode.district_kw for mode in self.modes)

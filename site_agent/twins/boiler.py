"""A water boiler behind a relay: one mixed tank, from which hot water is drawn at known times."""

from functools import cached_property
from itertools import accumulate
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from site_agent.sections import Celsius, NotNegative, Positive, Windows, require_rising
from site_agent.twins.base import Band, Move, Slot, State, Twin
from timeseries.weekly import WEEK_MINUTES, parse_windows

WATER_KWH_PER_LITRE_K = 4.186 / 3600
ROOM_C = 20.0
OFF, ON = 0.0, 1.0


class Boiler(Twin):
    unit: ClassVar[str] = "°C"

    kind: Literal["boiler"]
    power_kw: Positive
    litres: float = Field(ge=10, le=100_000)
    loss_w_per_k: float = Field(default=1.5, ge=0, le=100)
    hot_water: Windows
    demand_kwh_per_day: NotNegative
    may_heat: Windows = ""
    min_c: Celsius = 45.0
    target_c: Celsius = 60.0
    max_c: Celsius = 70.0
    safe_min_c: Celsius = 25.0
    safe_max_c: Celsius = 80.0
    reserve_c: float = Field(default=5.0, ge=0, le=50)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_rising(self, "safe_min_c", "min_c", "target_c", "max_c", "safe_max_c")
        if self.min_c + self.reserve_c > self.max_c:
            raise ValueError("reserve_c must fit between min_c and max_c")
        return self

    @cached_property
    def demand_kw(self) -> list[float]:
        """In each minute of the week."""
        minutes = parse_windows(self.hot_water).minutes
        draw_kw = 7 * self.demand_kwh_per_day / (len(minutes) / 60)
        return [draw_kw * (minute in minutes) for minute in range(WEEK_MINUTES)]

    @cached_property
    def demand_so_far(self) -> list[float]:
        """Over two weeks, so that a slot may run past Sunday."""
        return list(accumulate(self.demand_kw * 2, initial=0.0))

    @cached_property
    def lowest_c(self) -> list[float]:
        """In each minute of the week: the coldest from which the water is still hot in time."""
        wanted, allowed = parse_windows(self.hot_water), parse_windows(self.may_heat)
        loss_kw = self.loss_w_per_k / 1000 * (self.target_c - ROOM_C)
        lowest, level = [0.0] * WEEK_MINUTES, self.safe_min_c
        for minute in [*reversed(range(WEEK_MINUTES))] * 2:
            gain_kw = self.power_kw * (minute in allowed.minutes) - self.demand_kw[minute] - loss_kw
            floor = self.min_c if minute in wanted.minutes else self.safe_min_c
            level = Band(floor, self.max_c).clip(
                max(level, floor) - gain_kw / 60 / self.kwh_per_unit
            )
            lowest[minute] = level
        return lowest

    def move(self, state: State, setpoint: float, slot: Slot) -> Move:
        first, minutes = int(slot.week_minute), max(1, round(60 * slot.hours))
        demand_kw = (self.demand_so_far[first + minutes] - self.demand_so_far[first]) / minutes
        loss_kw = self.loss_w_per_k / 1000 * (state[0] - ROOM_C)
        net_kwh = (setpoint * self.power_kw - demand_kw - loss_kw) * slot.hours
        return Move(setpoint, (state[0] + net_kwh / self.kwh_per_unit,), setpoint * self.power_kw)

    def choices(self, slot: Slot, is_accepted: bool) -> tuple[float, ...]:
        is_allowed = int(slot.week_minute) in parse_windows(self.may_heat).minutes
        return (OFF, ON) if is_allowed or is_accepted else (OFF,)

    def comfort(self, slot: Slot) -> Band:
        end = round(slot.week_minute + 60 * slot.hours) % WEEK_MINUTES
        return Band(max(self.lowest_c[end], min(self.lowest_c[end - 1], self.min_c)), self.max_c)

    def normal(self, state: State, slot: Slot) -> Move:
        return self.move(state, ON if state[0] < self.target_c else OFF, slot)

    @property
    def safe(self) -> Band:
        return Band(self.safe_min_c, self.safe_max_c)

    @property
    def release_setpoint(self) -> float:
        return ON

    @property
    def typical_level(self) -> float:
        return self.target_c

    @property
    def reserve(self) -> float:
        return self.reserve_c

    @property
    def kwh_per_unit(self) -> float:
        return self.litres * WATER_KWH_PER_LITRE_K

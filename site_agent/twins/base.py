"""What the planner, the controllers and the simulator need to know of any flexible asset."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import ClassVar, NamedTuple

from pydantic import Field

from site_agent.afm import Vector
from site_agent.sections import Id, NotNegative, Section, Share
from timeseries.weekly import DAY_MINUTES

# The first number is the level: the temperature or the stored energy that a sensor shows.
State = tuple[float, ...]
TOLERANCE = 1e-6


@dataclass(frozen=True, slots=True)
class Slot:
    """A stretch of time, with its weather. `week_minute` is local, and counts from Monday."""

    start: datetime
    hours: float
    week_minute: float
    outdoor_c: float
    sun_kw_m2: float

    @property
    def end(self) -> datetime:
        return self.start + timedelta(hours=self.hours)


def week_minute(local: datetime) -> float:
    return local.weekday() * DAY_MINUTES + 60 * local.hour + local.minute + local.second / 60


class Band(NamedTuple):
    low: float = float("-inf")
    high: float = float("inf")

    def miss(self, value: float) -> float:
        low, high = self
        return low - value if value < low else value - high if value > high else 0.0

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)


class Move(NamedTuple):
    """A setpoint held for a slot: the state that it ends in, and the mean power that it draws."""

    setpoint: float
    state: State
    electric_kw: float
    district_kw: float = 0.0

    def kw(self, vector: Vector) -> float:
        return self.electric_kw if vector is Vector.ELECTRICITY else self.district_kw


class Twin(Section):
    """A section of the site's file, and the model that it describes.

    With `is_accepted`, the user has let the asset leave their preferences, as far as is safe.
    """

    unit: ClassVar[str]
    # Whether any setpoint between the choices will do. Such a setpoint is in kW.
    is_continuous: ClassVar[bool] = False

    id: Id
    hold_minutes: float = Field(default=0.0, ge=0, le=60)
    wear_per_kwh: NotNegative = 0.0
    offered_share: Share = 1.0

    @abstractmethod
    def move(self, state: State, setpoint: float, slot: Slot) -> Move: ...

    @abstractmethod
    def choices(self, slot: Slot, is_accepted: bool) -> tuple[float, ...]: ...

    @abstractmethod
    def comfort(self, slot: Slot) -> Band:
        """Where the user wants the level at the slot's end."""

    @abstractmethod
    def normal(self, state: State, slot: Slot) -> Move:
        """What the asset does when left to its own control."""

    @property
    @abstractmethod
    def safe(self) -> Band: ...

    @property
    @abstractmethod
    def release_setpoint(self) -> float:
        """The command that leaves the asset to its own control."""

    @property
    @abstractmethod
    def typical_level(self) -> float: ...

    @property
    def reserve(self) -> float:
        """How far plans stay above the comfort limit, so that there is something to offer."""
        return 0.0

    @property
    def kwh_per_unit(self) -> float:
        return 1.0

    @property
    def is_linear(self) -> bool:
        """Whether a setpoint's power is fixed, and all setpoints share one linear state map."""
        return True

    @property
    def uses_district_heat(self) -> bool:
        return False

    def spared_kwh(self, slots: Sequence[Slot]) -> State | None:
        """The purchases that each unit of the state will spare later, if days like these go on."""
        return None

    def is_away(self, slot: Slot) -> bool:
        return False

    def state_at(self, level: float, slot: Slot) -> State:
        return (level,)

    def corrected(self, state: State, drawn: Move, slot: Slot, level: float) -> State:
        """The state after a slot in which the asset drew `drawn`, given the measured level."""
        return (level,)

    def limits(self, slot: Slot, is_accepted: bool) -> Band:
        return self.safe if is_accepted else self.comfort(slot)

    def moves_within(
        self, state: State, slot: Slot, choices: tuple[float, ...], limits: Band
    ) -> list[Move]:
        """The moves that end within the limits, or else those that come nearest."""
        moves = [self.move(state, setpoint, slot) for setpoint in choices]
        if self.is_continuous:
            moves = [self._stopped_at(limits, move, state, slot) for move in moves]
        misses = [limits.miss(move.state[0]) for move in moves]
        least = min(misses) + TOLERANCE
        return [move for move, miss in zip(moves, misses, strict=True) if miss <= least]

    def _stopped_at(self, limits: Band, move: Move, state: State, slot: Slot) -> Move:
        if not limits.miss(move.state[0]):
            return move
        wanted = limits.clip(move.state[0])
        idle = self.move(state, 0.0, slot)
        choices = self.choices(slot, is_accepted=True)
        full = self.move(state, max(choices) if wanted > idle.state[0] else min(choices), slot)
        if not (reach := full.state[0] - idle.state[0]):
            return idle
        return self.move(state, full.setpoint * min((wanted - idle.state[0]) / reach, 1), slot)

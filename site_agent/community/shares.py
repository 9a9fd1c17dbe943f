"""How much of the community's excess a site sheds, and when."""

from collections import deque
from dataclasses import dataclass
from enum import IntEnum
from random import Random
from typing import NamedTuple

# Aiming this share of demand below the cap absorbs the estimates' errors.
MARGIN = 0.003
# Delays, in cycles. Whoever must shed does so before anybody takes what that frees.
LOWERING_DELAY = (0, 3)
RAISING_DELAY = (10, 20)
# A ceiling rises only as far as held this long, since estimates swing when links change.
PROVEN_CYCLES = 6


class Priority(IntEnum):
    """A class sheds only what batteries and the classes below it cannot."""

    LOW = 1
    NORMAL = 2
    HIGH = 3


BATTERIES = 0
TIERS = 1 + len(Priority)


@dataclass(frozen=True)
class Demand:
    """A site now."""

    uncontrolled_kw: float
    """What it would draw with no ceiling."""
    sheddable_kw: float = 0.0
    """How much less its loads can draw within comfort."""
    battery_kw: float = 0.0
    """How much less it can draw by charging less, and by discharging."""

    @property
    def lowest_kw(self) -> float:
        return self.uncontrolled_kw - self.sheddable_kw - self.battery_kw

    def tiers_kw(self, priority: Priority) -> list[float]:
        tiers_kw = [0.0] * TIERS
        tiers_kw[BATTERIES], tiers_kw[priority] = self.battery_kw, self.sheddable_kw
        return tiers_kw


class Profile(NamedTuple):
    """Of one site, or the mean over many."""

    size_kw: float
    demand_kw: float
    tiers_kw: list[float]


def change_kw(own: Profile, mean: Profile, allowance: float) -> float:
    """A site's part of the excess (negative) or of the room to spare (positive).

    Sums over all sites are n times the means, and n cancels: a wrong count cannot upset it.
    """
    excess_kw = mean.demand_kw + MARGIN * abs(mean.demand_kw) - allowance * mean.size_kw
    if excess_kw <= 0:
        return -excess_kw * own.size_kw / mean.size_kw if mean.size_kw > 0 else 0.0
    shed_kw = 0.0
    for own_kw, mean_kw in zip(own.tiers_kw, mean.tiers_kw, strict=True):
        if excess_kw < mean_kw:
            return -shed_kw - own_kw * excess_kw / mean_kw
        shed_kw += own_kw
        excess_kw -= max(0.0, mean_kw)
    return -shed_kw


class Ceiling:
    """Follows a target after random delays, so that the sites never switch in step."""

    def __init__(self, random: Random) -> None:
        self._random = random
        self.power_kw = float("inf")
        self._lower_at: int | None = None
        self._raise_at: int | None = None
        self._targets_kw: deque[float] = deque(maxlen=PROVEN_CYCLES)

    def follow(self, target_kw: float, cycle: int) -> None:
        self._targets_kw.append(target_kw)
        if target_kw < self.power_kw:
            self._raise_at = None
            if self._lower_at is None:
                self._lower_at = cycle + self._random.randint(*LOWERING_DELAY)
            if cycle >= self._lower_at:
                self.power_kw, self._lower_at = target_kw, None
        elif target_kw > self.power_kw:
            self._lower_at = None
            if self._raise_at is None:
                self._raise_at = cycle + self._random.randint(*RAISING_DELAY)
            if cycle >= self._raise_at:
                self.power_kw, self._raise_at = min(self._targets_kw), None
        else:
            self._lower_at = self._raise_at = None

"""Everything that a plan is made from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from aggregator.planning.causes import CommonCauses
from aggregator.planning.offers import MAX_INTERVALS, MAX_KW, PER_INTERVAL, Offers
from grid.congestion import Limits
from grid.documents import Document, Flags, Floats
from grid.loads import Loads
from grid.network import Element, Network
from timeseries.errors import InputError

DEFAULT_CONFIDENCE = 0.95
MAX_CONFIDENCE = 0.999
MAX_ALTERNATIVES = 5
LONGEST_BLIND_SHARE = 0.5
MAX_SITE_INTERVALS = 5_000_000

# Keeping the order is worth a loss, but not any loss.
DEAREST_STAND_IN = 2  # times what a missed kWh would cost us


def dearest_stand_in(price: float, penalty: float, *, must_deliver: bool) -> float:
    """The highest price per kWh at which a site is asked, unseen by an operator, to fill a gap."""
    return math.inf if must_deliver or price <= 0 else DEAREST_STAND_IN * (price + penalty)


class Policy(StrEnum):
    BALANCED = "balanced"
    PUBLISHED = "published"
    CHEAPEST = "cheapest"


class NeedKind(StrEnum):
    CHANGE = "change"
    LIMIT = "limit"
    CLEAR = "clear"


@dataclass(frozen=True, eq=False)
class Need:
    """Make one with `change`, `limit` or `clear`."""

    kind: NeedKind
    power_kw: Floats
    increase: bool = False

    @classmethod
    def change(cls, power_kw: ArrayLike) -> Self:
        """A signed change per interval: negative reduces consumption."""
        return cls(NeedKind.CHANGE, np.array(power_kw, dtype=float, ndmin=1))

    @classmethod
    def limit(cls, power_kw: ArrayLike, *, increase: bool = False) -> Self:
        """A ceiling per interval on the flow at the point or, with `increase`, a floor.

        The flow is positive towards consumers, so at most 400 kW of feed-in is a floor of −400.
        """
        return cls(NeedKind.LIMIT, np.array(power_kw, dtype=float, ndmin=1), increase)

    @classmethod
    def clear(cls, intervals: int, *, increase: bool = False) -> Self:
        """Whatever reduction, or increase, clears every violation in the network."""
        return cls(NeedKind.CLEAR, np.zeros(intervals), increase)

    @property
    def direction(self) -> Floats:
        """−1 or +1 per interval. One that needs nothing follows the last that does."""
        asked = np.flatnonzero(self.power_kw)
        if self.kind is not NeedKind.CHANGE or not asked.size:
            return np.full(len(self.power_kw), 1.0 if self.increase else -1.0)
        latest = np.searchsorted(asked, np.arange(len(self.power_kw)), side="right") - 1
        return np.sign(self.power_kw[asked[latest.clip(0)]])


@dataclass(frozen=True, eq=False)
class GridCase:
    """`loads` covers the event's intervals, then those in which the rebound may fall."""

    network: Network
    loads: Loads
    limits: Limits = field(default_factory=Limits)


@dataclass(frozen=True, eq=False)
class Problem(Document):
    offers: Offers
    need: Need
    interval_minutes: float
    point: Element | None = None
    grid: GridCase | None = None
    policy: Policy = Policy.BALANCED
    confidence: float | None = None  # None is the policy's own; 0 holds no standby
    dso_price_per_kwh: float = 0.0
    dso_penalty_per_kwh: float = 0.0
    alternatives: int = 0
    time_limit_s: float = 30.0
    owed_hours: tuple[float, ...] = ()  # of each interval, where a window cuts some of them short
    dso_fee_per_kwh: float = 0.0  # for what is ordered, whatever is delivered
    must_deliver: bool = False
    causes: CommonCauses = field(default_factory=CommonCauses)

    def __post_init__(self) -> None:
        object.__setattr__(self, "policy", Policy(self.policy))
        for name, low, high in (
            ("intervals", 1, MAX_INTERVALS),
            ("interval_minutes", 0.01, 10_080),
            ("aimed_confidence", 0, MAX_CONFIDENCE),
            ("dso_price_per_kwh", -1e6, 1e6),
            ("dso_penalty_per_kwh", 0, 1e6),
            ("dso_fee_per_kwh", 0, 1e6),
            ("alternatives", 0, MAX_ALTERNATIVES),
            ("time_limit_s", 0.001, 86_400),
        ):
            if not low <= getattr(self, name) <= high:
                name = name.removeprefix("aimed_")
                raise InputError(f"{name} must be from {low:g} to {high:g}.", field=name)
        if not (abs(self.need.power_kw) <= MAX_KW).all():
            raise InputError(f"The need must be within ±{MAX_KW:,.0f} kW.", field="power_kw")
        shapes = {getattr(self.offers, name).shape[1:] for name in PER_INTERVAL}
        if len(self.offers) and shapes != {(self.intervals,)}:
            raise InputError(f"The offers must cover the need's {self.intervals} intervals.")
        if len(self.offers) * self.intervals > MAX_SITE_INTERVALS:
            raise InputError(f"Sites × intervals may be {MAX_SITE_INTERVALS:,} at most.")
        if self.need.kind is NeedKind.LIMIT and self.point is None:
            raise InputError("A limit needs a congestion point.", field="point")
        if self.grid is None and self.need.kind is not NeedKind.CHANGE:
            raise InputError("Without a network, the need must be a change in kW.", field="grid")
        if self.grid and len(self.grid.loads) < self.intervals:
            raise InputError("The load forecast ends before the event does.", field="grid")

    @property
    def intervals(self) -> int:
        return len(self.need.power_kw)

    @property
    def hours(self) -> float:
        """Of one interval."""
        return self.interval_minutes / 60

    @property
    def interval_hours(self) -> Floats:
        return np.array(self.owed_hours or [self.hours] * self.intervals)

    def owed_kwh(self, power_kw: Floats) -> float:
        return float((power_kw * self.interval_hours).sum())

    @property
    def blind_share(self) -> Floats:
        """Per site, the share of the event that a failure costs; 1 if none would show in time."""
        share = self.offers.reaction_minutes / 60 / self.interval_hours.sum()
        return np.where(share <= LONGEST_BLIND_SHARE, share, 1.0)

    @property
    def is_too_dear(self) -> Flags:
        """Per site, to stand in for another."""
        buyer = self.dso_price_per_kwh, self.dso_penalty_per_kwh
        return self.offers.price > dearest_stand_in(*buyer, must_deliver=self.must_deliver)

    @property
    def aimed_confidence(self) -> float:
        if self.confidence is not None:
            return self.confidence
        return DEFAULT_CONFIDENCE if self.policy is Policy.BALANCED else 0.0

    def revised(self, *, exclude: Iterable[str] = (), pin: Iterable[str] = ()) -> Self:
        """The same problem with more sites excluded or pinned; the later wish prevails."""
        pinned, excluded = self.offers.pinned.copy(), self.offers.excluded.copy()
        for sites, is_pin in ((pin, True), (exclude, False)):
            positions = [self.offers.position(site) for site in sites]
            pinned[positions], excluded[positions] = is_pin, not is_pin
        return replace(self, offers=replace(self.offers, pinned=pinned, excluded=excluded))

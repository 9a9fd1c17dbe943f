"""What a rehearsal starts from: the sites with their history, and the season to play."""

from dataclasses import dataclass, field
from datetime import datetime, time
from enum import StrEnum
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from grid.documents import Document
from timeseries.baselines import Method
from timeseries.errors import InputError
from timeseries.intervals import QUARTER_HOUR, Interval

MAX_SITES, MAX_EVENTS = 5000, 120
LIMITS = {
    "events": (1, MAX_EVENTS),
    "power_kw": (0.001, 1e6),
    "flex_share": (0.001, 1),
    "price_per_mwh": (0.01, 100_000),
    "fail_share": (0, 1),
    "seed": (0, 2**32 - 1),
}
# The others need a nomination, or forecasts of the days between events.
METHODS = [method for method in Method if method not in (Method.NOMINATED, Method.FORECAST)]


def check_site_count(count: int) -> None:
    if not 0 < count <= MAX_SITES:
        raise InputError(f"A rehearsal takes 1 to {MAX_SITES:,} sites.")


def played_minutes(minutes: int) -> int:
    """The length of the readings that a rehearsal gives to a meter with this interval."""
    return next((length for length in (15, 30) if minutes <= length), 60)


class Metering(StrEnum):
    LIVE = "live"
    NEXT_DAY = "next-day"


@dataclass(frozen=True)
class Member(Document):
    """One site. `site`, `contract` and `assets` hold its records' fields that are not defaults.

    Without a `max_reduction_kw`, it can shed the script's `flex_share` of its usual load.
    """

    name: str
    meter_minutes: int = 15  # 15, 30 or 60
    is_live: bool = True
    site: dict[str, Any] = field(default_factory=dict)
    contract: dict[str, Any] = field(default_factory=dict)
    assets: tuple[dict[str, Any], ...] = ()


@dataclass(frozen=True, eq=False)
class Cast:
    """`power_kw` is members × the quarter hours from `start`, and NaN where it is not known."""

    members: tuple[Member, ...]
    start: datetime  # a whole hour
    power_kw: np.ndarray
    timezone: str
    country: str = ""
    currency: str = "EUR"
    # The fields of the DSO's contract that are not defaults. The script gives its price.
    dso_contract: dict[str, Any] = field(default_factory=dict)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def span(self) -> Interval:
        return Interval(self.start, self.start + self.power_kw.shape[1] * QUARTER_HOUR)

    def column(self, moment: datetime) -> int:
        return (moment - self.start) // QUARTER_HOUR


@dataclass(frozen=True, kw_only=True)
class Script(Document):
    """The window is on the local clock, and may pass midnight. None keeps what the cast has."""

    starts_at: time
    ends_at: time
    events: int
    power_kw: float | None = None  # to reduce by; None is the firm offer
    flex_share: float = 0.3
    price_per_mwh: float = 300
    fail_share: float = 0.1
    metering: Metering | None = None
    settlement_rule: str | None = None  # for the DSO and for the sites
    baseline_method: str | None = None
    is_placebo: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        for name, (low, high) in LIMITS.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise InputError(f"Give a number from {low:,} to {high:,}.", field=name)
        edges = (self.starts_at, self.ends_at)
        if self.starts_at == self.ends_at or any(at.minute % 15 or at.second for at in edges):
            raise InputError("Give two different times on the quarter hour.", field="window")

    def is_live(self, member: Member) -> bool:
        return member.is_live if self.metering is None else self.metering is Metering.LIVE

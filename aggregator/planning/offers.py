"""What the sites can give in one event. Volumes are magnitudes, in the direction of the need."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Self

import numpy as np

from aggregator.planning.causes import NO_GROUP, group_numbers
from aggregator.planning.indices import PRIOR_RELIABILITY
from aggregator.planning.reasons import Reason
from grid.documents import Flags, Floats, Ints
from timeseries.errors import InputError

NO_BUS = -1
MAX_INTERVALS = 288
MAX_KW = 1e7
MAX_PRICE = 1e6
RANGES = {
    **dict.fromkeys(("price", "penalty", "fee"), (0, MAX_PRICE)),
    **dict.fromkeys(("min_kw", "max_kw", "average_kw", "unstored_kw", "drawing_kw"), (0, MAX_KW)),
    **dict.fromkeys(("reliability", "absolute_fairness", "capacity_fairness"), (0.001, 1)),
    "presence": (0.001, 1),
    **dict.fromkeys(("longest_run", "stored_kwh", "reaction_minutes", "error_kw"), (0, np.inf)),
    **dict.fromkeys(("generator_share", "battery_share"), (0, 1)),
    "rebound_share": (0, 2),
    "rebound_intervals": (1, MAX_INTERVALS),
}
MAY_BE_UNKNOWN = ("stored_kwh", "reaction_minutes", "generator_share", "error_kw")
PER_INTERVAL = ("max_kw", "min_kw", "unstored_kw")


@dataclass(frozen=True)
class Offer:
    """One site. In each interval it gives nothing, or between its minimum and its maximum."""

    site: str
    price: float  # per kWh, as is the penalty
    max_kw: Sequence[float]  # per interval; 0 where the site is unavailable
    min_kw: Sequence[float] | float = 0.0
    penalty: float = 0.0
    bus: int | None = None
    reliability: float = PRIOR_RELIABILITY
    absolute_fairness: float = 0.5
    capacity_fairness: float = 1.0
    requests: int = 0
    average_kw: float | None = None  # what it has delivered when asked
    longest_run: int | None = None  # it serves one unbroken run, of at most this many intervals
    rebound_share: float = 0.0  # of its energy, which comes back after the event
    rebound_intervals: int = 1
    pinned: bool = False
    excluded: bool = False
    fee: float = 0.0  # per kW and hour that it is dispatched or on standby
    stored_kwh: float | None = None  # the most that it gives above `unstored_kw`, in all
    unstored_kw: Sequence[float] | float = 0.0
    reaction_minutes: float | None = 0.0  # until a failure is made good; None with no live meter
    can_stand_by: bool = True
    dvn: str = ""  # sites that share one, or a vendor, tend to fail together
    vendor: str = ""
    generator_share: float | None = None  # of its volume, that is curtailment; None if unknown
    battery_share: float = 0.0
    # Below 1, it is a member of a pool: `max_kw` is its part of what the pool is sure of, and
    # with this chance it is drawing, and can then give `drawing_kw`.
    presence: float = 1.0
    drawing_kw: float = 0.0
    obstacle: Reason = Reason.UNAVAILABLE  # why, if it offers nothing
    error_kw: float | None = None  # of its baseline, over the event; None if unknown


@dataclass(frozen=True, eq=False)
class Offers:
    """`Offer`s as columns. One with a default may be a single value for all sites."""

    site: tuple[str, ...]
    price: Floats
    max_kw: Floats
    min_kw: Floats
    penalty: Floats
    bus: Ints
    reliability: Floats
    absolute_fairness: Floats
    capacity_fairness: Floats
    requests: Ints
    average_kw: Floats
    longest_run: Ints
    rebound_share: Floats
    rebound_intervals: Ints
    pinned: Flags
    excluded: Flags
    fee: Floats = field(default_factory=partial(np.array, Offer.fee))
    stored_kwh: Floats = field(default_factory=partial(np.array, np.nan))
    unstored_kw: Floats = field(default_factory=partial(np.array, 0.0))
    reaction_minutes: Floats = field(default_factory=partial(np.array, 0.0))
    can_stand_by: Flags = field(default_factory=partial(np.array, Offer.can_stand_by))
    dvn: Ints = field(default_factory=partial(np.array, NO_GROUP))
    vendor: Ints = field(default_factory=partial(np.array, NO_GROUP))
    generator_share: Floats = field(default_factory=partial(np.array, np.nan))
    battery_share: Floats = field(default_factory=partial(np.array, Offer.battery_share))
    presence: Floats = field(default_factory=partial(np.array, Offer.presence))
    drawing_kw: Floats = field(default_factory=partial(np.array, Offer.drawing_kw))
    obstacle: Ints = field(default_factory=partial(np.array, Offer.obstacle.value))
    error_kw: Floats = field(default_factory=partial(np.array, np.nan))

    @classmethod
    def of(cls, offers: Sequence[Offer]) -> Self:
        intervals = len(offers[0].max_kw) if offers else 0
        max_kw, min_kw, unstored_kw = volumes = np.zeros((3, len(offers), intervals))
        for row, offer in enumerate(offers):
            for volume, name in zip(volumes, PER_INTERVAL, strict=True):
                kw = getattr(offer, name)
                if not np.isscalar(kw) and len(kw) != intervals:
                    problem = f"must give volumes for {intervals} intervals"
                    raise InputError(f"Site {offer.site} {problem}.")
                volume[row] = kw

        def column(name: str, kind: type = float, absent: float = np.nan) -> np.ndarray:
            values = (getattr(offer, name) for offer in offers)
            return np.array([absent if value is None else value for value in values], dtype=kind)

        average_kw = column("average_kw")
        return cls(
            site=tuple(str(offer.site) for offer in offers),
            price=column("price"),
            max_kw=max_kw,
            min_kw=min_kw,
            penalty=column("penalty"),
            bus=column("bus", int, NO_BUS),
            reliability=column("reliability"),
            absolute_fairness=column("absolute_fairness"),
            capacity_fairness=column("capacity_fairness"),
            requests=column("requests", int),
            average_kw=np.where(np.isnan(average_kw), max_kw.max(axis=1, initial=0), average_kw),
            longest_run=column("longest_run", int, intervals),
            rebound_share=column("rebound_share"),
            rebound_intervals=column("rebound_intervals", int),
            pinned=column("pinned", bool),
            excluded=column("excluded", bool),
            fee=column("fee"),
            stored_kwh=column("stored_kwh"),
            unstored_kw=unstored_kw,
            reaction_minutes=column("reaction_minutes"),
            can_stand_by=column("can_stand_by", bool),
            dvn=group_numbers([offer.dvn for offer in offers]),
            vendor=group_numbers([offer.vendor for offer in offers]),
            generator_share=column("generator_share"),
            battery_share=column("battery_share"),
            presence=column("presence"),
            drawing_kw=column("drawing_kw"),
            obstacle=column("obstacle", int),
            error_kw=column("error_kw"),
        )

    def __post_init__(self) -> None:
        for name in (column.name for column in fields(self)):
            if isinstance(values := getattr(self, name), np.ndarray) and not values.ndim:
                shape = self.max_kw.shape if name in PER_INTERVAL else len(self)
                object.__setattr__(self, name, np.full(shape, values))
            elif len(values) != len(self):
                raise InputError(f"Every site needs one {name}.", field=name)
        if len(set(self.site)) != len(self):
            [(site, _)] = Counter(self.site).most_common(1)
            raise InputError(f"Site {site} is offered more than once.", field="site")
        for name, (low, high) in RANGES.items():
            values = getattr(self, name)
            wrong = (values < low) | (values > high)
            wrong |= ~np.isfinite(values) & ~(np.isnan(values) & (name in MAY_BE_UNKNOWN))
            self._refuse(wrong, name, f"{name} must be from {low:g} to {high:g}")
        above = (self.min_kw > self.max_kw) & (self.max_kw > 0)
        self._refuse(above, "min_kw", "the minimum is above the maximum")
        too_much = self.generator_share + self.battery_share > 1 + 1e-6
        self._refuse(too_much, "battery_share", "its devices' shares add up to more than 1")

    def __len__(self) -> int:
        return len(self.site)

    def position(self, site: str) -> int:
        if site not in self._positions:
            raise InputError(f"Site {site} is not among the offers.", field="site")
        return self._positions[site]

    def within_stores(self, hours: Floats, asked_kw: Floats | float = 0.0) -> Floats:
        """`max_kw`, thinned so that all of it fits each store, beside what is asked already."""
        base_kw = np.maximum(asked_kw, np.minimum(self.unstored_kw, self.max_kw))
        more_kw = (self.max_kw - base_kw).clip(0)
        left_kwh = self.stored_kwh - (base_kw - self.unstored_kw).clip(0) @ hours
        share = np.fmin(left_kwh.clip(0) / (more_kw @ hours).clip(1e-9), 1)
        return np.minimum(base_kw + share[:, None] * more_kw, self.max_kw)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {site: position for position, site in enumerate(self.site)}

    def _refuse(self, wrong: Flags, name: str, problem: str) -> None:
        if wrong.any():
            raise InputError(f"Site {self.site[np.argwhere(wrong)[0, 0]]}: {problem}.", field=name)

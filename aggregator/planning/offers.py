"""What the sites can give in one event. Volumes are magnitudes, in the direction of the need."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from aggregator.planning.indices import PRIOR_RELIABILITY
from grid.documents import Flags, Floats, Ints
from timeseries.errors import InputError

NO_BUS = -1
MAX_INTERVALS = 288
MAX_KW = 1e7
MAX_PRICE = 1e6
RANGES = {
    **dict.fromkeys(("price", "penalty"), (0, MAX_PRICE)),
    **dict.fromkeys(("min_kw", "max_kw", "average_kw"), (0, MAX_KW)),
    **dict.fromkeys(("reliability", "absolute_fairness", "capacity_fairness"), (0.001, 1)),
    "longest_run": (0, np.inf),
    "rebound_share": (0, 2),
    "rebound_intervals": (1, MAX_INTERVALS),
}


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


@dataclass(frozen=True, eq=False)
class Offers:
    """`Offer`s as columns. The two volume limits are sites × intervals."""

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

    @classmethod
    def of(cls, offers: Sequence[Offer]) -> Self:
        intervals = len(offers[0].max_kw) if offers else 0
        max_kw, min_kw = np.zeros((2, len(offers), intervals))
        for row, offer in enumerate(offers):
            lengths = {len(offer.max_kw), np.size(offer.min_kw) if np.ndim(offer.min_kw) else None}
            if lengths - {intervals, None}:
                raise InputError(f"Site {offer.site} must give volumes for {intervals} intervals.")
            max_kw[row], min_kw[row] = offer.max_kw, offer.min_kw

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
        )

    def __post_init__(self) -> None:
        for field in fields(self):
            if len(getattr(self, field.name)) != len(self):
                raise InputError(f"Every site needs one {field.name}.", field=field.name)
        if len(set(self.site)) != len(self):
            [(site, _)] = Counter(self.site).most_common(1)
            raise InputError(f"Site {site} is offered more than once.", field="site")
        for name, (low, high) in RANGES.items():
            values = getattr(self, name)
            wrong = ~((values >= low) & (values <= high))
            self._refuse(wrong, name, f"{name} must be from {low:g} to {high:g}")
        above = (self.min_kw > self.max_kw) & (self.max_kw > 0)
        self._refuse(above, "min_kw", "the minimum is above the maximum")

    def __len__(self) -> int:
        return len(self.site)

    def position(self, site: str) -> int:
        if site not in self._positions:
            raise InputError(f"Site {site} is not among the offers.", field="site")
        return self._positions[site]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {site: position for position, site in enumerate(self.site)}

    def _refuse(self, wrong: Flags, field: str, problem: str) -> None:
        if wrong.any():
            raise InputError(f"Site {self.site[np.argwhere(wrong)[0, 0]]}: {problem}.", field=field)

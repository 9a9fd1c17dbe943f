"""The selection as a mixed-integer programme, on arrays of intervals × sites."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Self

import numpy as np

from grid.documents import Flags, Floats, Ints

TOLERANCE_KW = 1e-5
TIGHT_KW = 1e-3  # a row with less to spare is binding


class Priority(IntEnum):
    """When not all rows can hold, the later kind gives way."""

    GRID = 0
    NEED = 1
    EXACTNESS = 2
    SURPLUS = 3  # need not hold at all: each kW past it is charged for


@dataclass(frozen=True, eq=False)
class Row:
    """Σ by_interval[t] × by_site[i] × volume[t, i] ≥ floor, in kW."""

    priority: Priority
    by_interval: Floats
    by_site: Floats
    floor: float
    is_of_rebound: bool = False

    def activity(self, volume: Floats) -> float:
        return float(self.by_interval @ volume @ self.by_site)

    def spare_kw(self, volume: Floats) -> float:
        return self.activity(volume) - self.floor


@dataclass(frozen=True, eq=False)
class Sites:
    """What each site may do, and what the policy charges for it. Sites are the last axis."""

    min_kw: Floats
    max_kw: Floats
    longest_run: Ints
    pinned: Flags
    rate: Floats  # per kW and interval
    rebate: Floats  # off the rate, for each kW above the knee
    knee_kw: Floats
    stored_kwh: Floats  # infinite for a site with no store
    unstored_kw: Floats
    hours: Floats  # of each interval, the same for every site

    def __len__(self) -> int:
        return len(self.rate)

    def __getitem__(self, sites: Ints | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[..., sites] for field in fields(self)))

    def packed(self) -> Self:
        """With each interval's values side by side in memory, as the relaxation reads them."""
        return type(self)(*(np.ascontiguousarray(values) for values in vars(self).values()))

    def charge(self, volume: Floats) -> Floats:
        return self.rate * volume - self.rebate * (volume - self.knee_kw).clip(0)

    @property
    def has_stores(self) -> bool:
        return bool(np.isfinite(self.stored_kwh).any())

    def drain_kwh(self, volume: Floats) -> Floats:
        return (volume - self.unstored_kw).clip(0) * self.hours


@dataclass(frozen=True, eq=False)
class Programme:
    """Minimise the sites' charges, subject to the rows, which are held here as matrices."""

    sites: Sites
    priority: Ints
    by_interval: Floats
    by_site: Floats
    floor: Floats
    banned: tuple[Ints, ...] = ()  # sets of sites that may not all be used together
    surplus_rate: float = 0.0

    @classmethod
    def of(
        cls, sites: Sites, rows: Sequence[Row], banned: Sequence[Ints] = (), surplus_rate: float = 0
    ) -> Self:
        return cls(
            sites,
            np.array([row.priority for row in rows], dtype=np.int64),
            np.reshape([row.by_interval for row in rows], (len(rows), len(sites.max_kw))),
            np.reshape([row.by_site for row in rows], (len(rows), len(sites))),
            np.array([row.floor for row in rows], dtype=float),
            tuple(banned),
            surplus_rate,
        )

    def part(self, sites: Ints | slice) -> Self:
        return replace(self, sites=self.sites[sites], by_site=self.by_site[:, sites])

    def freeing(self, sites: Ints, volume: Floats) -> Self:
        """What is left to decide when all other sites keep `volume`."""
        part = self.part(sites)
        settled = self.activity(volume) - part.activity(volume[:, sites])
        return replace(part, floor=self.floor - settled)

    def objective(self, volume: Floats) -> float:
        objective = self.sites.charge(volume).sum()
        if (is_soft := self.priority == Priority.SURPLUS).any():
            surplus_kw = (self.floor - self.activity(volume))[is_soft].clip(0)
            objective += self.surplus_rate * surplus_kw.sum()
        return float(objective)

    def activity(self, volume: Floats) -> Floats:
        return (self.by_site @ volume.T * self.by_interval).sum(axis=1)

    def unmet(self, volume: Floats) -> Floats:
        return (self.floor - self.activity(volume)).clip(0) * (self.priority != Priority.SURPLUS)

    def worth(self, duals: Floats) -> Floats:
        """Of a kW from each site in each interval, when the rows have these prices."""
        return (self.by_interval.T * duals) @ self.by_site


@dataclass(frozen=True, eq=False)
class Solution:
    volume: Floats
    bound: float
    timed_out: bool = False

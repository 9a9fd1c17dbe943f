"""What baselines are worked out from."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from timeseries.baselines.statistics import Flags, Floats, mean_and_deviation

SUNDAY = 6
_BY_SITE = (
    "window_kw",
    "lead_in_kw",
    "just_before_kw",
    "had_event",
    "nominated_kw",
    "forecast_kw",
)


@dataclass(frozen=True, eq=False)
class History:
    """Of some sites, for one window. Arrays are sites × days, and NaN where nothing is known.

    The first day is the event's own. The others are earlier ones of its kind, the latest first.
    """

    days: list[date]
    is_holiday: Flags  # per day
    hours: Floats  # of each of the window's intervals
    window_kw: Floats  # sites × days × intervals
    lead_in_kw: Floats
    just_before_kw: Floats  # in the last quarter hour
    had_event: Flags
    nominated_kw: Floats  # per site
    forecast_kw: Floats  # sites × days × intervals
    direction: int = 0  # −1 for a reduction and +1 for an increase; 0 for both, or no order

    def __len__(self) -> int:
        return len(self.window_kw)

    def of(self, rows: np.ndarray | slice) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in _BY_SITE})

    def mean(self, power_kw: Floats) -> Floats:
        """Over the window, along the last axis."""
        return power_kw @ (self.hours / self.hours.sum())

    @cached_property
    def mean_kw(self) -> Floats:
        return self.mean(self.window_kw)

    @cached_property
    def lead_in_deviation_kw(self) -> Floats:
        """For each day, over the usable days before it."""
        return mean_and_deviation(self.lead_in_kw[:, None], self._is_earlier)[1]

    @cached_property
    def earlier_lead_ins(self) -> np.ndarray:
        """For each day, how many its deviation rests on."""
        return (self._is_earlier & ~np.isnan(self.lead_in_kw[:, None])).sum(axis=2)

    @cached_property
    def age(self) -> np.ndarray:
        """In days before the event."""
        return np.array([(self.days[0] - day).days for day in self.days])

    @cached_property
    def weekday(self) -> np.ndarray:
        """A holiday is most like a Sunday."""
        return np.where(self.is_holiday, SUNDAY, [day.weekday() for day in self.days])

    @cached_property
    def is_unlike(self) -> Flags:
        """The holidays among the days before a working day."""
        return self.is_holiday & (self.weekday[0] < SUNDAY - 1)

    @cached_property
    def is_usable(self) -> Flags:
        return ~(np.isnan(self.mean_kw) | self.had_event | self.is_unlike | (self.age == 0))

    @property
    def _is_earlier(self) -> Flags:
        return self.is_usable[:, None] & (self.age > self.age[:, None])


def direction_of(change_kw: ArrayLike) -> int:
    change_kw = np.asarray(change_kw)
    return int((change_kw > 0).any()) - int((change_kw < 0).any())

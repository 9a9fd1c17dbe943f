"""Forecasts are kept by the quarter hour, and asked for over any intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from timeseries.intervals import QUARTER_HOUR, Interval, ceil_time, floor_time


@dataclass(frozen=True)
class Quarters:
    """A run of whole quarter hours: the columns of an array."""

    span: Interval

    @classmethod
    def around(cls, *intervals: Interval) -> "Quarters":
        start, end = min(i.start for i in intervals), max(i.end for i in intervals)
        return cls(Interval(floor_time(start, QUARTER_HOUR), ceil_time(end, QUARTER_HOUR)))

    def __len__(self) -> int:
        return self.span.duration // QUARTER_HOUR

    def column(self, moment: datetime) -> int:
        return (moment - self.span.start) // QUARTER_HOUR

    def touched_by(self, interval: Interval) -> slice:
        stop = self.column(ceil_time(interval.end, QUARTER_HOUR))
        return slice(max(self.column(interval.start), 0), min(max(stop, 0), len(self)))

    def means(self, values: np.ndarray, intervals: Sequence[Interval]) -> np.ndarray:
        """NaN for an interval of which any part is unknown."""
        means = np.full((len(values), len(intervals)), np.nan)
        for index, interval in enumerate(intervals):
            if shares := [part.duration / interval.duration for part in interval.split()]:
                means[:, index] = values[:, self.touched_by(interval)] @ np.array(shares)
        return means

    def least(self, values: np.ndarray, intervals: Sequence[Interval]) -> np.ndarray:
        """The lowest known value within each interval."""
        within = (values[:, self.touched_by(interval)] for interval in intervals)
        return np.column_stack([np.fmin.reduce(part, axis=1, initial=np.nan) for part in within])

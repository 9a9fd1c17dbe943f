"""Each month of readings costs a partition, so a few readings may not open many months."""

from collections import Counter

import numpy as np

from feids.readings import partitions
from timeseries import clock
from timeseries.errors import InputError

# Ordinary readings fall in these, which are few, and so always welcome.
RECENT_MONTHS = 13
# With less than this of readings, all meters together, a month is thin.
FULL_MINUTES = 7 * 24 * 60
MAX_THIN_MONTHS = 24


class Scatter:
    """How much a file or a message holds of each month that is not recent."""

    def __init__(self) -> None:
        self._minutes: Counter[np.datetime64] = Counter()

    def add(self, start_seconds: np.ndarray, minutes: np.ndarray) -> "Scatter":
        this_month = np.datetime64(clock.now().date(), "M")
        recent = np.array([this_month - RECENT_MONTHS, this_month + 2], "datetime64[s]")
        first, end = recent.astype(np.int64)
        if (is_far := (start_seconds < first) | (start_seconds >= end)).any():
            days = start_seconds[is_far] // 86_400
            by_day = np.bincount(days - days.min(), minutes[is_far])
            for day in np.flatnonzero(by_day):
                date = np.datetime64(int(days.min() + day), "D")
                self._minutes[date.astype("datetime64[M]")] += int(by_day[day])
        return self

    def check_file(self) -> None:
        _refuse_many(self._thin_months())

    def check_message(self) -> None:
        """Messages are cheap, so the thin months that earlier ones opened count too."""
        if (thin := self._thin_months()) and (new := thin - partitions.existing_months()):
            first_recent = np.datetime64(clock.now().date(), "M") - RECENT_MONTHS
            _refuse_many(new | {m for m in partitions.nearly_empty_months() if m < first_recent})

    def _thin_months(self) -> set[np.datetime64]:
        return {month for month, minutes in self._minutes.items() if minutes < FULL_MINUTES}


def _refuse_many(thin: set[np.datetime64]) -> None:
    if len(thin) > MAX_THIN_MONTHS:
        raise InputError(
            f"This would leave a few readings in each of {len(thin):,} months, from {min(thin)} to "
            f"{max(thin)}, and {MAX_THIN_MONTHS} such months are allowed. Check the dates, or give "
            "at least a week of readings for each month."
        )

"""All that a forecast may know: the cleaned weeks before its origin.

Fitting and forecasting both see load through this window alone, so neither can read the future.
"""

from dataclasses import dataclass

import numpy as np

from timeseries.forecasting.load.calendar import Calendar
from timeseries.forecasting.load.cleaning import plausible_range, stuck_readings, within
from timeseries.forecasting.load.panel import LoadPanel

HISTORY_DAYS = 28
LEAST_HISTORY_DAYS = 3
BATCH_CASES = 128


@dataclass(frozen=True, eq=False)
class History:
    """One row per case: the site `sites[i]` as known at the panel's index `origins[i]`."""

    panel: LoadPanel
    calendar: Calendar
    sites: np.ndarray
    origins: np.ndarray
    power_kw: np.ndarray
    limits_kw: tuple[np.ndarray, np.ndarray]
    stuck: np.ndarray
    silent: np.ndarray

    @classmethod
    def before(cls, panel: LoadPanel, sites: np.ndarray, origins: np.ndarray) -> "History":
        day = panel.per_day
        calendar = Calendar.of(
            panel, origins.min() - (HISTORY_DAYS + 2) * day, origins.max() + 2 * day
        )
        raw_kw = panel.readings(sites, origins[:, None] + np.arange(-HISTORY_DAYS * day, 0))
        stuck = stuck_readings(raw_kw, day)
        # A meter that never showed anything else leaves nothing better than its one value.
        never_moved = (stuck | np.isnan(raw_kw)).all(axis=1, keepdims=True)
        power_kw = np.where(stuck & ~never_moved, np.nan, raw_kw)
        limits_kw = plausible_range(power_kw, day)
        silent = np.isnan(raw_kw[:, -day:]).all(axis=1)
        cleaned_kw = within(power_kw, limits_kw)
        return cls(panel, calendar, sites, origins, cleaned_kw, limits_kw, stuck[:, -1], silent)

    @property
    def too_short(self) -> np.ndarray:
        readings = np.isfinite(self.power_kw).sum(axis=1)
        return readings < LEAST_HISTORY_DAYS * self.panel.per_day

    def at(self, indices: np.ndarray) -> np.ndarray:
        """Each case's load at the panel's `indices`; NaN from its origin on."""
        width = self.power_kw.shape[1]
        columns = indices.reshape(len(indices), -1) - self.origins[:, None] + width
        inside = columns.clip(0, width - 1)
        values = np.take_along_axis(self.power_kw, inside, axis=1)
        values[inside != columns] = np.nan
        return values.reshape(indices.shape)


def batches(cases: int) -> list[slice]:
    """Work on a few cases at a time, so that memory does not grow with the portfolio."""
    return [slice(first, min(first + BATCH_CASES, cases)) for first in range(0, cases, BATCH_CASES)]

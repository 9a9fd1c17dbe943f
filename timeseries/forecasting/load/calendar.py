"""The wall clock and the holidays behind a stretch of a panel's time axis."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from timeseries.errors import InputError
from timeseries.forecasting.load.panel import LoadPanel
from timeseries.zones import has_holidays, holidays_of

MONDAY, FRIDAY, SATURDAY, SUNDAY = 0, 4, 5, 6


@dataclass(frozen=True, eq=False)
class Calendar:
    """Arrays over the panel's indices from `first` on. A holiday's `weekday` is Sunday."""

    first: int
    per_day: int
    wall_clock: np.ndarray
    weekday: np.ndarray
    holiday: np.ndarray

    @classmethod
    def of(cls, panel: LoadPanel, first: int, last: int) -> "Calendar":
        step = pd.Timedelta(minutes=panel.interval_minutes)
        utc = pd.date_range(panel.time_at(first), periods=last - first, freq=step)
        local = utc.tz_convert(panel.timezone).tz_localize(None)
        days_off = [
            day for year in local.year.unique() for day in _holidays(panel.country, int(year))
        ]
        holiday = local.normalize().isin(pd.to_datetime(days_off))
        wall_clock = np.asarray((local - pd.Timestamp(0)) // step)
        weekday = np.where(holiday, SUNDAY, local.weekday).astype(np.int8)
        return cls(first, panel.per_day, wall_clock, weekday, holiday)

    def slot(self, indices: np.ndarray) -> np.ndarray:
        """The interval's place in the local day."""
        return self.wall_clock[indices - self.first] % self.per_day

    def weekday_at(self, indices: np.ndarray) -> np.ndarray:
        return self.weekday[indices - self.first]

    def holiday_at(self, indices: np.ndarray) -> np.ndarray:
        return self.holiday[indices - self.first]

    def same_time_before(self, indices: np.ndarray, days: int) -> np.ndarray:
        """Adds a last axis: where the clock showed the same time 1 to `days` days earlier."""
        back = self.per_day * np.arange(1, days + 1)
        earlier = indices[..., None] - back
        wanted = self.wall_clock[indices - self.first][..., None] - back
        return earlier + wanted - self.wall_clock[earlier - self.first]


def _holidays(country: str | None, year: int) -> list[date]:
    if country and not has_holidays(country.upper()):
        raise InputError(f"No holidays are known for {country!r}. Use a code such as NL or GB-ENG.")
    return sorted(holidays_of((country or "").upper(), year))

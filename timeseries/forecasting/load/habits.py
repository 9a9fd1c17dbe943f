"""A site's usual profile, and its earlier days as departures from it.

Departures are in units of the site's own variability, so they mean the same for a flat and for a
factory. That is what lets one model serve every site.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from timeseries.forecasting.load.averages import mean
from timeseries.forecasting.load.calendar import SATURDAY
from timeseries.forecasting.load.history import HISTORY_DAYS, History

AGE_DAYS = np.arange(HISTORY_DAYS, dtype=np.float32)
HALF_LIFE_DAYS = 4
# Enough for weekdays to stand in for a site's first weekend, too little to matter after it.
UNLIKE_DAY_WEIGHT = 0.05
LEAST_SCALE_KW = 1e-3


@dataclass(frozen=True, eq=False)
class Habits:
    """Arrays of cases × steps; `lags` and `alike` add an axis of earlier days, yesterday first.

    `times`, `earlier` and `weights` begin a day before the origin: `past` and `ahead` split them.
    `surprise` is that last day's departure from the profile.
    """

    history: History
    times: np.ndarray
    earlier: np.ndarray
    weights: np.ndarray
    scale_kw: np.ndarray
    profile_kw: np.ndarray
    shape: np.ndarray
    lags: np.ndarray
    alike: np.ndarray
    surprise: np.ndarray

    @classmethod
    def of(cls, history: History, steps: int) -> "Habits":
        calendar, day = history.calendar, history.panel.per_day
        times = history.origins[:, None] + np.arange(-day, steps)
        earlier = calendar.same_time_before(times, HISTORY_DAYS)
        lags_kw = history.at(earlier)
        day_off = calendar.weekday_at(times) >= SATURDAY
        alike = (calendar.weekday_at(earlier) >= SATURDAY) == day_off[..., None]
        weights = np.maximum(alike, np.float32(UNLIKE_DAY_WEIGHT)) * fading(HALF_LIFE_DAYS)

        level_kw = mean(history.power_kw)[:, None]
        variability_kw = mean(np.abs(history.power_kw - level_kw))[:, None]
        scale_kw = np.maximum(variability_kw, np.maximum(0.02 * np.abs(level_kw), LEAST_SCALE_KW))
        usual_kw = mean(lags_kw, weights, default=level_kw)
        profile_kw = usual_kw[:, day:]
        return cls(
            history,
            times,
            earlier,
            weights,
            scale_kw,
            profile_kw,
            shape=(profile_kw - level_kw) / scale_kw,
            lags=(lags_kw[:, day:] - profile_kw[..., None]) / scale_kw[..., None],
            alike=alike[:, day:],
            surprise=(history.power_kw[:, -day:] - usual_kw[:, :day]) / scale_kw,
        )

    @property
    def per_day(self) -> int:
        return self.history.panel.per_day

    @property
    def lead_hours(self) -> np.ndarray:
        return np.arange(self.shape.shape[1]) * 24 / self.per_day

    def past(self, values: np.ndarray) -> np.ndarray:
        return values[:, : self.per_day]

    def ahead(self, values: np.ndarray) -> np.ndarray:
        return values[:, self.per_day :]

    def day_before(self, past: np.ndarray) -> np.ndarray:
        """Line the last day's values up with the steps ahead."""
        return np.nan_to_num(past[:, np.arange(self.shape.shape[1]) % self.per_day])

    def smooth(self, values: np.ndarray, hours: float = 1) -> np.ndarray:
        return gaussian_filter1d(values, hours * self.per_day / 24, axis=1, mode="nearest")

    def spread(self) -> np.ndarray:
        """How far load tends to stray at each step; the last axis is below and above."""
        sides = []
        for part in (np.minimum(self.lags, 0), np.maximum(self.lags, 0)):
            by_step = self.smooth(np.sqrt(mean(part**2, self.ahead(self.weights))))
            # A few calm days at one hour are no proof that the hour is calm.
            sides.append(by_step + 0.3 * by_step.mean(axis=1, keepdims=True) + 0.02)
        return np.stack(sides, axis=-1)


def fading(half_life_days: float) -> np.ndarray:
    return 0.5 ** (AGE_DAYS / half_life_days)

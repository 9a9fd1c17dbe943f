"""What a site would have drawn without an event."""

from dataclasses import dataclass
from datetime import date
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

DAYS_WANTED = 10
FEWEST_DAYS = 3
SCALE_RANGE = (0.8, 1.2)


class Method(StrEnum):
    MEAN_OF_10 = "mean_of_10"
    METER_BEFORE = "meter_before"
    NOMINATED = "nominated"

    @property
    def label(self) -> str:
        return self.replace("_", " ").capitalize()


@dataclass(frozen=True, eq=False)
class History:
    """One site's readings, NaN where missing or disturbed by an event."""

    days: list[date]  # like days, the most recent first
    window_kw: NDArray[np.float64]  # days × the event's intervals
    lead_in_kw: NDArray[np.float64]  # per day, over some hours before the window
    lead_in_today_kw: float
    just_before_kw: float
    nominated_kw: float


@dataclass(frozen=True, eq=False)
class Baseline:
    """`method` is the one that gave the result; None, with NaN power, if none could."""

    method: Method | None
    power_kw: NDArray[np.float64]
    days: tuple[date, ...] = ()
    scale: float = 1.0


def baseline(method: Method, history: History) -> Baseline:
    """By the contract's method, or else by the first other one that the history allows."""
    for attempt in (method, *Method):
        if attempt is Method.MEAN_OF_10:
            result = _mean_of_like_days(history)
        else:
            flat_kw = (
                history.nominated_kw if attempt is Method.NOMINATED else history.just_before_kw
            )
            result = Baseline(attempt, np.full(history.window_kw.shape[1], flat_kw))
        if not np.isnan(result.power_kw).any():
            return result
    return Baseline(None, np.full(history.window_kw.shape[1], np.nan))


def _mean_of_like_days(history: History) -> Baseline:
    used = np.flatnonzero(~np.isnan(history.window_kw).any(axis=1))[:DAYS_WANTED]
    if len(used) < FEWEST_DAYS:
        return Baseline(None, np.full(history.window_kw.shape[1], np.nan))
    usual_kw, today_kw = history.lead_in_kw[used].mean(), history.lead_in_today_kw
    scale = float(np.clip(today_kw / usual_kw, *SCALE_RANGE)) if usual_kw > 0 < today_kw else 1.0
    days = tuple(history.days[index] for index in used)
    return Baseline(Method.MEAN_OF_10, history.window_kw[used].mean(axis=0) * scale, days, scale)

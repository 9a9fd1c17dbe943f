"""What a forecast is, and how it admits to being second best."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum

import numpy as np

from timeseries.errors import InputError


class TooLittleHistoryError(InputError):
    """No model can be fitted yet. Forecasts work without one, and say so."""


class Fallback(StrEnum):
    NO_MODEL = "no_model"
    NEW_SITE = "new_site"
    STUCK_METER = "stuck_meter"
    SILENT_METER = "silent_meter"
    MISSING_WEATHER = "missing_weather"
    OUTAGE = "outage"


@dataclass(frozen=True, eq=False)
class LoadForecast:
    """Quantiles of net load, each sites × intervals, from `start`, which is also the issue time."""

    start: datetime
    interval_minutes: int
    p10_kw: np.ndarray
    p50_kw: np.ndarray
    p90_kw: np.ndarray
    fallbacks: tuple[frozenset[Fallback], ...]

    @property
    def starts(self) -> list[datetime]:
        step = timedelta(minutes=self.interval_minutes)
        return [self.start + index * step for index in range(self.p50_kw.shape[1])]


@dataclass(frozen=True, eq=False)
class PvForecast:
    """Output at the weather's intervals, as a positive figure: subtract it to get net load."""

    generation_kw: np.ndarray
    physical_kw: np.ndarray
    fallbacks: frozenset[Fallback]

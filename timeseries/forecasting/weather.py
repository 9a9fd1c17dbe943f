"""The weather at one place, as means over intervals."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from timeseries.errors import InputError

# Wide enough for any real weather, and narrow enough to catch kelvins, percents and joules.
RANGES = {
    "temperature_c": (-90, 65),
    "wind_speed_m_s": (0, 120),
    "cloud_cover": (0, 1),
    "relative_humidity": (0, 1),
    "irradiance_w_m2": (-20, 1600),
}


@dataclass(frozen=True, eq=False)
class Weather:
    """Series of one length from `start`, NaN where unknown.

    Wind is at 10 m, irradiance is global horizontal, and cloud cover and humidity are shares.
    """

    start: datetime
    interval_minutes: int
    temperature_c: np.ndarray
    wind_speed_m_s: np.ndarray
    cloud_cover: np.ndarray
    relative_humidity: np.ndarray
    irradiance_w_m2: np.ndarray

    def __post_init__(self) -> None:
        if self.start.tzinfo is None or self.interval_minutes < 1:
            raise InputError("Weather needs a start with a time zone, and a positive interval.")
        object.__setattr__(self, "start", self.start.astimezone(UTC))
        for name, (low, high) in RANGES.items():
            values = getattr(self, name)
            if values.shape != (len(self),):
                raise InputError(f"{name} must be as long as the other series.", field=name)
            if ((values < low) | (values > high)).any():
                raise InputError(f"{name} must lie from {low} to {high}.", field=name)

    @classmethod
    def of(
        cls, start: datetime, interval_minutes: int, intervals: int, **known: np.ndarray
    ) -> "Weather":
        """From those series that are known; the others are missing throughout."""
        series = {name: np.full(intervals, np.nan) for name in RANGES} | known
        return cls(start, interval_minutes, **series)

    def __len__(self) -> int:
        return len(self.temperature_c)

    def resampled(self, start: datetime, interval_minutes: int, intervals: int) -> "Weather":
        """On other intervals: the mean of what is known of each, so energy is kept."""
        offset = (start - self.start) / timedelta(minutes=1)
        old_edges = self.interval_minutes * np.arange(len(self) + 1)
        new_edges = offset + interval_minutes * np.arange(intervals + 1)

        def integral(values: np.ndarray) -> np.ndarray:
            return np.diff(np.interp(new_edges, old_edges, np.append(0, np.nancumsum(values))))

        def means(name: str) -> np.ndarray:
            values = getattr(self, name)
            known = integral(np.isfinite(values))
            return (integral(values) / np.where(known > 0, known, np.nan)).clip(*RANGES[name])

        return Weather(start, interval_minutes, **{name: means(name) for name in RANGES})

"""Correct the physical model twice: for the plant under a clear sky, then for cloud."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from timeseries.forecasting.pv.physical import Physical, simulate
from timeseries.forecasting.pv.system import PvSystem
from timeseries.forecasting.trees import Trees
from timeseries.forecasting.weather import Weather

CLEAR_BELOW = 0.1
LEAST_HOURS_PER_SKY = 30
TREE_SETTINGS = {"max_depth": 4, "eta": 0.05, "subsample": 0.7, "min_child_weight": 15}
TREE_ROUNDS = 150
# The sun can be this far below the horizon at the middle of an hour that it partly lights.
TWILIGHT_DEG = -6


@dataclass(frozen=True, eq=False)
class Stages:
    """The trees work in shares of the inverter's rating, and each stage predicts what to add.

    `informed` marks the daylight intervals that have all the weather that the trees need.
    """

    inverter_kw: float
    interval_minutes: int
    physical: Physical
    conditions: np.ndarray
    informed: np.ndarray

    @classmethod
    def of(cls, system: PvSystem, weather: Weather, names: tuple[str, ...]) -> "Stages":
        # Errors learnt from cloud cover say nothing of those from irradiance: hide other series.
        series = {name: getattr(weather, name) for name in names}
        weather = Weather.of(weather.start, weather.interval_minutes, len(weather), **series)
        physical = simulate(system, weather)
        informed = (physical.sun_elevation_deg > TWILIGHT_DEG) & ~physical.sky_unknown
        for values in series.values():
            informed &= np.isfinite(values)
        conditions = _conditions(weather, physical)
        return cls(system.inverter_kw, weather.interval_minutes, physical, conditions, informed)

    @property
    def clear(self) -> np.ndarray:
        return self.physical.cloud_cover < CLEAR_BELOW

    @property
    def modelled(self) -> np.ndarray:
        return self.physical.generation_kw / self.inverter_kw

    def hours(self, rows: np.ndarray) -> float:
        return rows.sum() * self.interval_minutes / 60

    def sound(self, generation_kw: np.ndarray) -> np.ndarray:
        """Rows to learn from: no impossible reading, and no outage (nothing in good light)."""
        share = generation_kw / self.inverter_kw
        outage = (share < 0.002) & (self.modelled > 0.15)
        return self.informed & (share > -0.05) & (share < 1.5) & ~outage

    def fit(self, generation_kw: np.ndarray, rows: np.ndarray) -> tuple[Trees | None, Trees | None]:
        def learn(so_far: np.ndarray, rows: np.ndarray) -> Trees | None:
            if self.hours(rows) < LEAST_HOURS_PER_SKY:
                return None
            error = generation_kw / self.inverter_kw - so_far
            return Trees.fit(self._table(so_far)[rows], error[rows], TREE_SETTINGS, TREE_ROUNDS)

        clear_sky = learn(self.modelled, rows & self.clear)
        return clear_sky, learn(self._apply(clear_sky, self.modelled), rows & ~self.clear)

    def corrected_kw(self, clear_sky: Trees | None, cloud: Trees | None) -> np.ndarray:
        recalibrated = self._apply(clear_sky, self.modelled)
        share = np.where(self.clear, recalibrated, self._apply(cloud, recalibrated))
        return share.clip(0, 1) * self.inverter_kw

    def _apply(self, trees: Trees | None, so_far: np.ndarray) -> np.ndarray:
        return so_far + trees.predict(self._table(so_far)) if trees else so_far

    def _table(self, so_far: np.ndarray) -> np.ndarray:
        return np.column_stack([so_far, self.conditions])


def _conditions(weather: Weather, physical: Physical) -> np.ndarray:
    """Stored corrections depend on these columns: a change needs a new model format.

    Cloud cover does not say how thick the cloud is. Air that warms and dries does.
    """
    hour = max(60 // weather.interval_minutes, 1)

    def around(values: np.ndarray, hours: int) -> np.ndarray:
        window = pd.Series(values).rolling(hours * hour, center=True, min_periods=1)
        return window.mean().to_numpy()

    def later(values: np.ndarray, hours: int) -> np.ndarray:
        series = pd.Series(values)
        return series.shift(-hours * hour).fillna(series).to_numpy()

    cloud, warmth, humidity = physical.cloud_cover, weather.temperature_c, weather.relative_humidity
    return np.column_stack(
        [
            physical.sun_azimuth_deg,
            physical.sun_elevation_deg,
            *(later(cloud, hours) for hours in (-1, 0, 1)),
            *(around(cloud, hours) for hours in (3, 9)),
            warmth,
            warmth - around(warmth, 25),
            later(warmth, 1) - later(warmth, -1),
            humidity,
            later(humidity, 1),
            later(humidity, 1) - later(humidity, -1),
        ]
    )

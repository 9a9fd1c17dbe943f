"""Correct the physical model twice: for the plant under a clear sky, then for cloud."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from timeseries.errors import InputError
from timeseries.forecasting.pv.correction import PvCorrection
from timeseries.forecasting.pv.physical import Physical, simulate
from timeseries.forecasting.pv.system import PvSystem
from timeseries.forecasting.results import Fallback, PvForecast, TooLittleHistoryError
from timeseries.forecasting.scores import score
from timeseries.forecasting.trees import Trees
from timeseries.forecasting.weather import Weather

CLEAR_BELOW = 0.1
LEAST_DAYLIGHT_HOURS, LEAST_HOURS_PER_SKY = 150, 30
TREE_SETTINGS = {"max_depth": 4, "eta": 0.05, "subsample": 0.7, "min_child_weight": 15}
TREE_ROUNDS = 150
# The sun is this far below the horizon at the middle of an hour that it partly lights.
TWILIGHT_DEG = -6


def forecast_pv(
    system: PvSystem, weather: Weather, correction: PvCorrection | None = None
) -> PvForecast:
    """Pass whole days of weather: the cloud correction looks at the hours around each interval."""
    physical = simulate(system, weather)
    inputs = _Inputs(system, weather, physical)
    fallbacks = {Fallback.MISSING_WEATHER} if physical.sky_unknown.any() else set()
    generation_kw = physical.generation_kw
    if correction and correction.helps:
        fits = inputs.usable(correction.from_irradiance)
        corrected_kw = inputs.corrected_kw(correction.clear_sky, correction.cloud)
        generation_kw = np.where(fits, corrected_kw, generation_kw)
        if (inputs.daylight & ~physical.sky_unknown & ~fits).any():
            fallbacks.add(Fallback.NO_MODEL)
    else:
        fallbacks.add(Fallback.NO_MODEL)
    return PvForecast(generation_kw, physical.generation_kw, frozenset(fallbacks))


def fit_pv(system: PvSystem, weather: Weather, generation_kw: np.ndarray) -> PvCorrection:
    """`generation_kw` is positive, at the weather's intervals, and NaN if missing or curtailed."""
    if generation_kw.shape != (len(weather),):
        raise InputError("The PV readings must be at the weather's intervals.")
    if np.nansum(generation_kw) < 0:
        raise InputError("The PV readings are negative. Give generation as a positive figure.")
    inputs = _Inputs(system, weather, simulate(system, weather))
    sound = inputs.sound(generation_kw)
    from_irradiance = bool(2 * np.isfinite(weather.irradiance_w_m2[sound]).sum() > sound.sum())
    sound &= inputs.usable(from_irradiance)
    if inputs.hours(sound) < LEAST_DAYLIGHT_HOURS:
        raise TooLittleHistoryError(
            f"A PV correction needs {LEAST_DAYLIGHT_HOURS} daylight hours of readings and weather."
        )
    # Every fourth day, so that the trial spans the seasons that the fit does.
    day = np.arange(len(weather)) * weather.interval_minutes // (24 * 60)
    held_out = sound & np.isin(day, np.unique(day[sound])[3::4])
    trial_kw = inputs.corrected_kw(*inputs.fit(generation_kw, sound & ~held_out))
    return PvCorrection(
        *inputs.fit(generation_kw, sound),
        from_irradiance,
        score(generation_kw[held_out], trial_kw[held_out]),
        score(generation_kw[held_out], inputs.physical.generation_kw[held_out]),
    )


@dataclass(frozen=True, eq=False)
class _Inputs:
    """The trees work in shares of the inverter's rating, and each predicts what to add."""

    system: PvSystem
    weather: Weather
    physical: Physical

    @property
    def daylight(self) -> np.ndarray:
        return self.physical.sun_elevation_deg > TWILIGHT_DEG

    @property
    def clear(self) -> np.ndarray:
        return self.physical.cloud_cover < CLEAR_BELOW

    @property
    def modelled(self) -> np.ndarray:
        return self.physical.generation_kw / self.system.inverter_kw

    def hours(self, mask: np.ndarray) -> float:
        return mask.sum() * self.weather.interval_minutes / 60

    def usable(self, from_irradiance: bool) -> np.ndarray:
        """Errors learnt from cloud cover say nothing of those from irradiance, and vice versa."""
        same_source = np.isfinite(self.weather.irradiance_w_m2) == from_irradiance
        return self.daylight & ~self.physical.sky_unknown & same_source

    def sound(self, generation_kw: np.ndarray) -> np.ndarray:
        """Leaves out impossible readings, and outages: nothing made in good light."""
        share = generation_kw / self.system.inverter_kw
        outage = (share < 0.002) & (self.modelled > 0.15)
        return self.daylight & (share > -0.05) & (share < 1.5) & ~outage

    def fit(self, generation_kw: np.ndarray, rows: np.ndarray) -> tuple[Trees | None, Trees | None]:
        def learn(table: np.ndarray, so_far: np.ndarray, rows: np.ndarray) -> Trees | None:
            if self.hours(rows) < LEAST_HOURS_PER_SKY:
                return None
            error = generation_kw / self.system.inverter_kw - so_far
            return Trees.fit(table[rows], error[rows], TREE_SETTINGS, TREE_ROUNDS)

        clear_sky = learn(self._table(self.modelled), self.modelled, rows & self.clear)
        recalibrated = self._step(self.modelled, clear_sky)
        return clear_sky, learn(self._table(recalibrated), recalibrated, rows & ~self.clear)

    def corrected_kw(self, clear_sky: Trees | None, cloud: Trees | None) -> np.ndarray:
        recalibrated = self._step(self.modelled, clear_sky)
        share = np.where(self.clear, recalibrated, self._step(recalibrated, cloud))
        return share.clip(0, 1) * self.system.inverter_kw

    def _step(self, so_far: np.ndarray, trees: Trees | None) -> np.ndarray:
        return so_far + trees.predict(self._table(so_far)) if trees else so_far

    def _table(self, so_far: np.ndarray) -> np.ndarray:
        """Stored corrections depend on these columns: a change needs a new model format."""
        sky, per_hour = self.physical, max(60 // self.weather.interval_minutes, 1)
        around = [uniform_filter1d(sky.cloud_cover, hours * per_hour) for hours in (3, 9)]
        sun = [sky.sun_azimuth_deg, sky.sun_elevation_deg]
        return np.column_stack([so_far, *sun, sky.cloud_cover, *around])

"""Forecast a PV plant's output, and learn its correction from its readings."""

import numpy as np

from timeseries.errors import InputError
from timeseries.forecasting.pv.correction import PvCorrection
from timeseries.forecasting.pv.physical import simulate
from timeseries.forecasting.pv.stages import Stages
from timeseries.forecasting.pv.system import PvSystem
from timeseries.forecasting.results import Fallback, PvForecast, TooLittleHistoryError
from timeseries.forecasting.scores import score
from timeseries.forecasting.weather import RANGES, Weather

LEAST_DAYLIGHT_HOURS = 150


def forecast_pv(
    system: PvSystem, weather: Weather, correction: PvCorrection | None = None
) -> PvForecast:
    """Pass whole days of weather: the corrections look at the hours around each interval."""
    physical = simulate(system, weather)
    generation_kw, uninformed = physical.generation_kw, physical.sky_unknown
    fallbacks = set()
    if correction and correction.helps:
        stages = Stages.of(system, weather, correction.weather_names)
        corrected_kw = stages.corrected_kw(correction.clear_sky, correction.cloud)
        generation_kw = np.where(stages.informed, corrected_kw, generation_kw)
        uninformed = (physical.generation_kw > 0) & ~stages.informed
    else:
        fallbacks.add(Fallback.NO_MODEL)
    if uninformed.any():
        fallbacks.add(Fallback.MISSING_WEATHER)
    return PvForecast(generation_kw, physical.generation_kw, frozenset(fallbacks))


def fit_pv(system: PvSystem, weather: Weather, generation_kw: np.ndarray) -> PvCorrection:
    """`generation_kw` is positive, at the weather's intervals, and NaN if missing or curtailed."""
    if generation_kw.shape != (len(weather),):
        raise InputError("The PV readings must be at the weather's intervals.")
    if np.nansum(generation_kw) < 0:
        raise InputError("The PV readings are negative. Give generation as a positive figure.")
    measured = np.isfinite(generation_kw)
    weather_names = tuple(
        name
        for name in RANGES
        if 2 * np.isfinite(getattr(weather, name)[measured]).sum() > measured.sum()
    )
    stages = Stages.of(system, weather, weather_names)
    sound = stages.sound(generation_kw)
    if stages.hours(sound) < LEAST_DAYLIGHT_HOURS:
        raise TooLittleHistoryError(
            f"A PV correction needs {LEAST_DAYLIGHT_HOURS} daylight hours of readings, "
            "with cloud cover or irradiance."
        )
    # Every fourth day, so that the trial spans the seasons that the fit does.
    day = np.arange(len(weather)) * weather.interval_minutes // (24 * 60)
    held_out = sound & np.isin(day, np.unique(day[sound])[3::4])
    trial_kw = stages.corrected_kw(*stages.fit(generation_kw, sound & ~held_out))
    return PvCorrection(
        *stages.fit(generation_kw, sound),
        weather_names,
        score(generation_kw[held_out], trial_kw[held_out]),
        score(generation_kw[held_out], stages.physical.generation_kw[held_out]),
    )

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
# A day that should reach this share of the rating, yet gives under this share of its energy.
BRIGHT_SHARE, OUTAGE_BELOW = 0.4, 0.6
# The share of the shortfall that is expected to last: faults are mended, and snow slides off.
OUTAGE_PERSISTENCE = 0.7


def forecast_pv(
    system: PvSystem,
    weather: Weather,
    correction: PvCorrection | None = None,
    measured_kw: np.ndarray | None = None,
) -> PvForecast:
    """Pass whole days of weather: the corrections look at the hours around each interval.

    `measured_kw` holds the readings so far, from the weather's start. If their last day shows an
    outage, the forecast after them is lowered.
    """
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
    if measured_kw is not None:
        share = _working_share(system, weather, generation_kw, measured_kw)
        if share < OUTAGE_BELOW:
            fallbacks.add(Fallback.OUTAGE)
            ahead = np.arange(len(weather)) >= len(measured_kw)
            generation_kw = generation_kw * (1 - ahead * OUTAGE_PERSISTENCE * (1 - share))
    return PvForecast(generation_kw, physical.generation_kw, frozenset(fallbacks))


def _working_share(
    system: PvSystem, weather: Weather, expected_kw: np.ndarray, measured_kw: np.ndarray
) -> float:
    """The last day's output against the expected, or 1 if it was too dull to tell."""
    if len(measured_kw) > len(weather):
        raise InputError("The weather must cover the PV readings, and the time to forecast.")
    last_day = np.arange(len(measured_kw))[-24 * 60 // weather.interval_minutes :]
    known = last_day[np.isfinite(measured_kw[last_day])]
    if expected_kw[known].max(initial=0) < BRIGHT_SHARE * min(
        system.inverter_kw, system.modules_kwp
    ):
        return 1
    return max(float(measured_kw[known].sum() / expected_kw[known].sum()), 0)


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

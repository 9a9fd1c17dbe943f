from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.timeseries.forecasting.simulated import PLANT, simulate_sky
from timeseries.errors import InputError
from timeseries.forecasting.pv.correction import PvCorrection
from timeseries.forecasting.pv.forecaster import fit_pv, forecast_pv
from timeseries.forecasting.pv.system import PvSystem
from timeseries.forecasting.results import Fallback, TooLittleHistoryError
from timeseries.forecasting.scores import score
from timeseries.forecasting.weather import Weather

EQUINOX = datetime(2025, 3, 20, tzinfo=UTC)
SKY = simulate_sky(days=60)
SEEN = np.arange(len(SKY)) < 45 * 24


def day(**series):
    return Weather.of(EQUINOX, 60, 24, **{name: np.full(24, x) for name, x in series.items()})


@pytest.fixture(scope="module")
def true_kw():
    """The plant faces further west than its papers say, and suffers more from cloud."""
    turned = replace(PLANT, azimuth_deg=220)
    return forecast_pv(turned, SKY).generation_kw * (1 - 0.4 * SKY.cloud_cover)


@pytest.fixture(scope="module")
def correction(true_kw):
    return fit_pv(PLANT, SKY, np.where(SEEN, true_kw, np.nan))


def test_sun_overhead_gives_the_rating_less_the_losses():
    flat = PvSystem(0, -5.6, modules_kwp=10, inverter_kw=10, tilt_deg=0, power_change_per_k=0)
    noon_kw = forecast_pv(flat, day(irradiance_w_m2=1000.0)).generation_kw[12]
    assert noon_kw == pytest.approx(10 * 0.86 * 0.96, rel=0.01)


def test_output_follows_the_sun_the_cloud_and_the_inverter():
    def output_kw(cloud=0.0, **change):
        return forecast_pv(replace(PLANT, **change), day(cloud_cover=cloud)).generation_kw

    assert np.flatnonzero(output_kw()).tolist() == list(range(6, 18))
    assert output_kw(azimuth_deg=90).argmax() < 11 < 12 < output_kw(azimuth_deg=270).argmax()
    assert output_kw(cloud=1.0).sum() < 0.35 * output_kw().sum()
    assert output_kw(inverter_kw=3).max() == pytest.approx(3)


def test_the_correction_learns_the_plant(true_kw, correction):
    forecast = forecast_pv(PLANT, SKY, PvCorrection.from_json(correction.to_json()))
    corrected, physical = (
        score(true_kw[~SEEN], kw[~SEEN]).rmse_kw
        for kw in (forecast.generation_kw, forecast.physical_kw)
    )
    assert corrected < 0.3 * physical
    assert not forecast.fallbacks
    assert not forecast.generation_kw[::24].any()


def test_an_outage_is_not_learnt(true_kw):
    measured_kw = true_kw.copy()
    measured_kw[10 * 24 : 30 * 24] = 0
    forecast = forecast_pv(PLANT, SKY, fit_pv(PLANT, SKY, measured_kw))
    assert forecast.generation_kw.sum() == pytest.approx(true_kw.sum(), rel=0.07)


@pytest.mark.parametrize("weather", [day(), day(irradiance_w_m2=200.0), day(cloud_cover=0.5)])
def test_without_the_weather_it_learnt_from_the_physical_model_serves(correction, weather):
    forecast = forecast_pv(PLANT, weather, correction)
    assert forecast.fallbacks == {Fallback.MISSING_WEATHER}
    assert np.array_equal(forecast.generation_kw, forecast.physical_kw)
    assert forecast.generation_kw[12] > 0


@pytest.mark.parametrize(
    ("cloud", "yesterday", "today"),
    [(0.0, 0.3, 0.51), (0.0, 0.9, 1), (0.0, np.nan, 1), (1.0, 0, 1)],
)
def test_only_a_shortfall_on_a_bright_day_carries_over(cloud, yesterday, today):
    weather = Weather.of(EQUINOX, 60, 48, cloud_cover=np.full(48, cloud))
    usual_kw = forecast_pv(PLANT, weather).generation_kw
    forecast = forecast_pv(PLANT, weather, measured_kw=yesterday * usual_kw[:24])
    assert forecast.generation_kw[24:] == pytest.approx(today * usual_kw[24:])
    assert (Fallback.OUTAGE in forecast.fallbacks) == (today < 1)


def test_a_correction_that_does_not_help_is_not_used():
    perfect_kw = forecast_pv(PLANT, SKY).generation_kw
    forecast = forecast_pv(PLANT, SKY, fit_pv(PLANT, SKY, perfect_kw))
    assert forecast.fallbacks == {Fallback.NO_MODEL}


def test_bad_input_is_named(true_kw):
    with pytest.raises(TooLittleHistoryError):
        fit_pv(PLANT, simulate_sky(days=5), true_kw[:120])
    with pytest.raises(InputError, match="positive"):
        fit_pv(PLANT, SKY, -true_kw)
    with pytest.raises(InputError, match="cloud_cover must lie from 0 to 1"):
        day(cloud_cover=80.0)
    with pytest.raises(InputError, match="tilt_deg"):
        replace(PLANT, tilt_deg=np.nan)


def test_weather_resamples_by_overlap():
    hourly = Weather.of(EQUINOX, 60, 3, irradiance_w_m2=np.array([100, 300, np.nan]))
    halves = hourly.resampled(EQUINOX + timedelta(minutes=15), 30, 7)
    np.testing.assert_allclose(halves.irradiance_w_m2, [100, 200, 300, 300, *[np.nan] * 3])

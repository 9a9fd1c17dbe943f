from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.timeseries.forecasting.simulated import NOISE, START, ZONE, simulate
from timeseries.errors import InputError
from timeseries.forecasting.load import sample
from timeseries.forecasting.load.fitting import fit_load
from timeseries.forecasting.load.forecaster import forecast_load
from timeseries.forecasting.load.panel import Horizon, LoadPanel
from timeseries.forecasting.load.totals import total_load
from timeseries.forecasting.results import Fallback, TooLittleHistoryError

ORIGIN = 36 * 24
ISSUED = START + timedelta(days=36)
TOMORROW = np.s_[:, ORIGIN : ORIGIN + 24]


def relative_error(forecast_kw, truth_kw):
    return np.abs(forecast_kw - truth_kw).mean(axis=-1) / np.abs(truth_kw).mean(axis=-1)


def test_a_model_serves_sites_that_it_never_saw(load_model):
    panel, truth_kw = simulate(sites=140, seed=1)
    forecasts = [forecast_load(panel, load_model, ISSUED + timedelta(days=n)) for n in range(6)]
    p10, p50, p90 = (
        np.hstack([getattr(one, name) for one in forecasts])
        for name in ("p10_kw", "p50_kw", "p90_kw")
    )
    assert relative_error(p50, truth_kw[:, ORIGIN:]).max() < NOISE / 3
    actual_kw = panel.power_kw[:, ORIGIN:]
    assert 0.72 < np.mean((p10 <= actual_kw) & (actual_kw <= p90)) < 0.9
    assert not any(forecasts[0].fallbacks)


@pytest.mark.parametrize(
    ("day", "hours"), [((2025, 3, 30), 23), ((2025, 3, 31), 24), ((2025, 10, 26), 25)]
)
def test_forecasts_follow_the_wall_clock_across_its_changes(load_model, day, hours):
    midnight = datetime(*day, tzinfo=ZoneInfo(ZONE))
    panel, _ = simulate(start=midnight.astimezone(UTC) - timedelta(days=35))
    forecast = forecast_load(panel, load_model, midnight)
    assert forecast.p50_kw.shape == (6, hours)
    assert forecast.starts[forecast.p50_kw[0].argmax()].astimezone(midnight.tzinfo).hour == 18


@pytest.mark.parametrize("minutes", [15, 30])
def test_two_hours_ahead_picks_up_the_latest_readings(minutes):
    panel, truth_kw = simulate(sites=1, days=20, minutes=minutes)
    drift_kw = np.sin(np.arange(panel.intervals) * minutes / 433) * 1.5
    panel = replace(panel, power_kw=panel.power_kw + drift_kw)
    model = fit_load(panel, Horizon.TWO_HOURS, until=START + timedelta(days=18))
    origin = panel.index_of(START + timedelta(days=19, hours=7))
    forecast = forecast_load(panel, model, panel.time_at(origin))
    expected_kw = (truth_kw + drift_kw)[:, origin : origin + 120 // minutes]
    assert forecast.p50_kw == pytest.approx(expected_kw, abs=0.3)


def test_a_holiday_is_forecast_like_a_day_off():
    whit_monday = datetime(2025, 6, 9, tzinfo=ZoneInfo(ZONE))
    panel, _ = simulate(sites=1, days=21, start=whit_monday - timedelta(days=21))
    noon_kw = [
        forecast_load(replace(panel, country=country), Horizon.DAY_AHEAD, whit_monday).p50_kw[0, 12]
        for country in (None, "NL")
    ]
    assert noon_kw[0] - noon_kw[1] == pytest.approx(1, abs=0.35)


def test_exporting_sites_are_forecast_below_zero(load_model):
    panel, truth_kw = simulate(sites=1, seed=2)
    forecast = forecast_load(replace(panel, power_kw=panel.power_kw - 10), load_model, ISSUED)
    assert forecast.p50_kw == pytest.approx(truth_kw[TOMORROW] - 10, abs=0.3)


def test_past_events_leave_no_trace_in_model_or_forecast():
    panel, _ = simulate(sites=2, days=16)
    in_event = np.zeros(panel.power_kw.shape, bool)
    in_event[:, 18::48] = True
    masked = replace(panel, in_event=in_event)
    shed = replace(masked, power_kw=np.where(in_event, 0, panel.power_kw))
    first, second = (forecast_load(one, fit_load(one), one.end) for one in (masked, shed))
    assert np.array_equal(first.p50_kw, second.p50_kw)


def test_gaps_and_spikes_barely_move_a_forecast(load_model):
    panel, truth_kw = simulate(sites=3, seed=3)
    panel.power_kw[0, ORIGIN - 5] = 99_999
    panel.power_kw[1, ORIGIN - 100 : ORIGIN - 10] = np.nan
    panel.power_kw[2, ORIGIN - 1] = np.inf
    forecast = forecast_load(panel, load_model, ISSUED)
    assert relative_error(forecast.p50_kw, truth_kw[TOMORROW]).max() < 0.07


def test_each_site_falls_back_on_its_own_and_says_so(load_model):
    panel, truth_kw = simulate(seed=4)
    power_kw = panel.power_kw
    power_kw[1, : ORIGIN - 48] = np.nan
    power_kw[2, ORIGIN - 30 :] = 500
    power_kw[3, ORIGIN - 120 :] = 0
    power_kw[4, ORIGIN - 30 :] = np.nan
    power_kw[5] = np.nan
    forecast = forecast_load(panel, load_model, ISSUED)
    assert forecast.fallbacks == (
        set(),
        {Fallback.NEW_SITE},
        {Fallback.STUCK_METER},
        {Fallback.STUCK_METER},
        {Fallback.SILENT_METER},
        {Fallback.NEW_SITE, Fallback.SILENT_METER},
    )
    assert relative_error(forecast.p50_kw, truth_kw[TOMORROW])[:5].max() < 0.25
    assert forecast.p50_kw[5].argmax() == 18


def test_a_weekend_at_zero_is_not_a_stuck_meter(load_model):
    panel, _ = simulate(sites=1)
    panel.power_kw[0, ORIGIN - 60 :] = 0
    assert forecast_load(panel, load_model, ISSUED).fallbacks == (set(),)


@pytest.mark.parametrize("known_until", [None, ORIGIN])
def test_missing_weather_widens_the_band(load_model, known_until):
    panel, truth_kw = simulate(seed=5)
    temperature_c = known_until and panel.temperature_c[:known_until]
    blind = forecast_load(replace(panel, temperature_c=temperature_c), load_model, ISSUED)
    informed = forecast_load(panel, load_model, ISSUED)
    assert set(blind.fallbacks) == {frozenset({Fallback.MISSING_WEATHER})}
    assert (blind.p90_kw - blind.p10_kw).sum() > 1.5 * (informed.p90_kw - informed.p10_kw).sum()
    assert relative_error(blind.p50_kw, truth_kw[TOMORROW]).max() < 0.25


def test_before_any_model_the_profile_serves():
    panel, _ = simulate(sites=2, days=6)
    with pytest.raises(TooLittleHistoryError, match="10 days"):
        fit_load(panel)
    panel.power_kw[1] = np.nan
    forecast = forecast_load(panel, Horizon.DAY_AHEAD, panel.end)
    assert forecast.fallbacks[0] == {Fallback.NO_MODEL}
    assert forecast.p50_kw[0].argmax() == 18
    assert np.isnan(forecast.p50_kw[1]).all()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0, 0.99), st.sampled_from([0, 1e-4, 1, -1, 1e5]))
def test_quantiles_are_finite_and_ordered_whatever_the_readings(load_model, seed, gaps, size):
    random = np.random.default_rng(seed)
    power_kw = size * random.standard_cauchy((3, ORIGIN)).round()
    power_kw[random.random(power_kw.shape) < gaps] = np.nan
    forecast = forecast_load(LoadPanel(START, 60, power_kw, ZONE), load_model, ISSUED)
    quantiles_kw = np.stack([forecast.p10_kw, forecast.p50_kw, forecast.p90_kw])
    assert np.isfinite(quantiles_kw).all()
    assert (np.diff(quantiles_kw, axis=0) >= 0).all()


def test_the_training_sample_is_capped(monkeypatch):
    monkeypatch.setattr(sample, "MOST_ROWS", 2_400)
    panel, _ = simulate(sites=300)
    assert sample.draw_sample(panel, Horizon.DAY_AHEAD).target.size == 2_400


def test_totals_bridge_a_small_member_but_not_a_large_one():
    power_kw = np.tile([[1.0], [9.0], [5.0]], 48)
    power_kw[0, 3] = power_kw[1, 4] = np.nan
    totals = total_load(LoadPanel(START, 60, power_kw), np.array([0, 0, 1]), groups=3)
    expected = [[10, 10, np.nan], [5, 5, 5], [np.nan] * 3]
    np.testing.assert_allclose(totals.power_kw[:, 2:5], expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"interval_minutes": 5}, "15, 30 or 60"),
        ({"interval_minutes": 30}, "model is for intervals of 60"),
        ({"timezone": "Mars/Base"}, "Unknown time zone"),
        ({"country": "XX"}, "No holidays"),
        ({"country": "NL-XX"}, "No holidays"),
        ({"start": datetime(2025, 1, 1)}, "needs a time zone"),
        ({"start": START + timedelta(minutes=7)}, "No interval"),
        ({"in_event": np.zeros(3, bool)}, "event mask"),
        ({"temperature_c": np.zeros((2, 9))}, "one row"),
    ],
)
def test_bad_input_is_named(load_model, change, message):
    with pytest.raises(InputError, match=message):
        forecast_load(replace(simulate()[0], **change), load_model, ISSUED)

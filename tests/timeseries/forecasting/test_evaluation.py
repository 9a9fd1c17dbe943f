from dataclasses import astuple, replace
from datetime import timedelta

import numpy as np
import pytest

from tests.timeseries.forecasting.simulated import START, simulate
from timeseries.errors import InputError
from timeseries.forecasting.load.evaluation import backtest, challenge
from timeseries.forecasting.load.panel import Horizon
from timeseries.forecasting.scores import score


def test_scores_match_a_worked_example():
    actual, forecast = np.array([10, -10, 0, np.nan]), np.array([12, -6, 0, 5])
    scores = score(actual, forecast, (forecast - 3, forecast + 3))
    smape = 100 * (2 / 11 + 4 / 8) / 3
    assert astuple(scores) == pytest.approx((3, (20 / 3) ** 0.5, 30, smape, 30, 200 / 3))


def test_a_percentage_of_nothing_is_none():
    assert score(np.zeros(2), np.ones(2)).wape_percent is None


@pytest.mark.parametrize("horizon", [Horizon.DAY_AHEAD, Horizon.TWO_HOURS])
def test_a_backtest_cannot_see_the_future(horizon):
    panel, _ = simulate(sites=1, days=16)
    cut = 14 * 24
    power_kw, temperature_c = panel.power_kw.copy(), panel.temperature_c.copy()
    power_kw[:, cut:] *= 3
    temperature_c[cut + 24 :] += 20
    changed = replace(panel, power_kw=power_kw, temperature_c=temperature_c)
    runs = (backtest(one, 3, horizon, refit_days=1).forecasts for one in (panel, changed))
    for before, after in zip(*runs, strict=True):
        same = all(
            np.array_equal(getattr(before, name), getattr(after, name))
            for name in ("p10_kw", "p50_kw", "p90_kw")
        )
        assert same == (before.start <= panel.time_at(cut))


def test_a_backtest_ends_with_the_last_whole_day_of_readings():
    panel, _ = simulate(sites=1, days=9)
    panel.power_kw[:, -30:] = np.nan
    starts = backtest(panel, 2).starts
    assert (starts[0], len(starts)) == (START + timedelta(days=5), 48)
    with pytest.raises(InputError, match="at most 4 whole days"):
        backtest(panel, 5)


def test_a_challenger_replaces_a_worse_champion(load_model):
    coefficients = -load_model.blend.coefficients
    champion = replace(load_model, blend=replace(load_model.blend, coefficients=coefficients))
    verdict = challenge(simulate()[0], champion)
    assert verdict.replaced
    assert verdict.model.fitted_until == START + timedelta(days=35)
    assert verdict.champion.intervals == verdict.challenger.intervals == 6 * 7 * 24


def test_a_champion_stays_against_a_challenger_fitted_on_bad_weather(load_model):
    panel, _ = simulate()
    panel.temperature_c[: 35 * 24] = np.random.default_rng(0).normal(6, 3, 35 * 24)
    verdict = challenge(panel, load_model)
    assert verdict.model is load_model
    assert verdict.champion.wape_percent < verdict.challenger.wape_percent


def test_no_trial_runs_on_days_that_the_champion_has_seen(load_model):
    verdict = challenge(simulate(days=41)[0], load_model)
    assert (verdict.model, verdict.challenger) == (load_model, None)

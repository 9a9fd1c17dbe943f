import numpy as np
import pytest

from timeseries.forecasting.flexibility.like_days import Band, quantile_kw
from timeseries.forecasting.flexibility.pool import Runs


@pytest.mark.parametrize("days", [3, 5, 9, 20])
def test_the_next_day_passes_the_low_quantile_nine_times_in_ten(days):
    power_kw = np.random.default_rng(days).normal(100, 10, (4000, days + 1, 1))
    band = Band.of_days(power_kw[:, 1:])
    assert 0.85 < (power_kw[:, 0] >= band.p10_kw).mean() < 0.95
    assert 0.85 < (power_kw[:, 0] <= band.p90_kw).mean() < 0.95


def test_quantiles_skip_gaps_as_numpy_does():
    random = np.random.default_rng(0)
    power_kw = np.where(random.random((50, 30)) < 0.3, np.nan, random.random((50, 30)))
    assert quantile_kw(power_kw, 0.75) == pytest.approx(np.nanquantile(power_kw, 0.75, axis=1))
    assert np.isnan(quantile_kw(np.full((1, 5), np.nan), 0.1)).all()


@pytest.mark.parametrize("cars", [20, 200])
def test_a_pool_is_there_nine_times_in_ten_though_its_cars_share_their_evenings(cars):
    random, met = np.random.default_rng(cars), []
    for _ in range(300):
        chance = random.uniform(0.1, 0.4, (cars, 1, 1)) * random.uniform(0.6, 1.4, (1, 21, 1))
        drawn_kw = 7.0 * (random.random(chance.shape) < chance)
        firm_kw = Runs(drawn_kw[:, 1:], np.zeros((cars, 20, 1), bool)).parts_kw().sum()
        met.append((drawn_kw[:, 0].sum() >= firm_kw - 1e-9, firm_kw / (7 * 0.25 * cars)))
    share_met, share_of_mean = np.mean(met, axis=0)
    assert 0.86 < share_met < 0.97
    assert share_of_mean > 0.35


def test_a_day_on_which_the_pool_was_called_says_nothing_of_it():
    drawn_kw = np.tile(7.0 * np.eye(5), (1, 2))[:, :, None]
    was_called = (drawn_kw > 0) & (np.arange(10) < 3)[:, None]
    runs = Runs(np.where(was_called, np.nan, drawn_kw), was_called)
    assert runs.parts_kw().sum() == pytest.approx(7, rel=0.3)

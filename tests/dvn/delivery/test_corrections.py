import numpy as np
import pytest
from sklearn.cluster import KMeans

from dvn.delivery.corrections import base_load_kw, correct, jitter_kw

DAY_KW = np.array([[2.0] * 24 + [9.0] * 12 + [2.0] * 12])


def test_the_base_load_is_the_lower_centre_that_k_means_finds():
    random = np.random.default_rng(0)
    power_kw = random.normal(3, 1, (4, 40)) + 8 * (random.random((4, 40)) < 0.3)
    power_kw[:, ::7] = np.nan
    centres = [
        KMeans(2, random_state=0).fit(row[~np.isnan(row), None]).cluster_centers_.min()
        for row in power_kw
    ]
    assert base_load_kw(power_kw) == pytest.approx(centres)


def test_a_higher_base_load_moves_the_forecast_though_the_peak_came_at_another_time():
    correction = correct(DAY_KW, np.roll(DAY_KW, -20) + 1.5)
    assert correction.offset_kw == pytest.approx([1.5], abs=0.1)


def test_a_lasting_change_counts_and_a_spike_hardly_does():
    lasting, spike = DAY_KW.copy(), DAY_KW.copy()
    lasting[0, -12:] += 6
    spike[0, -1] += 6
    offset_kw = correct(np.vstack([DAY_KW, DAY_KW]), np.vstack([lasting, spike])).offset_kw
    assert offset_kw[0] > 4.5
    assert offset_kw[1] < 0.4


def test_too_few_readings_change_nothing():
    metered_kw = np.where(np.arange(48) < 3, 50, np.nan)[None, :]
    assert correct(DAY_KW, metered_kw).offset_kw == [0]
    assert correct(DAY_KW[:, :0], DAY_KW[:, :0]).offset_kw == [0]


def test_noise_is_told_from_a_trend():
    noisy_kw = np.linspace(0, 100, 2000) + np.random.default_rng(0).normal(0, 2, 2000)
    assert jitter_kw(noisy_kw[None, :]) == pytest.approx([2], rel=0.06)

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from timeseries.baselines import RULES, Caveat, History, Method, Verdict, accuracy, baseline

# The most recent day first.
LOADS_KW = [50, 10, 40, 20, 30, 100, 60, 90, 70, 130, 999]


def history(loads_kw=LOADS_KW, lead_in_kw=10.0, just_before_kw=10.0, **rest):
    days = [date(2030, 6, 30) - timedelta(ago) for ago in range(len(loads_kw))]
    window_kw = np.array([[kw, kw] for kw in loads_kw], float).reshape(-1, 2)
    return History(
        days, window_kw, np.full((len(days), 2), 10.0), lead_in_kw, just_before_kw, **rest
    )


@pytest.mark.parametrize(
    ("method", "lead_in_kw", "expected_kw"),
    [
        (Method.MEAN_OF_10, 10, 60),
        (Method.MEAN_OF_10, 11, 66),
        (Method.MEAN_OF_10, 50, 72),
        (Method.MEAN_OF_10, 1, 48),
        (Method.HIGH_4_OF_5, 10, 35),
        (Method.HIGH_4_OF_5, 7, 32),
        (Method.HIGH_5_OF_10, 50, 90),
        (Method.MIDDLE_8_OF_10, 50, 57.5),
        (Method.METER_BEFORE, 50, 10),
        (Method.NOMINATED, 50, 7),
        (Method.FORECAST, 50, 8),
    ],
)
def test_each_method_against_a_worked_example(method, lead_in_kw, expected_kw):
    result = baseline(method, history(lead_in_kw=lead_in_kw, nominated_kw=7, forecast_kw=[8, 8]))
    assert (result.method, *result.power_kw) == (method, *[pytest.approx(expected_kw)] * 2)


def test_every_day_that_was_passed_over_says_why():
    past = history([50, np.nan, 40, 20, 30, 100, 60, 90, 70])
    past = replace(past, barred={past.days[0]: Verdict.EVENT, past.days[3]: Verdict.HOLIDAY})
    result = baseline(Method.HIGH_4_OF_5, past)
    assert " ".join(result.days.values()) == "event incomplete used holiday low used used used"
    assert (result.power_kw[0], result.caveats) == (72.5, ())


@pytest.mark.parametrize(
    ("past", "method", "caveat"),
    [
        (history(LOADS_KW[:4]), Method.MEAN_OF_10, Caveat.FEW_DAYS),
        (history(lead_in_kw=np.nan), Method.MEAN_OF_10, Caveat.NOT_ADJUSTED),
        (history(lead_in_kw=-3), Method.MEAN_OF_10, Caveat.NOT_ADJUSTED),
        (history(lead_in_kw=13), Method.MEAN_OF_10, Caveat.INFLATED),
        (history(just_before_kw=13), Method.MEAN_OF_10, Caveat.INFLATED),
        (history(LOADS_KW[:2]), Method.METER_BEFORE, Caveat.OTHER_METHOD),
        (history([], just_before_kw=np.nan), None, Caveat.NO_BASELINE),
    ],
)
def test_doubts_are_stated(past, method, caveat):
    result = baseline(Method.MEAN_OF_10, past)
    assert (result.method, result.caveats) == (method, (caveat,))


def test_a_site_that_always_varies_is_not_suspected():
    past = history(lead_in_kw=18)
    past.before_kw[::2] = 2
    assert baseline(Method.MEAN_OF_10, past).caveats == ()


@given(st.lists(st.integers(-500, 500), min_size=3, max_size=14), st.sampled_from(list(RULES)))
def test_an_unadjusted_baseline_is_the_mean_of_the_days_that_it_names(loads_kw, method):
    result = baseline(method, history(loads_kw))
    used = [kw for kw, day in zip(loads_kw, result.days.values(), strict=False) if day == "used"]
    assert result.power_kw[0] == pytest.approx(sum(used) / len(used))


def test_bias_and_relative_rmse():
    actual_kw = np.array([[100.0, 100], [100, np.nan]])
    result = accuracy(np.array([[107.0, 99], [0, 0]]), actual_kw)
    assert (result.windows, result.bias_percent, result.rrmse_percent) == (1, 3, 5)
    assert accuracy(actual_kw * 0, actual_kw * 0) is None

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from timeseries.baselines import Caveat, Method
from timeseries.baselines.auto import choose_recipes
from timeseries.baselines.errors import accuracy, error_of_each, error_of_sum
from timeseries.baselines.estimates import baselines
from timeseries.baselines.history import History
from timeseries.baselines.methods import CHOICES, RULES

# The most recent day first.
LOADS_KW = [50, 10, 40, 20, 30, 100, 60, 90, 70, 130, 999]
FRIDAY, SUNDAY = date(2030, 6, 28), date(2030, 6, 30)


def like_days(today=FRIDAY):
    days = (today - timedelta(ago) for ago in range(57))
    return [day for day in days if (day.weekday() < 5) == (today.weekday() < 5)]


def sites(mean_kw, lead_in_kw, today=FRIDAY):
    """From sites × days, of which the first is the event's."""
    mean_kw, lead_in_kw = np.array(mean_kw, float, ndmin=2), np.array(lead_in_kw, float, ndmin=2)
    window_kw, days = np.repeat(mean_kw[..., None], 2, axis=2), mean_kw.shape[1]
    return History(
        like_days(today)[:days],
        np.zeros(days, bool),
        np.full(2, 0.25),
        window_kw,
        lead_in_kw,
        lead_in_kw.copy(),
        np.zeros(mean_kw.shape, bool),
        np.full(len(mean_kw), np.nan),
        window_kw * np.nan,
    )


def history(
    loads_kw=LOADS_KW, lead_in_kw=10, just_before_kw=10, nominated_kw=None, forecast_kw=None
):
    past = sites([np.nan, *loads_kw], [lead_in_kw, *[10] * len(loads_kw)])
    past.just_before_kw[0, 0] = just_before_kw
    past.nominated_kw[0], past.forecast_kw[0, 0] = nominated_kw, forecast_kw
    return past


def baseline(method, past):
    return baselines([method], past)[0]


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
    past.had_event[0, 1] = past.is_holiday[4] = True
    result = baseline(Method.HIGH_4_OF_5, past)
    assert (
        " ".join(result.verdicts().values()) == "event incomplete used holiday low used used used"
    )
    assert (result.power_kw[0], result.caveats) == (72.5, ())


@pytest.mark.parametrize(
    ("past", "method", "caveat"),
    [
        (history(LOADS_KW[:4]), Method.MEAN_OF_10, Caveat.FEW_DAYS),
        (history(lead_in_kw=np.nan), Method.MEAN_OF_10, Caveat.NOT_ADJUSTED),
        (history(lead_in_kw=13), Method.MEAN_OF_10, Caveat.INFLATED),
        (history(lead_in_kw=9), Method.MEAN_OF_10, Caveat.DEFLATED),
        (history(LOADS_KW[:2]), Method.METER_BEFORE, Caveat.OTHER_METHOD),
        (history([], just_before_kw=np.nan), None, Caveat.NO_BASELINE),
    ],
)
def test_doubts_are_stated(past, method, caveat):
    result = baseline(Method.MEAN_OF_10, past)
    assert (result.method, result.caveats) == (method, (caveat,))


def test_a_site_that_always_varies_is_not_suspected():
    past = history(lead_in_kw=18)
    past.lead_in_kw[0, 1::2] = 2
    assert baseline(Method.MEAN_OF_10, past).caveats == ()


@given(st.lists(st.integers(-500, 500), min_size=3, max_size=14), st.sampled_from(list(RULES)))
def test_an_unadjusted_baseline_is_the_mean_of_the_days_that_it_names(loads_kw, method):
    result = baseline(method, history(loads_kw))
    used = [
        kw for kw, day in zip(loads_kw, result.verdicts().values(), strict=False) if day == "used"
    ]
    assert result.power_kw[0] == pytest.approx(sum(used) / len(used))


def test_a_site_that_feeds_in_is_not_scaled():
    assert Caveat.NOT_ADJUSTED in baseline(Method.MEAN_OF_10, history(lead_in_kw=-3)).caveats


def test_the_last_quarter_hour_is_suspected_where_it_is_the_baseline():
    assert baseline(Method.METER_BEFORE, history(just_before_kw=13)).caveats == (Caveat.INFLATED,)


@pytest.mark.parametrize("method", [*RULES, Method.METER_BEFORE])
def test_a_trial_is_the_baseline_that_an_event_on_that_day_would_have_had(method):
    random = np.random.default_rng(0)
    mean_kw, lead_in_kw = random.uniform(50, 150, (2, 30))
    mean_kw[[3, 8]] = np.nan
    trials_kw = baseline(method, sites(mean_kw, lead_in_kw)).trials_kw
    for day in (1, 2, 5, 12):
        then = baseline(method, sites(mean_kw[day:], lead_in_kw[day:], like_days()[day]))
        assert trials_kw[day] == pytest.approx(then.power_kw[0] - mean_kw[day])
    assert np.isnan(trials_kw[[0, 3, 8]]).all()


@pytest.mark.parametrize("days", [6, 41])
def test_about_nineteen_days_in_twenty_stay_within_the_error(days):
    mean_kw, lead_in_kw = np.random.default_rng(1).normal(100, 10, (2, 1500, days))
    results = baselines([Method.AUTO] * len(mean_kw), sites(mean_kw, lead_in_kw))
    missed_kw = [
        abs(result.power_kw[0] - kw) for result, kw in zip(results, mean_kw[:, 0], strict=True)
    ]
    assert 0.93 < np.mean(np.less(missed_kw, [result.error_kw for result in results])) < 0.98
    assert np.mean([bool(result.caveats) for result in results]) < (0.02 if days > 10 else 0.08)


def test_the_error_is_students_bound_and_needs_three_days():
    # The table of Student's t gives 3.182 for three degrees of freedom.
    errors = error_of_each(np.array([[2, -2, 2, np.nan], [2, -2, np.nan, np.nan]]))
    assert errors.tolist() == pytest.approx([6.364, np.nan], abs=0.001, nan_ok=True)


@pytest.mark.parametrize("shared", [0, 1, 3])
def test_a_groups_error_is_that_of_its_sum_even_if_each_site_lacks_other_days(shared):
    random = np.random.default_rng(2)
    trials = random.normal(0, 1, (20, 400)) + shared * random.normal(0, 1, 400)
    (summed,) = error_of_each(trials.sum(axis=0, keepdims=True))
    assert error_of_sum(trials) == pytest.approx(summed)
    trials[random.random(trials.shape) < 0.3] = np.nan
    assert error_of_sum(trials) == pytest.approx(summed, rel=0.1)


def test_auto_learns_whether_the_morning_tells_of_the_evening():
    weather_kw, noise_kw, other_kw = np.random.default_rng(3).normal(0, 10, (3, 41))
    past = sites(
        [100 + weather_kw + noise_kw / 10, 100 + noise_kw / 5], [80 + weather_kw, 80 + other_kw]
    )
    assert [name.split("_")[-1] for name in choose_recipes(past)] == ["adjusted", "unadjusted"]


def test_auto_does_not_take_saturdays_for_the_sundays_of_a_shop():
    mean_kw = [60 if day.weekday() == 5 else 10 for day in like_days(SUNDAY)]
    result = baseline(Method.AUTO, sites(mean_kw, [5] * len(mean_kw), SUNDAY))
    assert ("same_weekday" in result.recipe, *result.power_kw) == (True, 10, 10)


def test_the_last_week_has_no_say_in_the_choice():
    mean_kw, lead_in_kw = np.random.default_rng(4).normal(100, 10, (2, 200, 41))
    chosen = choose_recipes(sites(mean_kw, lead_in_kw))
    mean_kw[:, :6], lead_in_kw[:, :6] = np.nan, 0
    assert choose_recipes(sites(mean_kw, lead_in_kw)) == chosen
    assert len(set(chosen)) > 3


@pytest.mark.parametrize(("sign", "caveat"), [(1, Caveat.INFLATED), (-1, Caveat.DEFLATED)])
def test_autos_adjustment_stays_within_the_usual_spread(sign, caveat):
    usual_kw = np.array([0, *[99, 101] * 20])
    past = sites(usual_kw, [100 + sign * 50, *usual_kw[1:]])
    (result,) = baselines([Method.AUTO], past, ["mean_of_10_adjusted"])
    assert result.power_kw[0] == pytest.approx(100 + sign * 2 * np.std(usual_kw[1:], ddof=1))
    assert result.caveats == (caveat,)


@pytest.mark.parametrize("direction", [-1, 0, 1])
@pytest.mark.parametrize("sign", [-1, 1])
def test_an_unusual_lead_in_counts_in_full_only_where_it_would_pass_for_delivery(direction, sign):
    past = replace(
        sites([np.nan, *[200] * 40], [100 + sign * 50, *[100] * 40]), direction=direction
    )
    chosen, stored = (
        baselines([Method.AUTO], past, [name])[0] for name in (None, "mean_of_10_half_adjusted")
    )
    moved_kw = 50 * (direction == sign)
    assert (chosen.power_kw[0], chosen.error_kw) == (200 + sign * moved_kw, moved_kw)
    assert (stored.power_kw[0], stored.error_kw) == (200, 0)


def test_an_unusual_lead_in_lowers_a_smaller_load_only_in_proportion():
    shut = replace(sites([np.nan, *[100] * 40], [40, *[400] * 40]), direction=-1)
    assert baseline(Method.AUTO, shut).power_kw[0] == pytest.approx(10)


def test_a_few_days_cannot_tell_what_is_an_unusual_lead_in():
    def after(days):
        past = replace(sites([np.nan, *[200] * days], [50, *[100] * days]), direction=-1)
        return baseline(Method.AUTO, past).power_kw[0]

    assert (after(4), after(5)) == (200, 150)


def test_auto_makes_up_a_third_of_its_latest_misses():
    # On a load that rises by 3 kW a day, the mean of five days is 9 kW behind.
    past = sites(200 - 3 * np.arange(30), np.full(30, np.nan))
    following, stored = (
        baselines([Method.AUTO], past, [name])[0]
        for name in ("following_mean_of_5_adjusted", "mean_of_5_adjusted")
    )
    assert (following.power_kw[0], following.trend_kw, following.trials_kw[4]) == (194, 3, -6)
    assert (stored.power_kw[0], stored.trend_kw, stored.trials_kw[4]) == (191, 0, -9)


@pytest.mark.parametrize("recipe", CHOICES)
def test_a_recipes_trial_knows_nothing_of_later_days(recipe):
    mean_kw, lead_in_kw = 100 + 10 * np.random.default_rng(5).standard_t(2, (2, 36))
    mean_kw[[3, 8]], lead_in_kw[5] = np.nan, 0

    def on(day):
        past = replace(sites(mean_kw[day:], lead_in_kw[day:], like_days()[day]), direction=-1)
        return baselines([Method.AUTO], past, [recipe])[0]

    for day in (1, 2, 5, 12):
        assert on(0).trials_kw[day] == pytest.approx(on(day).power_kw[0] - mean_kw[day])


def test_auto_never_falls_back_on_the_meter_before():
    assert baseline(Method.AUTO, history([])).method is None
    assert baseline(Method.AUTO, history([], nominated_kw=7)).power_kw[0] == 7
    assert baseline(Method.AUTO, history([30])).caveats == (Caveat.FEW_DAYS,)


def test_bias_and_relative_rmse():
    actual_kw = np.array([[100.0, 100], [100, np.nan]])
    result = accuracy(np.array([[107.0, 99], [0, 0]]), actual_kw)
    assert (result.windows, result.bias_percent, result.rrmse_percent) == (1, 3, 5)
    assert accuracy(actual_kw * 0, actual_kw * 0) is None

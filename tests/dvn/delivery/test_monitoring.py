import numpy as np
import pytest

from dvn.delivery.monitoring import Conduct, Period, Sites, assess


def judge(given_kw, asked_kw=10.0, noise_kw=0.0, lag=0, direction=-1.0, error_kw=0.0):
    """One site in a node of its own, which was asked for 10 kW in the end."""
    ones, count = np.ones(1), len(given_kw)

    def period(kw):
        each = direction * np.ones(len(kw))
        return Period(
            abs(each) / 60, each, 10 * each, 10 * each, each * [kw], np.zeros((1, len(kw)))
        )

    no = ones == 0
    site = Sites(
        ones, noise_kw * ones, error_kw * ones, 0.9 * ones, ones, np.array([lag]), no, no, no
    )
    past = period(np.broadcast_to(asked_kw, count))
    return assess(site, past, direction * np.array([given_kw], dtype=float), period([10.0]))


@pytest.mark.parametrize("direction", [-1.0, 1.0])
def test_a_site_that_stops_leaves_its_whole_setpoint_open(direction):
    found = judge([10, 10, 0], direction=direction)
    assert (found.conduct, found.failed_in, found.gap_kw) == ([Conduct.SHORT], [2], [10])


def test_a_weak_site_is_counted_on_for_what_it_gives_times_its_reliability():
    assert judge([5] * 4).gap_kw == pytest.approx([10 - 5 * 0.9])


def test_a_failure_that_one_reading_hides_in_noise_shows_in_several():
    assert judge([10, 10, 10, 10, 0], noise_kw=3).gap_kw == [0]
    assert judge([0] * 5, noise_kw=3).conduct == [Conduct.SHORT]


def test_a_site_has_time_to_follow_a_setpoint_that_it_had_no_notice_of():
    assert judge([0, 0, 0], asked_kw=[0, 10, 10], lag=2).gap_kw == [0]
    assert judge([0, 0, 0, 0], asked_kw=[0, 10, 10, 10], lag=2).gap_kw == [10]


def test_the_total_is_held_though_no_site_breaks_its_own_rule():
    sagging, eager = judge([9] * 5), judge([14] * 5)
    assert (sagging.conduct, sagging.gap_kw) == ([Conduct.FOLLOWING], [1])
    assert -4 < eager.gap_kw[0] < -3
    assert judge([10.4] * 5).gap_kw == judge([9.6] * 5).gap_kw == [0]


@pytest.mark.parametrize("direction", [-1.0, 1.0])
@pytest.mark.parametrize(("error_kw", "proven_kw"), [(2, 3), (6, 0)])
def test_a_weak_site_is_not_counted_on_for_its_baselines_error(direction, error_kw, proven_kw):
    found = judge([5] * 4, direction=direction, error_kw=error_kw)
    assert found.gap_kw == pytest.approx([10 - proven_kw * 0.9])


@pytest.mark.parametrize("direction", [-1.0, 1.0])
def test_only_a_surplus_that_the_baselines_can_prove_is_trimmed(direction):
    def gap_kw(given_kw, error_kw):
        return judge([given_kw] * 5, direction=direction, error_kw=error_kw).gap_kw

    # Of 4 kW too many, the error keeps 1, the tolerance a half, and stopping short a quarter.
    assert gap_kw(14, error_kw=1) == pytest.approx([-2.25])
    assert gap_kw(11, error_kw=1) == gap_kw(20, error_kw=3) == [0]
    assert gap_kw(9, error_kw=3) == [1]

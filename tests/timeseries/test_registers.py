import numpy as np
import pytest

from timeseries.registers import energies, frozen

_ = np.nan


@pytest.mark.parametrize(
    ("totals", "expected"),
    [
        ([900, 901, 0, 904, 906], [1, _, _, 2]),
        ([900, 901, 0, 0, 0, 904, 906], [1, _, _, _, _, 2]),
        ([900, 0, 902, 0, 904, 905], [_, _, _, _, 1]),
        ([900, 901, 0, _, 904, 906], [1, _, _, _, 2]),
        ([900, 901, 16777, 904, 906], [1, _, _, 2]),
        ([900, 901, 16777, 16777, 904, 906], [1, _, _, _, 2]),
        ([900, 901, 1, 3, 4], [1, _, 2, 1]),
        ([900, 901, 901, 901, 902], [1, 0, 0, 1]),
        ([0, 0, 1], [0, 1]),
        ([5], []),
        ([_, _], [_]),
    ],
)
def test_only_the_steps_between_sound_totals_are_energy(totals, expected):
    np.testing.assert_equal(energies(np.zeros(len(totals)), np.array(totals, float)), expected)


def test_a_net_register_may_fall_but_not_drop_out():
    totals = np.array([900.0, 898, 0, 0, 897, 899])
    np.testing.assert_equal(energies(np.zeros(6), totals, may_fall=True), [-2, _, _, _, 2])


def test_one_meters_fault_does_not_spoil_the_next():
    series, totals = np.array([1, 1, 2, 2, 2]), np.array([9.0, 0, 50, 50, 60])
    np.testing.assert_equal(energies(series, totals), [_, _, 0, 10])


def frozen_places(power_kw):
    count = len(power_kw)
    found = frozen(15 * np.arange(count), np.full(count, 15), np.array(power_kw, float))
    return np.flatnonzero(found).tolist()


@pytest.mark.parametrize(
    ("power_kw", "expected"),
    [
        ([4, 4, 0, 8, 4], [2, 3]),
        ([4, 4, 0, 0, 12], [2, 3, 4]),
        ([0, 0, 12, 4], [0, 1, 2]),
        ([-4, -4, 0, 0, -12, -4], [2, 3, 4]),
        ([1, 0, 1, 0, 1, 0, 0, 0, 0, 0, 3, 0, 1], [5, 6, 7, 8, 9, 10]),
        ([4, 4, 4, 4, 4], []),
        ([4, 4, 0, 0, 4, 4], []),
        ([4, 4, 0, 0, 6, 4], []),
        ([4, 4, 0, 0, 8, 8, 4], []),
        ([4, 4, 0, 0], []),
        ([0, 0, 0, 11, 0], []),
        ([2, 1, 0.3, 0.1, *[0] * 30, 2, 1], []),
    ],
)
def test_only_standing_still_and_then_catching_up_is_frozen(power_kw, expected):
    assert frozen_places(power_kw) == expected


@pytest.mark.parametrize("step_kwh", [0.05, 0.13, 0.37, 0.5, 0.81, 1, 1.4])
def test_steady_power_on_a_register_of_whole_kwh_is_not_frozen(step_kwh):
    assert frozen_places(np.diff(np.floor(step_kwh * np.arange(400)))) == []

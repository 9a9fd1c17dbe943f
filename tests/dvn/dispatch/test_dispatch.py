from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dvn.dispatch import Problem, Resource, ResourceKind, Unit, dispatch
from timeseries.errors import InputError

HOURS = [1.0, 1.0]


def load(kw, **terms):
    return Resource(ResourceKind.LOAD, kw, kw, **terms)


def battery(kw, capacity_kwh, stored_kwh, efficiency=1.0):
    return Resource(
        ResourceKind.BATTERY, kw, kw, 0.0, False, False, capacity_kwh, stored_kwh, efficiency
    )


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.integers(1, 4), st.booleans(), st.integers(0, 2), st.integers(1, 9)),
        min_size=1,
        max_size=4,
    ),
    st.integers(1, 12),
)
def test_it_finds_what_exhaustive_search_finds(sites, wanted_kw):
    """With whole numbers in, the best volumes are whole too, so trying them all is exact."""
    units = [
        Unit([load(kw, on_off=on_off)], price=price / 100, min_kw=least)
        for kw, on_off, least, price in sites
    ]
    choices = [
        [0, *(level for level in ([kw] if on_off else range(1, kw + 1)) if level >= least)]
        for kw, on_off, least, _ in sites
    ]
    prices = np.array([unit.price + 0.001 for unit in units])
    signed = ({sign * level for level in levels for sign in (1, -1)} for levels in choices)
    best = min((abs(sum(each) - wanted_kw), prices @ np.abs(each)) for each in product(*signed))
    result = dispatch(Problem(units, [1.0], target_kw=-wanted_kw, accuracy_kw=0))
    assert (abs(result.shortfall_kw[0]), result.cost) == pytest.approx(best, abs=1e-5)


def test_load_costs_more_as_reliability_falls():
    units = [Unit([load(5)], price=0.08, reliability=0.5), Unit([load(5)], price=0.1)]
    assert dispatch(Problem(units, [1.0], target_kw=-6)).site_kw[:, 0] == pytest.approx([-1, -5])


def test_a_battery_gives_what_it_holds_less_its_losses():
    result = dispatch(Problem([Unit([battery(10, 20, 10, 0.81)])], HOURS, target_kw=-8))
    assert result.site_kw.sum() == pytest.approx(-9)
    assert result.shortfall_kw.sum() == pytest.approx(-7, abs=0.001)


def test_a_full_battery_cannot_earn_a_negative_price_by_burning_energy():
    full = Unit([battery(10, 20, 20, 0.64)])
    assert not dispatch(Problem([full], [1.0], prices=-1.0)).site_kw.round(6).any()
    # It may first make room, at a cost, which pays here.
    result = dispatch(Problem([full], HOURS, prices=[-1.0, -1.0]))
    assert result.site_kw[0] == pytest.approx([-6.4, 10])


def test_generation_is_curtailed_only_below_its_levelised_cost():
    wind = Unit([Resource(ResourceKind.GENERATOR, up_kw=[4, 5, 6], cost=0.05)])
    result = dispatch(Problem([wind], [1.0] * 3, prices=[0.2, -0.04, -0.06]))
    assert result.site_kw[0] == pytest.approx([0, 0, 6])


def test_a_shifted_load_comes_back_within_the_contracted_power():
    pump = Unit([load(5, shifts=True)], usual_kw=6, contracted_kw=8)
    assert dispatch(Problem([pump], HOURS, prices=[0.3, 0.1])).site_kw[0] == pytest.approx([-2, 2])


def test_the_accuracy_decides_whether_a_near_miss_is_a_shortfall():
    boiler = [Unit([load(2, on_off=True)], usual_kw=5)]
    for accuracy_kw, shortfall_kw in ((0.0005, -0.1), (0.1, 0)):
        problem = Problem(boiler, [1.0], 2.9, is_absolute=True, accuracy_kw=accuracy_kw)
        result = dispatch(problem)
        assert (result.site_kw[0, 0], result.shortfall_kw[0]) == pytest.approx((-2, shortfall_kw))


def test_a_fixed_volume_stands_even_if_the_assets_fall_short_of_it():
    units = [Unit([load(3)], price=0.5, fixed_kw=-4), Unit([load(9)], price=0.01)]
    result = dispatch(Problem(units, [1.0], target_kw=-6))
    assert result.site_kw[:, 0] == pytest.approx([-4, -2])
    assert result.resource_kw[:, 0] == pytest.approx([-3, -2])


@pytest.mark.parametrize("seed", range(3))
def test_a_large_node_keeps_every_rule(seed):
    random = np.random.default_rng(seed)
    units = [
        Unit(
            [load(random.uniform(0, 2)), load(2, on_off=True), battery(3, 2, 1, 0.81)],
            price=random.uniform(0.05, 0.1),
            min_kw=1,
        )
        for _ in range(60)
    ]
    target_kw = [-150, 90, -40]
    result = dispatch(Problem(units, [0.25] * 3, target_kw))
    assert result.site_kw.sum(axis=0) == pytest.approx(target_kw, abs=0.0005)
    assert not ((abs(result.site_kw) > 1e-5) & (abs(result.site_kw) < 1 - 1e-5)).any()
    assert set(result.resource_kw[1::3].round(5).ravel()) <= {-2, 0, 2}
    flows_kw = result.resource_kw[2::3]
    stored_kwh = 1 + np.cumsum(
        0.25 * np.where(flows_kw > 0, 0.9 * flows_kw, flows_kw / 0.9), axis=1
    )
    assert -1e-5 <= stored_kwh.min() <= stored_kwh.max() <= 2 + 1e-5


def test_nonsense_is_refused_and_an_empty_node_falls_short():
    with pytest.raises(InputError, match="finite"):
        Problem([], HOURS, prices=[0.1, np.nan])
    assert list(dispatch(Problem([], HOURS, target_kw=-3)).shortfall_kw) == [-3, -3]

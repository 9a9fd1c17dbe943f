from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from timeseries.errors import InputError
from timeseries.forecasting.flexibility.assets import (
    WATER_KWH_PER_LITRE_K,
    Batteries,
    EvChargers,
    FlexibleLoads,
    Generators,
    Heaters,
)
from timeseries.forecasting.flexibility.sites import Flexibility, Terms, forecast_flexibility
from timeseries.forecasting.results import Fallback, LoadForecast
from timeseries.forecasting.wind import wind_generation_kw

SITE = np.array([0])
ROOMY = Terms(contracted_kw=1000, export_limit_kw=1000)


def load(p50_kw=50.0, sites=1, intervals=1, fallbacks=()):
    p50 = np.full((sites, intervals), p50_kw)
    reasons = (frozenset(fallbacks),) * sites
    return LoadForecast(datetime(2025, 1, 1, tzinfo=UTC), 60, p50 - 1, p50, p50 + 1, reasons)


def up_and_down(forecast, terms, *assets, reported=None):
    flexibility = forecast_flexibility(forecast, terms, assets, reported)
    return flexibility.up_kw.item(), flexibility.down_kw.item()


@pytest.mark.parametrize(
    ("asset", "expected_kw"),
    [
        (FlexibleLoads(SITE, rated_kw=10, expected_kw=6, minimum_kw=2), (4, 4)),
        (Generators(SITE, np.array([[10.0]])), (7, 0)),
        (Generators(SITE, np.array([[10.0]]), curtailable=False), (0, 0)),
        (Batteries(SITE, 10, 5, 5, state_of_charge=0.3), (5, 1.9)),
        (Batteries(SITE, 10, 5, 5, state_of_charge=0.81), (2, 5)),
        (Batteries(SITE, 20, 5, 5, state_of_charge=0.5, expected_kw=2), (3, 7)),
        (Batteries(SITE, 10, 5, 5, state_of_charge=np.nan), (0, 0)),
        # Warming 86 litres by 10 K takes 1 kWh.
        (Heaters(SITE, 6, 3, 86 * WATER_KWH_PER_LITRE_K, 60, lowest_c=50, highest_c=80), (2, 1)),
        (Heaters(SITE, 4, 3, 6, 20.5, lowest_c=20, highest_c=23, cop=3), (1, 1)),
        (Heaters(SITE, 4, 3, 6, 19, lowest_c=20, highest_c=23, cop=3), (1, 0)),
    ],
)
def test_each_asset_gives_what_it_can_hold_for_an_hour(asset, expected_kw):
    assert up_and_down(load(), ROOMY, asset) == pytest.approx(expected_kw, abs=0.001)


def test_a_longer_event_gets_less_from_a_battery():
    terms = Terms(contracted_kw=100, event_hours=4)
    assert up_and_down(load(), terms, Batteries(SITE, 10, 5, 5, 0.9))[1] == pytest.approx(1.9)


def test_a_car_leaves_with_its_planned_energy():
    plugged_in = np.array([[1, 1, 1, 0, 1, 1]], bool)
    expected_kw = np.array([[11.0, 4, 0, 0, 8, 8]])
    chargers = EvChargers(SITE, 11, expected_kw, plugged_in)
    flexibility = forecast_flexibility(load(intervals=6), ROOMY, [chargers])
    assert flexibility.down_kw.tolist() == [[11, 4, 0, 0, 3, 0]]
    assert flexibility.up_kw.tolist() == [[0, 0, 0, 0, 3, 0]]


@pytest.mark.parametrize(
    ("terms", "expected_kw"),
    [
        (Terms(contracted_kw=9), (4, 3)),
        (Terms(contracted_kw=4, export_limit_kw=5), (0, 8)),
        (Terms(100, 100, most_up_kw=1, most_down_kw=2), (1, 2)),
        (Terms(100, 100, available=False), (0, 0)),
    ],
)
def test_connection_and_contract_bind(terms, expected_kw):
    assert up_and_down(load(4.0), terms, Batteries(SITE, 100, 20, 20, 0.5)) == expected_kw


def test_a_site_cannot_shed_more_than_its_low_load():
    assert up_and_down(load(4.0), ROOMY, FlexibleLoads(SITE, 30, 30)) == (0, 3)


def test_the_feids_own_forecast_wins_where_it_has_one():
    reported = Flexibility(np.array([[np.nan]]), np.array([[9.0]]))
    shedding = FlexibleLoads(SITE, 5, 2)
    assert up_and_down(load(), ROOMY, shedding, reported=reported) == (3, 9)
    assert up_and_down(load(6.0), Terms(100), shedding, reported=reported) == (3, 6)


def test_history_that_ended_days_ago_still_gives_flexibility():
    stale = load(fallbacks={Fallback.SILENT_METER})
    assert up_and_down(stale, ROOMY, FlexibleLoads(SITE, 5, 2)) == up_and_down(
        load(), ROOMY, FlexibleLoads(SITE, 5, 2)
    )


def test_an_asset_of_an_unknown_site_is_refused():
    with pytest.raises(InputError, match="no load forecast"):
        up_and_down(load(), ROOMY, FlexibleLoads(np.array([-1]), 5, 2))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 9999))
def test_a_portfolio_equals_its_sites_taken_one_by_one(seed):
    random = np.random.default_rng(seed)
    site, charge = random.integers(4, size=4), random.random(4)
    contracted_kw, hours = random.uniform(1, 20, (2, 4))
    together = forecast_flexibility(
        load(5.0, sites=4, intervals=4),
        Terms(contracted_kw, event_hours=hours),
        [Batteries(site, 30, 5, 5, charge)],
    )
    alone = [
        up_and_down(
            load(5.0),
            Terms(contracted_kw[row], event_hours=hours[row]),
            *(Batteries(SITE, 30, 5, 5, state) for state in charge[site == row]),
        )
        for row in range(4)
    ]
    np.testing.assert_allclose([together.up_kw[:, 3], together.down_kw[:, 3]], np.transpose(alone))
    totals = together.totals(np.array([1, 1, 1, 0]), groups=2)
    assert totals.down_kw[1, 0] == pytest.approx(sum(down for _, down in alone[:3]))


def test_wind_follows_the_power_curve():
    output_kw = wind_generation_kw(np.array([2, 6, 15, 26, np.nan]), 1701, hub_height_m=10)
    np.testing.assert_allclose(output_kw, [0, 189, 1701, 0, np.nan])

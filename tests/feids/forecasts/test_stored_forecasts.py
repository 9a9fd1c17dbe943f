from math import nan

import numpy as np
import pytest

from feids.consent.models import Wishes
from feids.forecasts.flexibility import flexibility_kw
from feids.forecasts.stored import forecast_load_kw
from feids.models import Site
from feids.readings.store import Batch, store_readings
from tests.forecasts import gateway_says, issue
from tests.scene import booked_kw
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval


def ahead(first_hour, last_hour):
    return Interval(clock.now() + first_hour * HOUR, clock.now() + last_hour * HOUR)


def near(*values):
    return pytest.approx(np.array(values), nan_ok=True, abs=1e-4)


def flexibility(site, span, **options):
    found = flexibility_kw([site.pk], [span], **options)
    return np.array([found.up_kw[0, 0], found.down_kw[0, 0]])


@pytest.fixture
def site(scene):
    return scene.add_site("a", history_days=0, max_kw=50, max_increase_kw=30)


def test_any_interval_gets_the_mean_of_its_quarter_hours_or_nothing(scene, site):
    other, now = scene.add_site("b", history_days=0), clock.now()
    issue(site, ahead(0, 1), [10, 40, 20, 30])
    intervals = [Interval(now + 10 * MINUTE, now + 25 * MINUTE), ahead(0, 1), ahead(0.5, 1.5)]
    assert forecast_load_kw([other.pk, site.pk], intervals) == near([nan] * 3, [30, 25, nan])


def test_the_freshest_issue_counts_unless_it_came_after_the_moment_asked_about(scene, site):
    day, soon, noon = ahead(-12, 12), ahead(1, 3), clock.now()
    hours = ahead(0, 4).split(HOUR)
    issue(site, day, 10)
    scene.time.advance(HOUR)
    issue(site, soon, 20, horizon="two_hours")
    scene.time.advance(MINUTE)
    issue(site, day, 11)
    assert forecast_load_kw([site.pk], hours) == near([11, 20, 20, 11])
    assert forecast_load_kw([site.pk], hours, known_at=noon) == near([10] * 4)
    assert forecast_load_kw([site.pk], hours, known_at=noon - MINUTE) == near([nan] * 4)


@pytest.mark.parametrize(
    ("asset", "load_kw", "up_and_down_kw"),
    [
        (None, 100, (30, 50)),
        (None, 12, (30, 7)),
        (None, 110, (20, 50)),
        ({"kind": "heat_pump", "rated_kw": 8}, 100, (8, 8)),
        ({"kind": "boiler", "rated_kw": 8, "capacity_kwh": 6}, 100, (3, 3)),
        ({"kind": "ev_charger", "rated_kw": 11}, 100, (0, 11)),
        (
            {"kind": "battery", "rated_kw": 20, "capacity_kwh": 9, "efficiency": 0.81},
            100,
            (5, 3.24),
        ),
        ({"kind": "battery", "rated_kw": 20, "capacity_kwh": 900}, 12, (20, 7)),
    ],
)
def test_flexibility_stays_within_assets_contract_load_and_connection(
    site, asset, load_kw, up_and_down_kw
):
    Site.objects.update(contracted_kw=135)
    if asset:
        site.assets.create(reference="one", **asset)
    issue(site, ahead(0, 1), load_kw, margin_kw=5)
    assert flexibility(site, ahead(0, 1)) == near(*up_and_down_kw)


def test_a_battery_gives_its_reported_charge_over_the_length_of_the_event(site):
    site.assets.create(reference="b", kind="battery", rated_kw=50, capacity_kwh=40, efficiency=1)
    start = int(clock.now().timestamp()) - 60
    store_readings(
        Batch(*map(np.array, ([site.pk], [start], [1], [5.0])), stored_kwh=np.array([40.0]))
    )
    issue(site, ahead(0, 12), 100)
    assert flexibility(site, ahead(0, 2), event_hours=2) == near(0, 18)
    assert flexibility(site, ahead(8, 9)) == near(20, 16)


def test_flexibility_keeps_to_the_customer_s_wishes(site):
    site.contracts.update(windows="Wed 12:00-14:00")
    Wishes.objects.create(site=site, hours="Wed 13:00-15:00")
    issue(site, ahead(0, 3), 100)
    assert flexibility_kw([site.pk], ahead(0, 3).split(HOUR)).down_kw == near([0, 50, 0])
    Wishes.objects.update(is_paused=True)
    assert flexibility_kw([site.pk], ahead(0, 3).split(HOUR)).down_kw == near([0, 0, 0])


def test_flexibility_is_none_outside_the_hours_and_unknown_with_no_working_meter(scene, site):
    site.contracts.update(windows="Wed 12:00-13:00")
    stuck, unmeasured = (scene.add_site(name, history_days=0) for name in "bc")
    issue(site, ahead(0, 2), 100)
    issue(stuck, ahead(0, 2), 100, fallbacks=["stuck_meter"])
    issue(unmeasured, ahead(0, 2), 100, fallbacks=["new_site", "silent_meter"])
    found = flexibility_kw([site.pk, stuck.pk, unmeasured.pk], ahead(0, 3).split(HOUR))
    assert found.down_kw == near([50, 0, nan], [nan] * 3, [nan] * 3)


def test_a_gateways_forecast_counts_from_the_moment_it_is_posted(scene, site):
    span, before = ahead(1, 2), clock.now()
    scene.time.advance(MINUTE)
    gateway_says(site, span, down_kw=7)
    assert flexibility(site, span) == near(nan, 7)
    assert flexibility(site, span, known_at=before) == near(nan, nan)


def test_the_planner_books_no_more_than_the_flexibility(scene):
    small, modest = scene.add_site("small", price="0.01"), scene.add_site("modest", price="0.02")
    scene.add_site("no-forecast", max_kw=200, price="0.09")
    issue(small, Interval(clock.now(), clock.now() + DAY), 12)
    gateway_says(modest, scene.window, down_kw=7)
    booked = booked_kw(scene.request(-80))
    assert (booked["small"], booked["modest"]) == (-12, -7)
    assert booked["no-forecast"] < -50

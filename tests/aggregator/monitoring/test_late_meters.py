"""Sites whose meters are late or coarse, in planning, in monitoring and on the event's page."""

import numpy as np
import pytest

from aggregator.events.lifecycle import watch
from aggregator.events.progress import progress_of
from aggregator.selection.offers import offers_for
from feids.models import Reading, Setpoint, Site, SiteContract
from feids.models.reading import Source
from feids.readings.deliveries import learn_metering
from gridtender.console.operations.snapshots import snapshot
from gridtender.console.operations.verdict import verdict_on
from tests.running import Running
from tests.scene import USUAL_KW, booked_kw
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval

pytestmark = pytest.mark.flat_loads


def sites(scene):
    prices = {"a": "0.05", "b": "0.06", "spare": "0.09"}
    return [scene.add_site(name, max_kw=40, price=price) for name, price in prices.items()]


def state(site, **metering):
    Site.objects.filter(pk=site.pk).update(**metering)


def states(event):
    return {each.booking.site.reference: each.state for each in progress_of(event).sites}


def verdict(event):
    return verdict_on(event, progress_of(event))


def by_file(scene, site):
    Reading.objects.filter(site=site).update(source=Source.FILE)


def stated_late(scene, site):
    state(site, meter_delay_minutes=2 * 24 * 60)


def posting_nightly(scene, site):
    for _ in range(2):
        scene.time.advance(DAY)
        scene.meter(site, Interval(clock.now() - DAY, clock.now()))
    learn_metering()
    scene.window = Interval(scene.window.start + 2 * DAY, scene.window.end + 2 * DAY)


@pytest.mark.parametrize("make_late", [by_file, stated_late, posting_nightly])
def test_a_site_whose_readings_come_days_later_is_trusted(scene, make_late):
    a, *others = sites(scene)
    make_late(scene, a)
    for site in others:
        scene.meter(site, Interval(clock.now() - 2 * DAY, clock.now()))
    run = Running(scene, scene.request(-80), gives={"a": None})
    planned_kw = run.asked_kw()
    assert planned_kw["a"] == -40
    for _ in range(4):
        run.minutes(7)
        assert (run.timeline(), run.asked_kw()) == ([], planned_kw)
        assert (states(run.event)["a"], progress_of(run.event).troubled) == ("awaited", 0)
        assert verdict(run.event).headline == "Readings awaited"
    assert "readings awaited from 1" in snapshot(run.event.pk)["parts"]["figures"]
    assert not run.event.expected_shortfall


def test_a_late_site_hides_no_failure_of_the_others(scene):
    late, live = (scene.add_site(name, max_kw=40) for name in ("late", "live"))
    stated_late(scene, late)
    event = scene.request(-80)
    scene.go_to(event.start + 20 * MINUTE, event)
    assert verdict(event).headline == "No readings"
    assert states(event) == {"late": "awaited", "live": "silent"}
    scene.meter(live, Interval(event.start, clock.now()), minutes=1)
    assert verdict(event).headline in ("Over the limit", "Behind the order")
    assert "50\xa0% of the order, counting 40.0\xa0kW" in verdict(event).detail


@pytest.mark.parametrize("delay", [10, 28, 70])
def test_a_delayed_gateway_is_silent_only_once_its_reading_is_overdue(scene, delay):
    a, _, _ = sites(scene)
    state(a, meter_minutes=5, meter_delay_minutes=delay)
    event = scene.request(-80, Interval(scene.window.start, scene.window.start + 2 * HOUR))
    run = Running(scene, event, gives={"a": None})
    run.minutes(delay)
    for reading in Interval(event.start, event.start + 15 * MINUTE).split(5 * MINUTE):
        run.minutes(5)
        assert states(event)["a"] != "silent"
        scene.meter(a, reading, minutes=5, change_kw=-40)
    run.minutes(5 + 3)
    assert (run.timeline(), states(event)["a"]) == ([], "delivering")
    run.minutes(1)
    assert run.timeline() == [("silent", "a"), ("stepped_in", "spare")]


def test_a_delayed_gateway_is_judged_when_its_readings_come(scene):
    a, _, _ = sites(scene)
    state(a, meter_minutes=1, meter_delay_minutes=25)
    event = scene.request(-80, Interval(scene.window.start, scene.window.start + HOUR))
    run = Running(scene, event, gives={"a": None})
    run.minutes(26)
    scene.meter(a, Interval(event.start, event.start + MINUTE), minutes=1)
    run.work()
    assert run.timeline() == [("short", "a"), ("stepped_in", "spare")]


def test_the_delay_adds_to_the_time_that_the_planner_expects_to_lose(scene):
    _, delayed, late = sites(scene)
    state(delayed, meter_delay_minutes=10)
    stated_late(scene, late)
    event = scene.request(-20)
    contracts = [*SiteContract.objects.with_rebound().order_by("site_id")]
    offers = offers_for(event, contracts, 1, increase=False)
    np.testing.assert_equal(offers.reaction_minutes, [15 + 2, 15 + 10 + 2, np.nan])


def test_a_gateway_that_posts_weekly_is_not_left_out_for_a_few_quiet_days(scene):
    a, b, _ = sites(scene)
    state(a, meter_delay_minutes=7 * 24 * 60)
    for site in (a, b):
        scene.silence(site, 3 * DAY)
    assert booked_kw(scene.request(-80)).keys() == {"a", "spare"}


@pytest.mark.parametrize("counts_energy", [False, True])
@pytest.mark.parametrize("follows", [True, False])
def test_a_half_hourly_meter_is_judged_on_its_whole_readings(scene, counts_energy, follows):
    scene.set_terms(counts_energy=counts_energy, policy="cheapest")
    everyone = a, _, _ = sites(scene)
    half_hour = Interval(scene.window.start, scene.window.start + 30 * MINUTE)
    for site in everyone:
        scene.meter(site, Interval(clock.now() - HOUR, clock.now()), minutes=30)
    event = scene.request(-40, Interval(*(at + 15 * MINUTE for at in vars(half_hour).values())))
    planned_kw = booked_kw(event)
    scene.go_to(event.start)
    watch(event.pk)
    scene.go_to(half_hour.end + MINUTE, event)
    for site in everyone:
        # A quarter of an hour at the setpoint is half as much over the half hour.
        change_kw = planned_kw.get(site.reference, 0) / 2 * (follows or site != a)
        scene.meter(site, half_hour, USUAL_KW + change_kw, minutes=30)
    for minutes in (1, 14):
        scene.go_to(half_hour.end + minutes * MINUTE, event)
        watch(event.pk)
        assert states(event)["a"] == ("delivering" if follows else "short")
        assert event.incidents.exists() != follows
    if follows:
        assert not Setpoint.objects.filter(modification__gt=0).exists()
        assert "100\xa0% of the order" in verdict(event).detail

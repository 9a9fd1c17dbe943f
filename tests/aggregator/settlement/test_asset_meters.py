"""Settling on a device's own meter. All loads are simulated."""

import numpy as np
import pytest

from aggregator.events.lifecycle import watch
from aggregator.events.progress import progress_of
from aggregator.planning import Reason
from aggregator.register.erasure import erase_customer
from aggregator.settlement.closing import readings_due_at
from dvn.models import Watch
from feids.access.changes import COMMAND_LINE
from feids.models import Setpoint
from feids.models.asset_meter import meter_id_of
from feids.models.reading import Source
from feids.models.roles import Role
from feids.readings.store import Batch, store_readings
from tests.aggregator.settlement.test_proof import line_of, noisy_site, reviews, store, total
from tests.scene import booked_kw
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval


def read(asset, span, power_kw, minutes=15, source=Source.GATEWAY):
    starts = np.array([int(at.start.timestamp()) for at in span.split(minutes * MINUTE)])
    ones = np.ones(len(starts), np.int64)
    meter_ids = meter_id_of(asset.site_id, asset.pk) * ones
    store_readings(Batch(meter_ids, starts, minutes * ones, 1.0 * power_kw * ones), source=source)


def home_with_charger(scene, *, is_settled_on=True, usual_kw=3, minutes=15, **options):
    """The home draws 5 to 15 kW at random, and its charger 3 kW to within 10 W."""
    home = noisy_site(scene, "home", 10, 3, max_kw=3, price="0.10")
    charger = home.assets.create(reference="home charger", kind="ev_charger", rated_kw=3)
    home.contracts.update(settled_on=charger if is_settled_on else None)
    if usual_kw is not None:
        span = Interval(scene.window.start - 40 * DAY, clock.now())
        noise_kw = np.random.default_rng(2).uniform(-0.01, 0.01, len(span.split(minutes * MINUTE)))
        read(charger, span, usual_kw * (1 + noise_kw / 3), minutes, **options)
    scene.set_terms(max_loading_percent=200, confidence=0)
    return home, charger


def play(scene, event, home, charger, *, home_kw, charger_kw):
    scene.go_to(event.start)
    scene.time.set(event.end)
    store(home, event.window, home_kw)
    if charger_kw is not None:
        read(charger, event.window, charger_kw)
    scene.go_to(event.end, event)
    return line_of(event, "home")


@pytest.mark.parametrize(("home_kw", "charger_kw", "kwh"), [(15, 0.9, 1), (5, 3, 0)])
def test_the_chargers_meter_decides_whatever_the_home_draws(scene, home_kw, charger_kw, kwh):
    home, charger = home_with_charger(scene)
    event = scene.request(-2)
    assert event.plan.load().problem.offers.error_kw[0] < 0.05
    # The booking keeps the meter that it was made on.
    home.contracts.update(settled_on=None)
    line = play(scene, event, home, charger, home_kw=home_kw, charger_kw=charger_kw)
    assert float(line.delivered_kwh) == pytest.approx(kwh, abs=0.005)
    assert float(line.amount) == 0.10 * kwh
    assert "unprovable" not in line.remarks
    assert line.booking.state == ("completed" if kwh else "failed")
    page = scene.browser(Role.CUSTOMER, line.customer).get(line.get_absolute_url())
    assert "The meter of home charger" in page.text


def test_the_same_home_proves_nothing_on_its_own_meter(scene):
    home, charger = home_with_charger(scene, is_settled_on=False)
    home.assets.update(kind="flexible_load")
    line = play(scene, scene.request(-2), home, charger, home_kw=15, charger_kw=1)
    assert (line.delivered_kwh, "unprovable" in line.remarks) == (0, True)


def test_the_grids_loading_goes_by_the_sites_meter(scene):
    scene.network.loads_include_sites = False
    scene.network.save()
    home, charger = home_with_charger(scene)
    loadings = []
    event = scene.request(-2)
    play(scene, event, home, charger, home_kw=15, charger_kw=1)
    for home_kw, charger_kw in ((15, 1), (15, 3), (25, 3)):
        store(home, event.window, home_kw)
        read(charger, event.window, charger_kw)
        loadings.append(progress_of(event).loading_percent[0])
    # The line is rated at 1,000 kVA, so 10 kW is about one percent.
    assert np.diff(loadings) == pytest.approx([0, 1], abs=0.05)


@pytest.mark.parametrize(("usual_kw", "reason"), [(None, Reason.NO_BASELINE), (0, Reason.NO_LOAD)])
def test_a_charger_that_can_show_no_shed_is_not_booked(scene, usual_kw, reason):
    home_with_charger(scene, usual_kw=usual_kw)
    noisy_site(scene, "works", 300, 1, max_kw=20, price="0.12")
    event = scene.request(-2)
    assert [*booked_kw(event)] == ["works"]
    assert reason in event.plan.load().problem.offers.obstacle


def test_settlement_waits_for_the_chargers_file_and_follows_its_corrections(scene):
    home, charger = home_with_charger(scene, source=Source.FILE)
    event = scene.request(-2)
    play(scene, event, home, charger, home_kw=5, charger_kw=None)
    scene.go_to(event.end + 3 * DAY, event)
    assert (event.status, total(booking__site=home)) == ("ended", 0)
    assert readings_due_at(event) > event.end + 7 * DAY
    for charger_kw, paid in ((0.9, 0.10), (3, 0)):
        read(charger, event.window, charger_kw, source=Source.FILE)
        reviews()
        assert float(total(booking__site=home)) == paid
    event.refresh_from_db()
    assert event.status == "settled"
    erase_customer(home.customer, COMMAND_LINE)
    assert not home.assets.filter(reference__contains="home").exists()


def test_an_hourly_charger_is_judged_on_its_whole_hour(scene):
    home, charger = home_with_charger(scene, minutes=60)
    event = scene.request(-2)
    play(scene, event, home, charger, home_kw=15, charger_kw=None)
    scene.time.set(event.start + HOUR)
    read(charger, Interval(event.start, event.start + HOUR), 1.98, minutes=60)
    reviews()
    assert float(total("delivered_kwh", booking__site=home)) == 1


@pytest.mark.parametrize(
    ("home_kw", "charger_kw", "state"), [(15, 1, "delivering"), (5, 3, "short")]
)
def test_monitoring_watches_the_charger(scene, home_kw, charger_kw, state):
    home, charger = home_with_charger(scene)
    read(charger, Interval(clock.now() - 5 * MINUTE, clock.now()), 3, minutes=1)
    event = scene.request(-2)
    scene.time.set(event.start)
    read(charger, Interval(event.start - 2 * HOUR, event.start), 3, minutes=1)
    scene.go_to(event.start)
    watch(event.pk)
    scene.time.set(event.start + 10 * MINUTE)
    store(home, Interval(event.start, clock.now()), home_kw, minutes=1)
    read(charger, Interval(event.start, clock.now()), charger_kw, minutes=1)
    watch(event.pk)
    assert bool(Watch.objects.get().conduct) == (state == "short")
    assert progress_of(event).sites[0].state == state


def test_a_site_needs_no_readings_but_its_chargers(scene):
    home, charger = home_with_charger(scene)
    home.readings.all().delete()
    home.rollups.all().delete()
    event = scene.request(-2)
    scene.go_to(event.start)
    scene.time.set(event.end)
    read(charger, event.window, 0.9)
    scene.go_to(event.end)
    assert float(line_of(event, "home").amount) == 0.10


def test_a_pooled_charger_is_judged_by_its_own_draw_and_the_level_is_the_homes(scene):
    """Each car charges at 7 kW on about half of the days, and each home draws 2 kW more."""
    scene.set_terms(max_loading_percent=200)
    span, chargers = Interval(clock.now() - 28 * DAY, clock.now()), []
    for number in range(12):
        home = scene.add_site(f"home-{number}", history_days=0, max_kw=7, price="0.10")
        chargers.append(home.assets.create(reference="car", kind="ev_charger", rated_kw=7))
        home.contracts.update(settled_on=chargers[-1])
        power_kw = np.repeat(7 * (np.random.default_rng(number).random(28) < 0.5), 96)
        read(chargers[-1], span, power_kw)
        store(home, span, power_kw + 2, minutes=15)
    event = scene.request(-7)
    assert event.bookings.filter(is_pooled=True, state="standby").count() > 1
    scene.time.set(event.start - MINUTE)
    for charger in chargers:
        read(charger, last := Interval(clock.now() - 10 * MINUTE, clock.now()), 7, minutes=1)
        store(charger.site, last, 9, minutes=1)
    watch(event.pk)
    scene.go_to(event.start)
    called = event.bookings.exclude(change=[]).first()
    assert set(Setpoint.objects.get(pk=called.pk).baseline.power_kw) == {9}
    scene.time.set(event.end)
    for charger in chargers:
        read(charger, event.window, 0)
    scene.go_to(event.end)
    line = line_of(event, called.site.reference)
    assert set(line.booking.baseline.power_kw) == {7}
    assert float(line.delivered_kwh) == called.change.volume_kwh > 0


def test_only_the_asset_that_is_settled_on_is_asked_to_move(scene):
    home, charger = home_with_charger(scene)
    home.assets.update(cost_per_kwh="0.05")
    home.assets.create(reference="cheaper", kind="flexible_load", rated_kw=3)
    scene.request(-2)
    assert [*Setpoint.objects.get().assets] == [str(charger.pk)]

"""What is sold is what the sites can give, at planning and while the plan waits."""

import numpy as np
import pytest

from aggregator.alerts.models import Alert
from aggregator.events.rechecking import recheck
from aggregator.events.replanning import carry_out
from aggregator.models import Booking, Event
from aggregator.planning import Reason
from blockchain.models import Entry
from feids.models import Setpoint, Site, SiteContract
from feids.readings.forecasts import store_forecasts
from feids.setpoints.distribution import answer_setpoint
from tests.forecasts import issue, record
from tests.running import Running
from tests.scene import REQUESTS, USUAL_KW, booked_kw, standby_kw
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval


@pytest.fixture(autouse=True)
def _for_an_hour(scene):
    scene.window = Interval(scene.window.start, scene.window.start + HOUR)


def later(scene, by):
    return Interval(scene.window.start + by, scene.window.end + by)


def add_battery(scene, name, kw=5, kwh=10, **terms):
    site = scene.add_site(name, max_kw=kw, **{"price": None} | terms)
    site.assets.create(reference="b", kind="battery", rated_kw=kw, capacity_kwh=kwh, efficiency=1)
    return site


def gateway_says(site, window, down_kw):
    start, minutes = np.array([[window.start.timestamp()], [window.duration / MINUTE]], np.int64)
    issued = np.array([int(clock.now().timestamp())])
    store_forecasts(np.array([site.pk]), start, minutes, issued, {"down_kw": np.array([down_kw])})


def check_again(scene, event):
    scene.time.set(event.check_at)
    recheck(event.pk)
    scene.work()
    event.refresh_from_db()


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 1, 0, 2)])
def test_half_full_batteries_sell_no_more_than_they_hold_until_they_have_recharged(scene, order):
    for number in range(12):
        add_battery(scene, str(number))
    scene.without_network()
    statuses = [scene.request(-12, later(scene, hours * HOUR)).status for hours in order]
    assert statuses[:2] == ["scheduled", "scheduled"]
    for site in Site.objects.all():
        booked = sorted(site.bookings.all(), key=lambda booking: booking.start)
        stored_kwh = 5.0
        for before, booking in zip([None, *booked], booked, strict=False):
            rested_hours = (booking.start - before.end) / HOUR if before else 0
            stored_kwh = min(stored_kwh + 5 * rested_hours, 5)
            stored_kwh -= (booking.change or booking.standby).volume_kwh
            assert stored_kwh >= 0
    assert scene.request(-40, later(scene, DAY)).status == "scheduled"


def test_a_small_battery_is_not_sold_for_four_hours_and_the_dso_hears_what_there_is(scene):
    add_battery(scene, "home", kw=4, kwh=10)
    scene.without_network()
    window = Interval(scene.window.start, scene.window.start + 4 * HOUR)
    event = scene.request(-4, window)
    assert (event.status, event.offered_kw) == ("rejected", -1)
    assert "too little stored energy" in event.reason
    assert scene.request(event.offered_kw, window).status == "scheduled"


def test_a_battery_that_steps_in_is_not_asked_past_its_store(scene):
    scene.add_site("a", price="0.05")
    add_battery(scene, "battery", kw=30, kwh=25)
    scene.without_network()
    run = Running(scene, scene.request(-30))
    run.gives["a"] = 0
    run.minutes(12)
    asked = Booking.objects.get(site__reference="battery").change
    assert 9.9 < asked.volume_kwh <= 10.001


def test_a_request_far_ahead_is_offered_the_load_and_not_the_nameplate(scene):
    for number in range(3):
        scene.add_site(str(number), max_kw=500)
    event = scene.request(-1000, later(scene, 98 * DAY))
    assert event.status == "rejected"
    assert -3 * USUAL_KW <= event.offered_kw < -2.5 * USUAL_KW


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"history_days": 0}, Reason.NO_BASELINE),
        ({"notice_minutes": 600}, Reason.NOTICE),
        ({"windows": "Sat"}, Reason.CLOSED),
        ({"events_per_month": 0}, Reason.MONTH_FULL),
        ({"max_kw": 500, "min_kw": 400}, Reason.BELOW_MINIMUM),
        ({"max_kw": 0, "max_increase_kw": 9}, Reason.OTHER_DIRECTION),
        ({}, Reason.PAUSED),
    ],
)
def test_a_site_that_is_left_out_has_its_cause_named(scene, terms, reason):
    scene.add_site("a", **terms)
    Site.objects.update(available=bool(terms))
    event = scene.request(-10)
    assert (event.status, event.plan.load().reasons.tolist()) == ("rejected", [reason])
    assert reason.label in event.reason


def test_a_car_s_rebound_is_checked_by_default(scene):
    site = add_battery(scene, "a", kw=20, kwh=100)
    refused = scene.request(-10)
    assert "the rebound of more" in refused.reason
    assert "No load forecast covers" in refused.reason
    scene.calm_after()
    scene.request(-10)
    assert site.bookings.get().rebound.volume_kwh == pytest.approx(10)


class Homes(Running):
    """Each draws 0.5 kW, and 7 more while its car charges."""

    def __init__(self, scene, event, charging):
        names = Site.objects.values_list("reference", flat=True)
        extra_kw = {name: 0.5 + 7 * (name in charging) - USUAL_KW for name in names}
        super().__init__(scene, event, extra_kw=extra_kw)


@pytest.mark.flat_loads
def test_of_a_pool_those_are_called_that_are_drawing_and_they_are_paid_in_full(scene):
    random, past = np.random.default_rng(3), Interval(clock.now() - 21 * DAY, clock.now())
    hour = np.arange(21 * 96) / 4 % 24
    for number in range(40):
        site = scene.add_site(f"home{number}", max_kw=7, price=None, history_days=0)
        site.assets.create(reference="car", kind="ev_charger", rated_kw=7)
        is_home = np.repeat(random.random(21) < 0.3, 96)
        record(site, past, 0.5 + 7 * (is_home & (hour >= 1) & (hour < 4)))
    scene.without_network()
    assert scene.request(-200).status == "rejected"
    # The cars plug in at 13:00, which their meters show a quarter of an hour later.
    assert scene.request(-5, later(scene, -HOUR)).status == "rejected"
    event = scene.request(-28)
    held = standby_kw(event)
    assert (event.status, booked_kw(event), Setpoint.objects.count()) == ("scheduled", {}, 0)
    charging = set(sorted(held)[::3])
    run = Homes(scene, event, charging)
    assert run.asked_kw() == {}
    run.scene.time.set(event.start - MINUTE)
    run.meter(Interval(event.start - 15 * MINUTE, clock.now()))
    run.work()
    asked_kw = run.asked_kw(event.start)
    assert set(asked_kw) < charging
    assert sum(asked_kw.values()) == pytest.approx(-28)
    scene.go_to(event.start)
    run.minutes(10)
    run.finish()
    assert [line[0] for line in run.timeline()] == ["stepped_in"]
    assert event.settlement.delivered_kwh == pytest.approx(28)
    assert not event.settlement.lines.exclude(penalty=0).exists()
    assert event.settlement.customer_payments <= event.settlement.revenue * 4 / 5


def test_a_plan_that_still_holds_is_checked_ever_more_often_and_left_alone(scene):
    for name in "ab":
        scene.add_site(name)
    event, checks = scene.request(-30, later(scene, DAY)), []
    while event.check_at:
        checks.append(event.start - event.check_at)
        check_again(scene, event)
    assert (checks[0], checks[-1]) == (20 * HOUR, 20 * MINUTE)
    assert (event.plans.count(), Setpoint.objects.get().modification) == (1, 0)


@pytest.mark.flat_loads
def test_a_plan_is_repaired_as_forecasts_arrive_and_the_other_sites_keep_their_setpoints(scene):
    steady = scene.add_site("steady", max_kw=20, price="0.04", notice_minutes=23 * 60)
    fading = scene.add_site("fading", price="0.05")
    scene.add_site("spare", price="0.06")
    event = scene.request(-60, window := later(scene, DAY))
    setpoint = answer_setpoint(steady.setpoints.get().pk, Setpoint.Opt.IN)
    gateway_says(fading, window, 10)
    check_again(scene, event)
    assert booked_kw(event) == {"steady": -20, "fading": -10, "spare": -30}
    open_ones = Setpoint.objects.filter(cancelled_at=None)
    assert sorted(each.change.power_kw[0] for each in open_ones) == [-30, -20, -10]
    assert open_ones.get(site=steady).pk == setpoint.pk
    assert Entry.objects.filter(kind="plan.repaired").count() == 1
    assert not Alert.objects.exists()
    scene.deliver(event)
    assert event.settlement.delivered_kwh == pytest.approx(60)


def test_what_cannot_be_repaired_is_alerted_and_told_until_it_can(scene):
    site = scene.add_site("a")
    event = scene.request(-40, window := later(scene, DAY))
    gateway_says(site, window, 10)
    for _ in range(2):
        check_again(scene, event)
    told = scene.dso_api.get(f"{REQUESTS}{event.pk}/").data
    assert {step["power_kw"] for step in told["expected_shortfall"]} == {-30}
    assert {step["power_kw"] for step in told["ordered"]} == {-40}
    assert (booked_kw(event), event.plans.count()) == ({"a": -10}, 2)
    assert [alert.kind for alert in Alert.objects.open()] == ["shortfall"]
    scene.add_site("newcomer")
    check_again(scene, event)
    assert (sum(booked_kw(event).values()), bool(event.expected_shortfall)) == (-40, False)
    assert not Alert.objects.open().exists()


def test_a_rebound_that_a_new_forecast_leaves_no_room_for_is_planned_away(scene):
    scene.add_site("boiler", price="0.05", rebound_share=1)
    scene.add_site("lights", price="0.06")
    window = later(scene, DAY)
    scene.calm_after(window.end)
    event = scene.request(-30, window)
    assert booked_kw(event) == {"boiler": -30}
    scene.network.forecasts.update(load_factor=1)
    check_again(scene, event)
    assert booked_kw(event)["lights"] < -29


def test_a_site_whose_contract_has_ended_or_that_opted_out_is_not_booked_by_a_repair(scene):
    for name, price in {"gone": "0.04", "unwilling": "0.05", "spare": "0.06"}.items():
        scene.add_site(name, price=price)
    scene.set_terms(confidence=0)
    event = scene.request(-60, later(scene, DAY))
    answer_setpoint(Setpoint.objects.get(site__reference="unwilling").pk, Setpoint.Opt.OUT)
    SiteContract.objects.filter(site__reference="gone").update(valid_until=clock.now().date())
    check_again(scene, event)
    assert booked_kw(event) == {"spare": -50}
    assert Event.objects.get().expected_shortfall.power_kw[0] == -10


def test_a_repair_keeps_the_operator_s_pin_and_buys_from_no_site_that_is_far_too_dear(scene):
    fading = scene.add_site("fading", price="0.05")
    pinned = scene.add_site("pinned", max_kw=10, price="0.09")
    scene.add_site("diesel", price="5")
    event = scene.request(-30, window := later(scene, DAY))
    carry_out(event.replans.create(is_what_if=False, pinned_sites=[pinned.pk], confidence=0).pk)
    scene.go_to(clock.now(), event)
    gateway_says(fading, window, 10)
    check_again(scene, event)
    assert booked_kw(event) == {"fading": -10, "pinned": -10}
    problem = event.plan.load().problem
    assert (problem.confidence, problem.offers.pinned.tolist()) == (0, [False, True, False])
    assert Reason.TOO_DEAR.label in event.plan.summary["reason"]
    assert [alert.kind for alert in Alert.objects.open()] == ["shortfall"]


@pytest.mark.parametrize(
    ("fallbacks", "status"), [([], "rejected"), (["silent_meter"], "scheduled")]
)
def test_a_late_meter_offers_by_its_like_days_and_not_by_a_stale_forecast(scene, fallbacks, status):
    issue(scene.add_site("a"), scene.window, 100, margin_kw=100, fallbacks=fallbacks)
    assert scene.request(-40).status == status

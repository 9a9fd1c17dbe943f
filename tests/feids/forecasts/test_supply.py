"""The scene's clock stands at noon on a Wednesday. All loads are simulated."""

from math import inf, nan

import numpy as np
import pytest
from psycopg import Cursor

from feids.forecasts.flexibility import flexibility_kw
from feids.forecasts.supply import Lack, Use, drawing_now, supply
from feids.models import Portfolio, Site, SiteContract
from feids.models.reading import Source
from feids.readings.store import Batch, store_readings
from tests.forecasts import gateway_says, issue
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval
from timeseries.schedule import Schedule

BATTERY = {"kind": "battery", "rated_kw": 5, "capacity_kwh": 10, "efficiency": 1}
CAR = {"kind": "ev_charger", "rated_kw": 7}
near = pytest.approx


def hours(first, last):
    return Interval(clock.now() + first * HOUR, clock.now() + last * HOUR)


def contracts():
    return list(SiteContract.objects.select_related("site").order_by("site_id"))


def offered(span, uses=None, increase=False, may_pool=True):
    rows = contracts()
    flags = np.full(len(rows), may_pool)
    return supply(rows, span.split(), increase=increase, uses=uses or {}, may_pool=flags)


def use(span, power_kw, wait_hours=0):
    return Use(Schedule.of([span], [power_kw]), span.end + wait_hours * HOUR)


def add(scene, *assets, history_days=7, **terms):
    site = scene.add_site(f"site-{Site.objects.count()}", history_days=history_days, **terms)
    for number, asset in enumerate(assets):
        site.assets.create(reference=str(number), **asset)
    return site


def meter(site, span, power_of, source=Source.GATEWAY):
    starts = [slot.start for slot in span.split()]
    seconds = np.array([int(start.timestamp()) for start in starts])
    ones, power_kw = np.ones_like(seconds), np.array([power_of(at) for at in starts], float)
    store_readings(Batch(site.pk * ones, seconds, 15 * ones, power_kw), source=source)


def report(site, power_kw=100.0, stored_kwh=nan):
    facts = (site.pk, int(clock.now().timestamp()) - 60, 1, float(power_kw))
    store_readings(Batch(*(np.array([f]) for f in facts), stored_kwh=np.array([float(stored_kwh)])))


def add_home(scene, evenings, *assets, source=Source.GATEWAY, days=28):
    """It draws 0.3 kW, 0.9 kW from 17:00 to 21:00, and 7 kW more on those `evenings`, by date."""

    def power_kw(at):
        return 0.3 + (17 <= at.hour < 21) * (0.6 + 7 * (at.toordinal() in evenings))

    site = add(scene, *assets, history_days=0, max_kw=7)
    meter(site, hours(-24 * days, 0), power_kw, source)
    return site


def some_days(seed, share):
    days = clock.now().toordinal() + np.arange(-40, 40)
    return set(days[np.random.default_rng(seed).random(80) < share].tolist())


def test_no_contracts_give_empty_rows(scene):
    assert offered(hours(1, 2)).power_kw.shape == (0, 4)
    assert [len(each) for each in drawing_now([])] == [0, 0]


@pytest.mark.parametrize("ahead_days", [0, 3, 366])
@pytest.mark.flat_loads
def test_a_steady_building_offers_its_contract_and_never_more_than_its_load(scene, ahead_days):
    add(scene, max_kw=50)
    add(scene, history_days=14, max_kw=500)
    add(scene, {"kind": "heat_pump", "rated_kw": 60}, max_kw=50)
    found = offered(hours(24 * ahead_days + 1.1, 24 * ahead_days + 1.5))
    assert found.power_kw.tolist() == [[50, 50], [100, 100], [50, 50]]
    assert found.unstored_kw[:, 0].tolist() == [50, 100, 0]
    assert found.stored_kwh.tolist() == [inf, inf, 120]
    assert found.generator_share == near([nan, nan, 0], nan_ok=True)


@pytest.mark.flat_loads
def test_the_load_comes_from_forecast_then_gateway_then_history_then_nomination(scene):
    site = add(scene, max_kw=500, nominated_kw=9)
    add(scene, history_days=0, max_kw=500, nominated_kw=9)
    add(scene, history_days=0)
    issue(site, hours(1, 1.25), 60, margin_kw=15)
    gateway_says(site, hours(1.25, 1.5), load_kw=50)
    found = offered(hours(1, 1.75))
    assert found.power_kw.tolist() == [[45, 40, 100], [9, 9, 9], [0, 0, 0]]
    assert found.lack.tolist() == [Lack.NONE, Lack.NONE, Lack.NO_BASELINE]
    assert found.report_minutes.tolist() == [15, inf, inf]


@pytest.mark.parametrize(("ended_days_ago", "expected_kw"), [(0, 80), (9, 80), (40, 80), (60, 0)])
def test_a_late_file_gives_like_days_while_they_can_still_settle(
    scene, ended_days_ago, expected_kw
):
    site = add(scene, history_days=0, max_kw=500)

    def office_kw(at):
        return 80 if at.weekday() < 5 and 8 <= at.hour < 17 else 20

    meter(site, hours(-24 * (ended_days_ago + 21), -24 * ended_days_ago), office_kw, Source.FILE)
    thursday, saturday = offered(hours(24, 25)), offered(hours(72, 73))
    assert (thursday.power_kw[0, 0], saturday.power_kw[0, 0]) == (expected_kw, expected_kw / 4)
    assert thursday.report_minutes[0] == inf
    assert thursday.lack[0] == (Lack.NONE if expected_kw else Lack.NO_BASELINE)


def test_two_working_days_give_a_careful_offer_and_only_their_night_for_a_sunday(scene):
    site = add(scene, history_days=0, max_kw=500)
    meter(site, hours(-48, 0), lambda at: 80 if 8 <= at.hour < 17 else 20)
    assert (offered(hours(1, 2)).power_kw[0, 0], offered(hours(97, 98)).power_kw[0, 0]) == (64, 16)


def test_like_days_follow_the_local_clock_across_its_change(scene):
    Portfolio.objects.update(timezone="Europe/Amsterdam")
    meter(add(scene, history_days=0), hours(-24 * 14, 0), lambda at: 40 if at.hour == 16 else 5)
    in_december = hours(24 * 182 + 4, 24 * 182 + 6)
    assert offered(in_december).power_kw.tolist() == [[5] * 4 + [40] * 4]


@pytest.mark.flat_loads
def test_a_day_with_an_event_is_no_like_day(scene):
    site = add(scene, max_kw=500, rebound_share=0)
    scene.go_to(scene.window.start, event := scene.request(-80))
    scene.time.set(event.end)
    scene.meter(site, scene.window, 20)
    scene.meter(site, hours(0, 1), 30)
    scene.time.advance(HOUR)
    assert site.setpoints.exists()
    assert (offered(hours(22.5, 24)).power_kw == 100).all()


def test_homes_offer_no_more_than_they_draw_and_no_household_load_as_a_car(scene):
    for assets in ([], [CAR], [{"kind": "boiler", "rated_kw": 3}]):
        add_home(scene, set(), *assets)
    add_home(scene, some_days(0, 1), CAR)
    found = offered(hours(24 * 7 + 6, 24 * 7 + 7))
    assert found.power_kw[:, 0].tolist() == [0.9, 0, 0, 7]
    assert found.lack.tolist() == [Lack.NONE, Lack.NO_LOAD, Lack.NO_LOAD, Lack.NONE]
    assert (found.presence == 1).all()


def test_fitful_cars_are_pooled_by_what_they_draw_together(scene):
    evenings = [some_days(seed, 0.4) for seed in range(30)]
    for own in evenings:
        add_home(scene, own, CAR)
    add_home(scene, evenings[0], CAR, source=Source.FILE)
    found = offered(hours(30, 31))
    today = clock.now().toordinal()
    coming_kw = [7 * sum(day in own for own in evenings) for day in range(today, today + 40)]
    firm_kw = found.power_kw[:, 0].sum()
    assert 0.5 * np.mean(coming_kw) < firm_kw <= np.quantile(coming_kw, 0.25)
    assert found.presence[:30].mean() == near(0.4, abs=0.06)
    assert found.drawing_kw.tolist() == [7] * 30 + [0]
    assert found.lack.tolist() == [Lack.NONE] * 30 + [Lack.NO_LIVE_METER]
    alone = offered(hours(30, 31), may_pool=False)
    assert (alone.power_kw.max(), alone.drawing_kw.max(), alone.lack[0]) == (0, 0, Lack.NO_LOAD)


def test_the_live_meter_shows_which_cars_are_drawing(scene):
    stale, charging, cooking = (add_home(scene, set(), CAR, days=3) for _ in range(3))
    report(stale, 7.5)
    scene.time.advance(20 * MINUTE)
    report(charging, 4.3)
    report(cooking, 2)
    power_kw, shed_kw = drawing_now(contracts())
    assert power_kw == near([nan, 4.3, 2], nan_ok=True)
    assert shed_kw.tolist() == [0, 4, 0]


def test_twelve_half_full_batteries_sell_no_more_than_they_hold(scene):
    sites = [add(scene, BATTERY, history_days=2) for _ in range(12)]
    uses, sold_kwh = {site.pk: [] for site in sites}, []
    for hour in range(1, 5):
        found = offered(hours(hour, hour + 1), uses)
        taken_kw = np.minimum(np.minimum(found.power_kw[:, 0], found.stored_kwh), 3)
        for site, kw in zip(sites, taken_kw, strict=True):
            uses[site.pk].append(use(hours(hour, hour + 1), -kw))
        sold_kwh.append(taken_kw.sum())
    # Each holds 5 kWh, of which the lowest is never used.
    assert sold_kwh == near([36, 12, 0, 0])
    assert (found.lack == Lack.EMPTY_STORE).all()


@pytest.mark.parametrize(
    ("others", "expected_kwh"),
    [
        ([], 4),
        ([(4, 5, -4)], 2.5),
        ([(4, 5, -4, 0.6)], 1),
        ([(-9, -8, -4)], 4),
        ([(4, 5, 4)], 4),
        ([(7, 8, -3)], 1),
        ([(8, 9, -3)], 3.5),
        ([(4.6, 5.6, -4), (7, 8, -0.5)], 0.5),
    ],
)
def test_a_battery_recharges_between_uses_and_keeps_what_later_ones_need(
    scene, others, expected_kwh
):
    site = add(scene, BATTERY)
    uses = {site.pk: [use(hours(first, last), *rest) for first, last, *rest in others]}
    found = offered(hours(6, 7), uses)
    assert found.stored_kwh[0] == near(expected_kwh)
    assert (found.power_kw[0, 0], found.unstored_kw[0, 0], found.battery_share[0]) == (5, 0, 1)


def test_an_event_can_hold_back_its_own_recharging(scene):
    site = add(scene, BATTERY)
    uses = [use(hours(8, 9), -3), Use(Schedule(), hours(7, 8).end)]
    assert offered(hours(6, 7), {site.pk: uses}).stored_kwh[0] == near(1)


def test_a_report_holds_the_uses_before_it(scene):
    site = add(scene, BATTERY, max_increase_kw=5)
    report(site, stored_kwh=9)
    under_way = {site.pk: [use(hours(-1, 0.5), -2)]}
    assert offered(hours(0.5, 1), under_way).stored_kwh[0] == near(7)
    assert offered(hours(0.5, 1), increase=True).stored_kwh[0] == near(1)
    scene.time.advance(MINUTE)
    report(site, stored_kwh=0)
    assert offered(hours(2, 3)).lack[0] == Lack.EMPTY_STORE
    assert offered(hours(24, 25)).stored_kwh[0] == near(4)


def test_a_second_store_gives_only_what_it_can_hold_throughout(scene):
    add(scene, BATTERY, {"kind": "boiler", "rated_kw": 3, "capacity_kwh": 4})
    found = offered(hours(1, 3))
    assert (found.power_kw[0, 0], found.unstored_kw[0, 0], found.stored_kwh[0]) == (6, 1, near(4))


def test_a_gateway_is_bound_by_its_own_energy_or_else_by_the_registers_battery(scene):
    sites = [add(scene), add(scene, BATTERY), add(scene, BATTERY), add(scene)]
    for site, down_kwh in zip(sites, [5, 8, nan, nan], strict=True):
        gateway_says(site, hours(1, 5), down_kw=6, down_kwh=down_kwh)
    found = offered(hours(2, 5), {site.pk: [use(hours(1, 2), -1)] for site in sites})
    assert found.power_kw[:, 0].tolist() == [6] * 4
    assert found.unstored_kw[:, 0].tolist() == [0, 0, 0, 6]
    assert found.stored_kwh == near([4, 7, 3, inf])
    shown = flexibility_kw([site.pk for site in sites], [hours(1, 2)], event_hours=4)
    assert shown.down_kw[:, 0] == near([1.25, 2, 1, 6])


def test_a_live_meter_alone_settles_a_battery_or_a_gateways_word(scene):
    battery, stated, plain, unmetered = (
        add(scene, *assets, history_days=0) for assets in ([BATTERY], [], [], [])
    )
    for site in (battery, stated, plain):
        report(site, 8)
    for site in (stated, unmetered):
        gateway_says(site, hours(1, 2), down_kw=3)
    found = offered(hours(1, 2))
    assert found.power_kw[:, 0].tolist() == [4, 3, 0, 0]
    assert found.lack.tolist() == [Lack.NONE] * 2 + [Lack.NO_BASELINE] * 2


@pytest.mark.flat_loads
def test_an_increase_is_curtailed_from_what_the_plant_fed_in_and_fits_the_connection(scene):
    solar = add(scene, {"kind": "pv", "rated_kw": 30}, history_days=0, max_increase_kw=30)
    meter(solar, hours(-24 * 14, 0), lambda at: -20 if 9 <= at.hour < 16 else 1)
    full = add(scene, max_increase_kw=30)
    Site.objects.filter(pk=full.pk).update(contracted_kw=110)
    by_day, by_night = (offered(hours(hour, hour + 1), increase=True) for hour in (24, 36))
    assert by_day.power_kw[:, 0].tolist() == [14, 10]
    assert (by_day.generator_share[0], by_night.lack[0]) == (near(1), Lack.NO_LOAD)


def test_more_sites_take_no_more_queries(scene, monkeypatch):
    sent, execute = [], Cursor.execute
    monkeypatch.setattr(Cursor, "execute", lambda *a, **k: sent.append(1) or execute(*a, **k))
    counts = []
    for seed in range(2):
        for _ in range(1 + 2 * seed):
            add_home(scene, some_days(seed, 0.3), CAR, {"kind": "pv", "rated_kw": 3}, days=7)
        sent.clear()
        offered(Interval(clock.now() + 2 * DAY, clock.now() + 3 * DAY))
        counts.append(len(sent))
    assert 0 < counts[0] == counts[1]

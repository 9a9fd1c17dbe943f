"""Paying for what meters can prove, on simulated sites that are small, noisy, coarse or late."""

from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest
from django.db import transaction

from aggregator.events.lifecycle import review
from aggregator.models import Review, SettlementLine
from blockchain.models import Entry
from feids.forecasts.baselines import site_baselines
from feids.models import IndexChange, Site, SiteContract, Standing
from feids.models.reading import Source
from feids.models.roles import Role
from feids.readings.store import Batch, store_readings
from feids.setpoints.outages import Route, note_reachable
from tests.books import close
from tests.scene import USUAL_KW, booked_kw
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval

flat = pytest.mark.flat_loads


def store(site, span, power_kw, minutes=30, source=Source.GATEWAY):
    starts = np.array([int(at.start.timestamp()) for at in span.split(minutes * MINUTE)])
    ones = np.ones(len(starts), np.int64)
    store_readings(
        Batch(site.pk * ones, starts, minutes * ones, 1.0 * power_kw * ones), source=source
    )


def noisy_site(scene, name, mean_kw, noise_kw, **terms):
    """Its load, up to the event's start, is drawn anew for each half hour."""
    site = scene.add_site(name, history_days=0, **terms)
    span = Interval(scene.window.start - 40 * DAY, scene.window.start)
    random = np.random.default_rng([1, *name.encode()])
    store(site, span, mean_kw + noise_kw * random.uniform(-1.7, 1.7, 40 * 48))
    return site


def run(scene, event, **moved_kw):
    """Each named site moves so far from its baseline."""
    scene.go_to(event.start)
    scene.time.set(event.end)
    for booking in event.bookings.exclude(change=[]):
        power_kw = np.mean(booking.baseline.power_kw) + moved_kw[booking.site.reference]
        store(booking.site, event.window, power_kw)
    scene.go_to(event.end, event)
    return event


def line_of(event, site=None):
    party = {"booking__site__reference": site} if site else {"booking": None}
    return SettlementLine.objects.filter(settlement__event=event, **party).last()


def total(name="amount", **party):
    return sum(SettlementLine.objects.filter(**party).values_list(name, flat=True))


def reviews():
    for event_id in set(Review.objects.values_list("event", flat=True)):
        review(event_id)


def days_later(scene, days):
    return Interval(scene.window.start + days * DAY, scene.window.end + days * DAY)


@pytest.mark.parametrize("works_noise_kw", [1, 30])
def test_homes_too_small_to_prove_their_part_share_their_pools_result(scene, works_noise_kw):
    for name in "abcd":
        noisy_site(scene, name, 5, 1, max_kw=1, price="0.08")
    noisy_site(scene, "works", 300, works_noise_kw, max_kw=20, price="0.08")
    scene.set_terms(max_loading_percent=200, confidence=0)
    event = run(scene, scene.request(-24), a=-3, b=1, c=0, d=0, works=-20)
    for name in "abcd":
        line = line_of(event, name)
        # Together they moved 2 of 4 kW, for half an hour.
        assert (line.delivered_kwh, line.penalty) == (pytest.approx(Decimal("0.25")), 0)
        assert {"pooled", "by_chance"} <= set(line.remarks)
        assert line.baseline_error_kwh < 0.6 * line.booking.baseline_basis["error_kw"] / 2
    works = line_of(event, "works")
    assert (works.delivered_kwh, works.remarks) == (10, ["unprovable"] * (works_noise_kw > 1))
    page = scene.browser(Role.CUSTOMER, line.customer).get(line.get_absolute_url())
    assert (page.context["pool"]["sites"], b"Automatic: mean of" in page.content) == (4, True)


@pytest.mark.parametrize(
    ("order_kw", "moved_kw", "remarks"),
    [(-10, -6, ["unprovable"]), (-45, -6, ["by_chance"]), (-45, -45, [])],
)
def test_the_dsos_line_says_when_delivery_cannot_be_proven(scene, order_kw, moved_kw, remarks):
    noisy_site(scene, "a", 100, 10)
    scene.set_terms(max_loading_percent=200)
    event = run(scene, scene.request(order_kw), a=moved_kw)
    assert ("cannot prove" in event.plan.summary["reason"]) == (remarks == ["unprovable"])
    # An event that could prove nothing says nothing of how reliable the site is.
    assert (Standing.objects.get().reliability == 0.8) == (remarks == ["unprovable"])
    line = scene.dso_api.get(f"/api/v1/statement-lines/{line_of(event).pk}/").data
    assert [remark for remark in line["remarks"] if remark != "forgiven"] == remarks
    # Two deviations of 10 kW, for half an hour; and a little more, as the baseline is noisy too.
    assert 9 < line["baseline_error_kwh"] < 14


def test_nobody_is_fined_for_a_shortfall_within_the_baselines_error(scene):
    noisy_site(scene, "a", 100, 10)
    event = run(scene, scene.request(-50), a=-35)
    for line in (line_of(event), line_of(event, "a")):
        assert (line.delivered_kwh, line.penalty, line.remarks) == (17.5, 0, ["forgiven"])
    assert event.bookings.get().state == "completed"


def test_the_planner_prefers_the_site_whose_meter_can_prove_it(scene):
    noisy_site(scene, "noisy", 200, 20, price="0.070")
    noisy_site(scene, "steady", 200, 1, price="0.075")
    scene.set_terms(confidence=0)
    event = scene.request(-20)
    assert booked_kw(event) == {"steady": -20}
    noisy = str(Site.objects.get(reference="noisy").pk)
    assert "would prove less" in event.plan.load().explain(noisy)


def test_a_site_with_no_like_day_yet_is_not_booked_on_the_default_terms(scene):
    site = scene.add_site("new", history_days=0)
    scene.meter(site, Interval(clock.now() - 3 * HOUR, clock.now()))
    site.assets.create(reference="b", kind="battery", rated_kw=50, capacity_kwh=200)
    store_readings(
        Batch(
            *np.array([[site.pk], [int(clock.now().timestamp()) - 60], [1]]),
            np.array([100.0]),
            stored_kwh=np.array([200.0]),
        )
    )
    scene.calm_after()
    assert scene.request(-20).status == "rejected"
    SiteContract.objects.update(baseline_method="meter_before")
    assert scene.request(-20).status == "scheduled"


@pytest.mark.parametrize("method", ["auto", "mean_of_10", "high_4_of_5"])
@pytest.mark.parametrize("sign", [-1, 1])
def test_shifting_load_before_the_event_is_unpaid_or_marked_on_both_lines(scene, method, sign):
    site = noisy_site(scene, "a", 100, 2, baseline_method=method, max_increase_kw=50)
    scene.set_terms(max_loading_percent=200)
    event = scene.request(sign * 15)
    store(site, Interval(event.start - 4 * HOUR, event.start), 100 - sign * 15)
    scene.go_to(event.start)
    store(site, event.window, 100)
    scene.go_to(event.end, event)
    for line in (line_of(event), line_of(event, "a")):
        assert ("deflated" if sign > 0 else "inflated") in line.remarks
        assert (line.delivered_kwh < 1) == (method == "auto") != ("by_adjustment" in line.remarks)


@flat
@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("lasting_kw", "given_kw"), [(40, 0), (0, 15)])
def test_an_odd_day_is_not_paid_as_delivery_and_brings_no_fine(scene, sign, lasting_kw, given_kw):
    site = scene.add_site("a", history_days=14, max_increase_kw=50)
    scene.set_terms(max_loading_percent=200)
    event = scene.request(sign * 15)
    scene.meter(site, Interval(event.start - 4 * HOUR, event.start), USUAL_KW + sign * 40)
    scene.go_to(event.start)
    scene.meter(site, event.window, USUAL_KW + sign * (lasting_kw + given_kw))
    scene.go_to(event.end, event)
    for line in (line_of(event), own := line_of(event, "a")):
        assert (line.delivered_kwh, line.penalty, line.baseline_error_kwh) == (0, 0, 20)
    page = scene.browser(Role.CUSTOMER, own.customer).get(own.get_absolute_url())
    assert "for an unusual lead-in" in page.text


@flat
@pytest.mark.parametrize(
    ("start", "end", "minutes"), [(15, 45, 30), (15, 30, 60), (5, 50, 15), (15, 45, 10)]
)
def test_a_coarse_meter_is_judged_on_its_whole_intervals(scene, start, end, minutes):
    site, hour = (
        scene.add_site("a", price="0.06"),
        Interval(scene.window.start, scene.window.start + HOUR),
    )
    event = scene.request(-40, Interval(hour.start + start * MINUTE, hour.start + end * MINUTE))
    scene.go_to(event.start)
    shares = [event.window.overlap(at) / at.duration for at in hour.split(minutes * MINUTE)]
    store(site, hour, USUAL_KW - 40 * np.array(shares), minutes)
    scene.go_to(hour.end, event)
    for line in (line_of(event), line_of(event, "a")):
        assert float(line.delivered_kwh) == pytest.approx(40 * (end - start) / 60, abs=1e-3)
        assert line.penalty < Decimal("0.0001")
    assert ("whole_intervals" in line.remarks, line.booking.state) == (True, "completed")


@flat
def test_two_events_within_one_reading_share_it(scene):
    site, start = scene.add_site("a"), scene.window.start
    events = [scene.request(-40, window) for window in scene.window.split()]
    for moment in (start, start + 15 * MINUTE):
        scene.go_to(moment)
    store(site, scene.window, USUAL_KW - 20)
    scene.go_to(scene.window.end + MINUTE)
    assert [line_of(event).delivered_kwh for event in events] == [5, 5]


@flat
def test_a_late_meter_is_waited_for_and_nobody_is_fined_meanwhile(scene):
    site = scene.add_site("a", history_days=0, price="0.06")
    store(
        site, Interval(clock.now() - 20 * DAY, clock.now() - 2 * DAY), USUAL_KW, source=Source.FILE
    )
    event = scene.request(-50)
    for moment in (event.start, event.end, event.end + 6 * DAY):
        scene.go_to(moment, event)
    assert (event.status, event.settlement.revenue, event.bookings.get().state) == (
        "ended",
        0,
        "active",
    )
    assert "awaited" in line_of(event).remarks
    store(site, event.window, USUAL_KW - 50, source=Source.FILE)
    reviews()
    event.refresh_from_db()
    assert (event.status, total(customer=site.customer)) == ("settled", Decimal("1.50"))
    assert Standing.objects.get().reliability == pytest.approx((1 + 4 * 0.8) / 5)


@flat
@pytest.mark.parametrize("was_down", [True, False])
def test_a_site_is_not_fined_for_a_setpoint_that_an_outage_kept_from_it(scene, was_down):
    scene.add_site("a")
    scene.time.set(scene.window.start - 2 * MINUTE)
    note_reachable(Route.WEB)
    event = scene.request(-50)
    while not was_down and clock.now() < event.end:
        scene.time.advance(timedelta(seconds=20))
        note_reachable(Route.WEB)
    scene.deliver(event, a=0)
    line = line_of(event, "a")
    assert (line.penalty == 0, Standing.objects.get().reliability == 0.8) == (was_down, was_down)
    assert line.booking.state == ("cancelled" if was_down else "failed")


@flat
def test_a_reading_that_comes_after_all_mends_the_money_the_state_and_the_indices(scene):
    site = scene.add_site("a", price="0.06")
    first = scene.request(-50)
    scene.deliver(first, a=None)
    scene.go_to(first.end + DAY, first)
    scene.meter(site, Interval(first.end, clock.now()))
    scene.deliver(scene.request(-50, days_later(scene, 2)), a=0.5)
    assert first.bookings.get().state == "failed"

    scene.meter(site, first.window, USUAL_KW - 50)
    reviews()
    assert (first.bookings.get().state, total(booking__event=first)) == (
        "completed",
        Decimal("1.50"),
    )
    # The prior of 0.8 counts four times, and the older delivery has faded by 2%.
    expected = [(1 + 3.2) / 5, (0.98 + 0.5 + 3.2) / 5.98]
    assert [row.reliability for row in IndexChange.objects.all()] == pytest.approx(expected)
    assert Standing.objects.get().reliability == pytest.approx(expected[1])
    assert Entry.objects.filter(kind="transaction.adjusted").last().payload["state"] == "completed"


@flat
@pytest.mark.parametrize("shares", [(1.6, 0.4), (0.4, 1.6), (2, 0.5), (-0.5, 0.5)])
def test_a_month_is_netted_as_one(scene, shares):
    site = scene.add_site("a", price="0.06", settlement_rule="netted_month")
    scene.set_terms(settlement_rule="netted_month")
    for days, share in enumerate(shares):
        scene.deliver(event := scene.request(-40, days_later(scene, days)), a=share)
    paid_kwh = Decimal(str(min(sum(shares), 2))) * 20
    for party in ({"customer": site.customer}, {"dso": scene.dso}):
        assert total("delivered_kwh", **party) == paid_kwh
    assert total(customer=site.customer) == paid_kwh * Decimal("0.06") - (40 - paid_kwh) / 100
    page = scene.browser(Role.VIEWER).get(line_of(event).get_absolute_url())
    assert page.context["month"]["events"] == 2

    # The first event's correction leaves its own clipped result alone, or not; the month knows.
    scene.meter(site, scene.window, USUAL_KW + 80)
    reviews()
    assert total("delivered_kwh", dso=scene.dso) == 0
    assert total("deficiency_kwh", dso=scene.dso) == Decimal(str(20 * (4 - shares[1])))


@flat
def test_the_next_month_starts_afresh(scene):
    scene.add_site("a")
    scene.set_terms(settlement_rule="netted_month")
    scene.deliver(scene.request(-40), a=2)
    scene.deliver(event := scene.request(-40, days_later(scene, 20)), a=0)
    assert line_of(event).delivered_kwh == 0


@flat
@pytest.mark.parametrize(
    ("terms", "shares", "amounts"),
    [
        ({}, (0, 1), ("0.00", "0.50")),
        ({}, (1, 0), ("0.60", "-0.10")),
        ({}, (0, 0), ("0.00", "0.00")),
        ({"never_owes": False}, (0, 0), ("-0.10", "-0.10")),
        ({"max_kw": 50}, (0, 0), ("-0.10", "-0.10")),
    ],
)
def test_a_households_month_is_never_negative(scene, terms, shares, amounts):
    site = scene.add_site("home", **{"max_kw": 20, "price": "0.06", **terms})
    for days, share in enumerate(shares):
        scene.deliver(scene.request(-20, days_later(scene, days)), home=share)
    assert tuple(str(line.amount) for line in site.customer.lines.all()) == amounts


@flat
def test_what_a_household_was_overpaid_last_month_waits_for_its_next_earnings(scene):
    site = scene.add_site("home", max_kw=20, price="0.06")
    scene.deliver(scene.request(-20))
    scene.time.advance(20 * DAY)
    close(scene)
    scene.meter(site, scene.window, USUAL_KW - 10)
    reviews()
    scene.deliver(scene.request(-20, days_later(scene, 21)))
    # The correction takes back 0.30, with a penalty of 0.05.
    assert [str(line.amount) for line in site.customer.lines.all()] == ["0.60", "0.00", "0.25"]


def test_the_recipe_that_was_chosen_stays_when_the_history_is_corrected(scene):
    site = noisy_site(scene, "a", 100, 10)
    event = run(scene, scene.request(-50), a=-50)
    chosen = line_of(event, "a").workings.document["baseline"]["recipe"]
    for ago in range(1, 40):
        day = Interval(event.start - ago * DAY - 4 * HOUR, event.end - ago * DAY)
        store(site, day, 50 + 2 * ago)
    reviews()
    (afresh,) = site_baselines(scene.portfolio, [site.contracts.get()], event.window.split())
    assert event.bookings.get().baseline_basis["recipe"] == chosen != afresh.recipe


@pytest.mark.parametrize("seed", range(3))
def test_the_same_flows_settle_to_the_same_cent_however_they_arrive(scene, seed):
    random, window = (
        np.random.default_rng(seed),
        Interval(scene.window.start, scene.window.start + 2 * HOUR),
    )
    span, sizes_kw = Interval(window.start - 30 * DAY, window.end), (300, 60, 12, 12)
    flows_kw = np.outer(sizes_kw, [1.0]) * random.uniform(0.7, 1.3, (4, len(span.split())))
    flows_kw[:, -8:] -= np.outer(sizes_kw, [0.2]) * random.uniform(0, 1.5, (4, 1))
    sites = [scene.add_site(str(n), history_days=0, max_kw=kw / 5) for n, kw in enumerate(sizes_kw)]
    scene.set_terms(
        max_loading_percent=200, settlement_rule=["netted_event", "netted_month"][seed % 2]
    )
    known = 96 * 25
    for site, power_kw in zip(sites, flows_kw, strict=True):
        store(site, Interval(span.start, span.start + 25 * DAY), power_kw[:known], 15)
    event = scene.request(-sum(sizes_kw) / 5, window)
    assert len(booked_kw(event)) == 4
    pieces = [(row, at) for row in range(4) for at in range(known, flows_kw.shape[1], 124)]

    def settled(order, minutes=15, late=timedelta()):
        with transaction.atomic():
            if late:
                for moment in (event.start, event.end, event.end + late):
                    scene.go_to(moment)
            for row, first in order:
                power_kw, start = (
                    flows_kw[row, first : first + 124],
                    span.start + first * 15 * MINUTE,
                )
                piece = Interval(start, start + len(power_kw) * 15 * MINUTE)
                by_minute = np.repeat(power_kw, 15).reshape(-1, minutes)
                store(sites[row], piece, by_minute.mean(axis=1), minutes)
                reviews()
            for moment in () if late else (event.start, event.end):
                scene.go_to(moment)
            result = (
                [total(customer=site.customer) for site in sites],
                total(dso=scene.dso),
                list(event.bookings.values_list("state", flat=True)),
                [row.reliability for row in Standing.objects.order_by("site")],
            )
            transaction.set_rollback(True)
        return result

    *exact, reliabilities = settled(pieces)
    expected = (*exact, pytest.approx(reliabilities, abs=5e-5))
    assert expected[1] > 0
    shuffled = [pieces[index] for index in random.permutation(len(pieces))]
    assert settled(pieces, minutes=5) == expected == settled(pieces, minutes=60)
    assert settled(shuffled * 2) == expected
    assert settled(shuffled, late=3 * DAY) == expected

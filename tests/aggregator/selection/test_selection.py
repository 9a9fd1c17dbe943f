from datetime import date
from functools import partial

import pytest
from django.db import IntegrityError

from aggregator.events.lifecycle import advance
from aggregator.models import Booking, CongestionPoint, Event
from feids.models import Site
from tests.scene import REQUESTS, booked_kw
from timeseries import clock
from timeseries.intervals import HOUR, MINUTE, Interval


def shifted(window, by):
    return Interval(window.start + by, window.end + by)


def test_only_sites_behind_the_point_are_asked_the_cheapest_first(scene):
    scene.add_site("upstream", bus=1, price="0.01")
    scene.add_site("other-fork", bus=3, price="0.01")
    scene.add_site("dear", price="0.09")
    scene.add_site("cheap", price="0.05")
    event = scene.request(-80)
    assert booked_kw(event) == {"cheap": -50, "dear": -30}
    summary = event.plan.summary
    assert summary["loading_before_percent"] > 105 > 100 > summary["loading_after_percent"]


@pytest.mark.parametrize(
    "terms",
    [
        {"windows": "Mon-Fri 08:00-12:00; Sat"},
        {"notice_minutes": 180},
        {"events_per_month": 0},
        {"valid_until": date(2030, 6, 11)},
        {"valid_from": date(2030, 6, 13)},
        {"min_kw": 45},
    ],
)
def test_contract_terms_keep_a_cheap_site_out(scene, terms):
    scene.add_site("bound", price="0.05", **terms)
    scene.add_site("free", price="0.08")
    assert booked_kw(scene.request(-10)) == {"free": -10}


@pytest.mark.parametrize("change", [{"available": False}, {"retired_at": "2030-01-01T00:00Z"}])
def test_an_unavailable_site_is_not_asked(scene, change):
    scene.add_site("a")
    Site.objects.update(**change)
    event = scene.request(-10)
    assert (event.status, event.offered_kw) == ("rejected", 0)


def test_a_site_whose_gateway_has_long_been_silent_is_not_asked(scene):
    for name, price, hours in (("gone", "0.01", 25), ("hiccup", "0.02", 1)):
        scene.silence(scene.add_site(name, price=price), hours * HOUR)
    assert booked_kw(scene.request(-10)) == {"hiccup": -10}


def test_a_gateway_that_is_back_is_asked_before_its_flag_is_cleared(scene):
    scene.silence(site := scene.add_site("back"), 25 * HOUR)
    scene.time.set(clock.now() + 15 * MINUTE)
    scene.meter(site, Interval(clock.now() - 15 * MINUTE, clock.now()))
    assert booked_kw(scene.request(-10)) == {"back": -10}


def test_a_site_serves_no_longer_than_its_contract_says(scene):
    scene.add_site("brief", price="0.01", longest_minutes=15)
    scene.add_site("steady")
    event = scene.request(-20)
    brief = event.bookings.get(site__reference="brief")
    assert brief.end - brief.start == 15 * MINUTE


def test_rest_time_and_the_monthly_limit_count_earlier_bookings(scene):
    scene.add_site("resting", price="0.01", rest_minutes=60, events_per_month=2)
    scene.add_site("spare")
    chosen = [
        [*booked_kw(scene.request(-10, shifted(scene.window, hours * HOUR)))]
        for hours in (0, 1, 2, 6)
    ]
    assert chosen == [["resting"], ["spare"], ["resting"], ["spare"]]


def test_overlapping_requests_never_share_a_site(scene):
    scene.set_terms(policy="cheapest")  # which holds no site on standby
    for name in "ab":
        scene.add_site(name)
    first, second = scene.request(-40), scene.request(-40, shifted(scene.window, 15 * MINUTE))
    assert second.status == "scheduled"
    shared = Booking.objects.filter(start__lt=first.end, end__gt=second.start)
    assert sorted(shared.values_list("site__reference", flat=True)) == ["a", "b"]
    assert scene.request(-5).status == "rejected"


def test_workers_that_plan_at_once_never_share_a_site(scene, at_once):
    scene.set_terms(policy="cheapest")  # which holds no site on standby
    for name in "ab":
        scene.add_site(name)
    ids = [scene.dso_api.post(REQUESTS, scene.body(-50)).data["id"] for _ in range(3)]
    at_once(*(partial(advance, key) for key in ids * 2))
    statuses = sorted(Event.objects.values_list("status", flat=True))
    assert statuses == ["rejected", "scheduled", "scheduled"]
    assert Booking.objects.count() == 2


def test_the_database_itself_refuses_a_double_booking(scene):
    scene.add_site("a")
    booking = scene.request(-10).bookings.get()
    booking.pk, booking._state.adding = None, True
    with pytest.raises(IntegrityError, match="site_booked_once"):
        booking.save()


@pytest.mark.flat_loads
def test_the_balanced_policy_asks_in_turn(scene):
    scene.set_terms(policy="balanced")
    for name in "abcdefgh":
        scene.add_site(name, max_kw=10, min_kw=10)
    events = [scene.request(-20, shifted(scene.window, n * HOUR)) for n in range(4)]
    assert sorted(site for event in events for site in booked_kw(event)) == [*"abcdefgh"]


def test_an_increase_stops_where_it_would_overload_the_line(scene):
    scene.add_site("a", bus=3, max_increase_kw=900)
    CongestionPoint.objects.update(element_index=2)
    event = scene.request(800)
    # Line 1 is overloaded already, and any more load on the shared line lowers its voltage.
    assert event.status == "rejected"
    assert 0 <= event.offered_kw < 700


@pytest.mark.flat_loads
def test_a_list_of_connections_serves_where_there_is_no_network(scene):
    scene.add_site("listed", price="0.09")
    scene.add_site("unlisted", price="0.01")
    CongestionPoint.objects.update(network=None, connection_ids=["ean-listed"])
    event = scene.request(-10)
    assert booked_kw(event) == {"listed": -10}
    assert event.plan.summary["grid_checked"] is False
    scene.deliver(event)
    assert (event.settlement.delivered_kwh, event.settlement.loading_after_percent) == (5, None)


def test_a_flow_that_does_not_converge_rejects_the_request(scene):
    scene.add_site("a")
    scene.network.forecasts.create(start=scene.window.start, load_factor=100)
    event = scene.request(-10)
    assert event.status == "rejected"
    assert "does not converge" in event.reason


def test_a_request_that_waited_past_its_end_is_rejected(scene):
    scene.add_site("a")
    scene.dso_api.post(REQUESTS, scene.body(-10))
    scene.go_to(clock.now() + 3 * HOUR)
    assert Event.objects.get().status == "rejected"

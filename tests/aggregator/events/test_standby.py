"""The main job on default terms: the order is dispatched, and other sites stand by."""

from decimal import Decimal

import pytest
from django.db import IntegrityError

from aggregator.bookings.track_record import common_causes
from aggregator.events.replanning import carry_out
from aggregator.events.requests import cancel_request
from aggregator.models import Booking, FailureRecord, SettlementLine
from blockchain.ledger import export
from blockchain.models import Entry
from blockchain.verifier import verify
from feids.models import Reading, Setpoint, Site, Standing
from feids.models.reading import Source
from feids.models.roles import Role
from gridtender.console.operations.snapshots import snapshot
from tests.running import Running, join
from tests.scene import REQUESTS, booked_kw, standby_kw
from timeseries.intervals import DAY, HOUR, MINUTE, Interval


@pytest.fixture(autouse=True)
def _for_an_hour(scene):
    scene.window = Interval(scene.window.start, scene.window.start + HOUR)


def sites(scene, max_kw=40, **prices):
    return [scene.add_site(name, max_kw=max_kw, price=price) for name, price in prices.items()]


def kinds(prefix):
    return [*Entry.objects.filter(kind__startswith=prefix).values_list("kind", flat=True)]


@pytest.mark.parametrize("source", [Source.GATEWAY, Source.FILE])
def test_ten_sites_that_deliver_exactly_leave_a_fifth_of_the_revenue(scene, source):
    for number, kw in enumerate([3, 5, 8, 10, 12, 15, 20, 25, 40, 60]):
        scene.add_site(str(number), max_kw=kw, price=None)
    Reading.objects.update(source=source)
    event = scene.request(-60)
    assert sum(booked_kw(event).values()) >= (-60 if source == Source.GATEWAY else -68)
    assert standby_kw(event)
    assert Setpoint.objects.count() == len(booked_kw(event))
    scene.deliver(event)
    settlement = event.settlement
    assert settlement.delivered_kwh == pytest.approx(60, rel=0.12)  # the baselines' error
    assert settlement.customer_payments <= Decimal("0.8") * settlement.revenue
    idle = event.bookings.filter(state="released")
    assert len(kinds("standby.held")) == len(kinds("standby.released")) == idle.count() > 0
    assert not SettlementLine.objects.filter(booking__in=idle).exists()
    assert not Standing.objects.filter(site__in=idle.values("site"), requests__gt=0).exists()


def test_one_connection_is_told_to_shed_what_was_ordered(scene):
    scene.add_site("only", max_kw=80, price=None)
    event = scene.request(-5)
    assert (booked_kw(event), standby_kw(event)) == ({"only": -5}, {})
    page = scene.browser(Role.VIEWER).get(event.get_absolute_url()).text
    assert "chance of delivery is 80%" in page
    assert "<dd>80\N{NO-BREAK SPACE}%</dd>" in page


def test_a_plan_with_no_sites_states_no_chance(scene):
    event = scene.request(-5)
    assert event.plan.summary["chance"] == 0
    assert "hance of" not in scene.browser(Role.VIEWER).get(event.get_absolute_url()).text


def test_standby_is_held_against_other_events_which_are_told_by_whom(scene):
    sites(scene, a="0.05", b="0.06")
    first, second = scene.request(-20), scene.request(-20)
    assert (booked_kw(first), standby_kw(first)) == ({"a": -20}, {"b": -20})
    assert "2 × held by another event" in second.reason
    assert first.reference not in second.reason
    page = scene.browser(Role.VIEWER).get(f"/plans/{second.plan_id}/").text
    assert page.count(f'Held by another event: <a href="{first.get_absolute_url()}"') == 2
    cancel_request(first.pk)
    assert kinds("standby") == ["standby.held", "standby.released"]
    assert scene.request(-60).status == "scheduled"


@pytest.mark.flat_loads
def test_standby_in_another_node_is_called_before_the_node_s_own_cheaper_site(scene):
    a, ready = sites(scene, a="0.05", ready="0.07")
    own = join(scene, "Own", a)
    join(scene, "Other", ready)
    event = scene.request(-30)
    own.memberships.create(site=scene.add_site("newcomer", price="0.01"))
    assert "ready</a>" in snapshot(event.pk)["parts"]["standby"]
    run = Running(scene, event)
    run.minutes(3)
    assert run.asked_kw() == {"a": -30}
    run.gives["a"] = 0
    run.minutes(1)
    assert run.timeline() == [("short", "a"), ("stepped_in", "ready")]
    run.minutes(6)
    assert run.asked_kw() == {"a": -30, "ready": -30}
    run.finish()
    assert event.settlement.delivered_kwh == pytest.approx(30 - 30 * 70 / 3600, abs=0.001)
    line = SettlementLine.objects.get(booking__site=ready)
    assert float(line.delivered_kwh) == pytest.approx(30 * (56 * 60 - 10) / 3600, abs=0.001)
    assert (line.penalty, line.booking.state) == (0, "completed")
    assert kinds("standby") == ["standby.held", "standby.called"]
    assert verify(export()) == Entry.objects.count()


def test_a_stand_in_that_fails_is_replaced_in_turn(scene):
    sites(scene, a="0.05", b="0.06", c="0.07")
    run = Running(scene, scene.request(-30))
    run.gives |= {"a": 0, "b": 0}
    run.minutes(8)
    assert [line for line in run.timeline() if line[0] == "stepped_in"] == [
        ("stepped_in", "b"),
        ("stepped_in", "c"),
    ]


@pytest.mark.flat_loads
def test_a_site_whose_minimum_is_above_the_whole_order_is_not_called(scene):
    scene.add_site("small", max_kw=5, price="0.05")
    scene.add_site("huge", max_kw=90, min_kw=80)
    run = Running(scene, scene.request(-4))
    run.gives["small"] = 0
    run.minutes(3)
    assert run.asked_kw() == {"small": -4}
    assert run.event.expected_shortfall


def test_a_site_with_no_gateway_is_not_replaced_for_saying_nothing(scene):
    sites(scene, by_file="0.05", ready="0.06")
    Reading.objects.filter(site__reference="by_file").update(source=Source.FILE)
    run = Running(scene, scene.request(-30), gives={"by_file": None})
    run.minutes(25)
    assert (run.asked_kw(), run.timeline()) == ({"by_file": -30}, [])


@pytest.mark.parametrize(
    ("called_after", "cancelled_after"), [(None, None), (30, None), (None, 15)]
)
@pytest.mark.flat_loads
def test_standby_earns_its_availability_fee_for_the_time_held(scene, called_after, cancelled_after):
    scene.add_site("a", price="0.05")
    ready = scene.add_site("ready", price="0.06", availability_fee_per_kw_hour="0.01")
    run = Running(scene, scene.request(-30))
    if called_after:
        scene.time.advance((called_after - 1) * MINUTE)
        run.meter(Interval(run.event.start, run.event.start + (called_after - 1) * MINUTE))
        run.gives["a"] = 0
        run.minutes(1)
    if cancelled_after:
        run.minutes(cancelled_after)
        cancel_request(run.event.pk)
    run.finish()
    line = SettlementLine.objects.get(booking__site=ready)
    assert float(line.availability_fee) == pytest.approx(0.3 * (cancelled_after or 60) / 60)
    assert float(line.payment) == pytest.approx(
        0.06 * 30 * 1790 / 3600 * bool(called_after), abs=1e-4
    )
    assert (
        "on standby"
        in scene.browser(Role.CUSTOMER, ready.customer).get(line.get_absolute_url()).text
    )


def test_a_customer_sees_the_standby_and_their_no_holds(scene):
    _, ready = sites(scene, a="0.05", ready="0.06")
    event, browser = scene.request(-30), scene.browser(Role.CUSTOMER, ready.customer)
    booking = event.bookings.get(site=ready)
    assert "Nothing is asked of ready unless another site fails" in browser.get("/portal/").text
    assert scene.browser(Role.VIEWER).get(f"/bookings/{booking.pk}/").status_code == 200
    for _ in range(2):
        page = browser.post(f"/portal/standby/{booking.pk}/decline/", follow=True).text
        assert ("You have opted out" in page, "unless another site" in page) == (True, False)
    assert scene.dso_api.patch(f"{REQUESTS}{event.pk}/", {"power_kw": -60}).status_code == 409
    run = Running(scene, event)
    run.gives["a"] = 0
    run.minutes(3)
    assert run.asked_kw() == {"a": -30}
    assert kinds("standby.declined") == ["standby.declined"]


def test_the_database_lets_no_standby_be_completed_without_a_call(scene):
    sites(scene, a="0.05", ready="0.06")
    scene.request(-30)
    with pytest.raises(IntegrityError, match="from standby to completed"):
        Booking.objects.filter(state="standby").update(state="completed")


def test_a_plan_that_loses_money_waits_for_an_operator_unless_we_must_deliver(scene):
    scene.add_site("dear", price="0.2")
    event = scene.request(-10)
    assert (event.status, Setpoint.objects.count()) == ("awaiting_approval", 0)
    operator, why = scene.browser(Role.OPERATOR), "Its sites cost 2.00 EUR, and the buyer pays 1.11"
    for address in (event.get_absolute_url(), "/alerts/"):
        assert why in operator.get(address).text.replace("\N{NO-BREAK SPACE}", " ")
    assert scene.dso_api.get(f"{REQUESTS}{event.pk}/").data["reason"] == ""
    operator.post(f"/events/{event.pk}/decide/", {"plan": event.plan_id, "answer": "approve"})
    event.refresh_from_db()
    assert event.status == "scheduled"
    scene.set_terms(must_deliver=True)
    later = Interval(scene.window.start + DAY, scene.window.end + DAY)
    assert scene.request(-10, later).status == "scheduled"


def test_sites_that_fail_with_their_vendor_teach_the_next_plans(scene):
    for number in range(8):
        scene.add_site(f"s{number}", max_kw=10)
    for vendor, names in (("Acme", "0123"), ("Volt", "4567")):
        Site.objects.filter(reference__in=[f"s{name}" for name in names]).update(vendor=vendor)
    before = common_causes(scene.portfolio.pk)
    for turn, down in enumerate(["0123", "", "4567", ""]):
        start = scene.window.start + 2 * turn * HOUR
        event = scene.request(-80, Interval(start, start + HOUR))
        scene.deliver(event, **{f"s{name}": 0 for name in down})
    learned = common_causes(scene.portfolio.pk)
    assert FailureRecord.objects.count() == 1
    assert learned.vendor > before.vendor + 0.1
    later = Interval(start + 3 * HOUR, start + 4 * HOUR)
    assert scene.request(-20, later).plan.load().problem.causes == learned


@pytest.mark.parametrize("must_deliver", [False, True])
def test_a_site_that_costs_far_more_than_a_shortfall_stands_in_only_if_we_must(scene, must_deliver):
    scene.set_terms(must_deliver=must_deliver)
    sites(scene, a="0.05", diesel="0.6")
    event = scene.request(-30)
    assert (event.status, "diesel" in standby_kw(event)) == ("scheduled", must_deliver)
    run = Running(scene, event, gives={"a": 0})
    run.minutes(3)
    assert ("diesel" in run.asked_kw(), not event.expected_shortfall) == (must_deliver,) * 2


def test_a_paused_site_earns_no_fee_for_standing_by(scene):
    scene.add_site("a", price="0.05")
    ready = scene.add_site("ready", price="0.06", availability_fee_per_kw_hour="0.01")
    event = scene.request(-30)
    Site.objects.filter(pk=ready.pk).update(available=False)
    scene.deliver(event)
    assert not ready.customer.lines.exists()


def test_a_re_plan_that_would_lose_money_needs_the_operator_s_word(scene):
    sites(scene, a="0.05", diesel="0.6")
    event, operator = scene.request(-30), scene.browser(Role.OPERATOR)
    for wishes, booked in (({}, "a"), ({"accepts_loss": "on"}, "diesel")):
        fields = {"exclude": "a", "volume_percent": 100, "adopt": "", **wishes}
        operator.post(f"/events/{event.pk}/replan/", fields)
        carry_out(event.replans.first().pk)
        assert [*booked_kw(event)] == [booked]
    assert "expected to lose" in event.replans.last().refusal


def test_the_overview_says_why_a_plan_waits_where_it_can_be_approved(scene):
    sites(scene, diesel="0.6")
    assert scene.request(-30).status == "awaiting_approval"
    assert "This plan is expected to lose" in scene.browser(Role.OPERATOR).get("/").text

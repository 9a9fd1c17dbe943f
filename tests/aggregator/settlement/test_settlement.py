from decimal import ROUND_HALF_UP, Decimal

import pytest
from django.db import IntegrityError, transaction
from django.db.models import F
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from aggregator.events.lifecycle import review
from aggregator.events.requests import cancel_request
from aggregator.models import Booking, Review, Settlement, SettlementLine
from aggregator.register.erasure import erase_customer
from aggregator.settlement.closing import settle_event
from blockchain.format import digest
from blockchain.ledger import export
from blockchain.models import Entry
from blockchain.verifier import verify
from feids.access.changes import COMMAND_LINE
from feids.models import Reading, Rollup, Setpoint, Site, SiteContract, Standing
from feids.setpoints.distribution import answer_setpoint
from tests.scene import REQUESTS, USUAL_KW, Scene
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval
from timeseries.schedule import Schedule


@pytest.fixture
def event(scene):
    """Orders 40 kWh: 25 of site a at 0.06, and 15 of site b at 0.09."""
    scene.add_site("a", price="0.06")
    scene.add_site("b", price="0.09")
    return scene.request(-80)


def amounts(event):
    """What each site has been paid in all."""
    paid = {}
    for line in SettlementLine.objects.filter(booking__event=event):
        site = line.booking.site.reference
        paid[site] = paid.get(site, 0) + line.amount
    return {site: str(amount) for site, amount in paid.items()}


def correct(scene, event, reference, power_kw, span=None):
    scene.meter(Site.objects.get(reference=reference), span or event.window, power_kw)
    review(event.pk)
    event.refresh_from_db()


@pytest.mark.flat_loads
def test_full_delivery_pays_everyone_and_clears_the_overload(scene, event):
    scene.deliver(event)
    assert event.status == "settled"
    assert amounts(event) == {"a": "1.50", "b": "1.35"}
    assert event.settlement.margin == Decimal("4.43") - Decimal("2.85")
    # 970 kW at a voltage of 0.991 pu, on a line rated for 1,000 kVA.
    assert event.settlement.loading_after_percent == pytest.approx(97.9, abs=0.05)


@pytest.mark.flat_loads
def test_a_site_that_fails_pays_a_penalty_and_loses_reliability(scene, event):
    scene.deliver(event, a=0)
    assert amounts(event) == {"a": "-0.25", "b": "1.35"}
    # 15 kWh at 0.11067, less 25 kWh at a sixth of that.
    assert event.settlement.revenue == Decimal("1.66") - Decimal("0.46")
    assert event.settlement.loading_after_percent > 100
    assert dict(event.bookings.values_list("site__reference", "state")) == {
        "a": "failed",
        "b": "completed",
    }
    reliability = dict(Standing.objects.values_list("site__reference", "reliability"))
    assert reliability["a"] < 0.8 < reliability["b"]


@pytest.mark.parametrize("share", [0, 1, None])
def test_opting_out_beforehand_neither_costs_nor_earns_but_uses_up_a_turn(scene, event, share):
    answer_setpoint(Setpoint.objects.get(site__reference="a").pk, Setpoint.Opt.OUT)
    scene.deliver(event, a=share)
    assert (event.status, amounts(event).get("a", "0.00")) == ("settled", "0.00")
    standing = Standing.objects.get(site__reference="a")
    assert (standing.reliability, standing.requests) == (pytest.approx(0.8), 1)
    tomorrow = Interval(event.start + DAY, event.end + DAY)
    assert scene.request(-80, tomorrow).status == "scheduled"


@pytest.mark.flat_loads
def test_settlement_waits_for_late_readings(scene, event):
    scene.deliver(event, b=None)
    assert event.status == "ended"
    scene.meter(scene.portfolio.sites.get(reference="b"), event.window, USUAL_KW - 30)
    scene.go_to(event.end + 2 * MINUTE, event)
    assert amounts(event) == {"a": "1.50", "b": "1.35"}


@pytest.mark.flat_loads
def test_readings_that_never_come_are_neither_paid_nor_penalised(scene, event):
    scene.deliver(event, b=None)
    scene.go_to(event.end + DAY, event)
    assert (event.settlement.delivered_kwh, event.settlement.is_final) == (25, True)
    line = event.settlement.lines.get(booking__site__reference="b")
    assert (line.amount, line.ordered_kwh, "no readings" in line.note) == (0, 15, True)
    assert Standing.objects.get(site__reference="b").reliability < 0.8
    assert Entry.objects.last().payload["isFinal"]


@pytest.mark.flat_loads
def test_settlement_is_provisional_while_readings_are_missing(scene, event):
    scene.deliver(event, b=None)
    scene.go_to(event.end + HOUR, event)
    shown = scene.dso_api.get(f"{REQUESTS}{event.pk}/").data
    assert (shown["status"], shown["settlement"]["is_final"]) == ("ended", False)
    assert amounts(event) == {"a": "1.50", "b": "0.00"}
    assert not Standing.objects.exists()

    correct(scene, event, "b", USUAL_KW - 30)
    assert (event.status, event.settlement.is_final) == ("settled", True)
    assert amounts(event) == {"a": "1.50", "b": "1.35"}
    assert event.settlement.revenue == Decimal("4.43")
    assert set(event.bookings.values_list("state", flat=True)) == {"completed"}
    assert Entry.objects.filter(kind="transaction.finalised").count() == 1


@pytest.mark.flat_loads
def test_a_corrected_reading_adds_an_adjustment_and_rewrites_nothing(scene, event):
    scene.deliver(event)
    before = list(SettlementLine.objects.values())
    correct(scene, event, "a", USUAL_KW - 20)
    assert list(SettlementLine.objects.values())[:3] == before
    # 15 kWh less at 0.06, and a penalty of 0.01 for each; the DSO's are 0.11067 and 0.018445.
    added = SettlementLine.objects.filter(kind="correction")
    assert [str(line.amount) for line in added] == ["-1.05", "-1.94"]
    assert (event.settlement.delivered_kwh, event.settlement.revenue) == (25, Decimal("2.49"))
    for line in SettlementLine.objects.all():
        payload = Entry.objects.get(seq=line.entry_seq).payload
        assert (payload["amount"], payload["workings"]) == (
            str(line.amount),
            digest(line.workings.document),
        )


@pytest.mark.flat_loads
def test_a_correction_in_the_baselines_days_adjusts_too(scene, event):
    scene.deliver(event)
    # One of five like days falls by 50 kW, so their mean by 10 kW. The trend takes a third of the
    # mean miss of three days, 50 / 9 kW. Together that is 7.78 kWh of site a's 25.
    # Such a day makes the baseline's error larger than the shortfall, so there is no penalty.
    correct(scene, event, "a", 50, Interval(event.start - DAY, event.end - DAY))
    assert amounts(event)["a"] == "1.03"


def test_readings_that_cannot_matter_ask_for_no_review(scene, event):
    scene.deliver(event)
    review(event.pk)
    site = Site.objects.get(reference="a")
    scene.meter(site, Interval(event.end, event.end + HOUR), 1)
    scene.time.advance(91 * DAY)
    scene.meter(site, event.window, 1)
    assert not Review.objects.exists()


def test_settling_twice_at_once_pays_once(time, at_once):
    scene = Scene(time, is_flat=True)
    scene.add_site("a", price="0.06")
    event = scene.request(-50)
    scene.deliver(event, a=None)
    scene.meter(Site.objects.get(), event.window, USUAL_KW - 50)
    at_once(*[transaction.atomic(lambda: settle_event(type(event).objects.get()))] * 3)
    assert [str(line.amount) for line in SettlementLine.objects.all()] == ["1.50", "2.77"]
    assert Standing.objects.get().requests == 1


@pytest.mark.flat_loads
def test_fees_and_tolerances_follow_the_terms_at_issue(scene):
    scene.set_terms(utilisation_fee_per_mwh="89.33", availability_fee_per_mw_hour=40)
    scene.set_terms(tolerance_share="0.2")
    terms = {"availability_fee_per_kw_hour": "0.02", "tolerance_share": "0.1", "price": None}
    scene.add_site("a", price_share="0.6", **terms)
    event = scene.request(-50)
    scene.set_terms(utilisation_fee_per_mwh=0, availability_fee_per_mw_hour=0, tolerance_share=0)
    SiteContract.objects.update(
        baseline_method="nominated", nominated_kw=500, price_per_kwh=9, tolerance_share=1
    )
    scene.deliver(event, a=0.8)
    # 20 of 25 kWh. The DSO pays 0.20 for each, and the site gets 0.12 with a penalty of 0.02.
    assert event.settlement.revenue == Decimal("4.00") + Decimal("1.00")
    assert amounts(event) == {"a": str(Decimal("2.40") + Decimal("0.50") - Decimal("0.05"))}


@pytest.mark.flat_loads
def test_a_small_homes_parts_of_a_cent_add_up(scene):
    scene.add_site("home", max_kw=0.1, price="0.08")
    scene.set_terms(max_loading_percent=200)
    for hours in range(5):
        start = scene.window.start + hours * HOUR
        scene.deliver(scene.request(-0.1, Interval(start, start + 30 * MINUTE)))
    # Each event earns 0.4 cents.
    paid = SettlementLine.objects.exclude(booking=None)
    assert [int(100 * line.amount) for line in paid] == [0, 1, 0, 1, 0]


def test_an_invitation_that_is_ignored_costs_nothing(scene):
    site = scene.add_site("a")
    Site.objects.update(control="implicit")
    scene.set_terms(must_deliver=True)
    event = scene.request(-20)
    scene.deliver(event, a=0)
    assert (site.customer.lines.get().penalty, amounts(event)) == (0, {"a": "0.00"})


@pytest.mark.flat_loads
def test_a_site_that_steps_in_mid_interval_is_paid_for_its_time(scene, event):
    helper, model = scene.add_site("helper", price="0.12"), event.bookings.first()
    scene.go_to(event.start + 10 * MINUTE)
    rest = Interval(clock.now(), event.end)
    Booking.objects.create(
        event=event,
        site=helper,
        contract=helper.contracts.get(),
        node=model.node,
        state="issued",
        start=rest.start,
        end=rest.end,
        change=Schedule.of(rest.split(), [-30, -30]),
        rebound_not_before=rest.end,
        price_per_kwh=Decimal("0.12"),
        penalty_per_kwh=0,
        reward=Decimal("1.2"),
    )
    scene.meter(helper, Interval(event.start, rest.start), USUAL_KW, minutes=1)
    scene.deliver(event, a=0.6)
    assert (amounts(event)["helper"], event.settlement.delivered_kwh) == ("1.20", 40)


@pytest.mark.flat_loads
def test_erasing_one_customer_leaves_the_others_corrections_right(scene, event):
    scene.deliver(event)
    erased = Site.objects.get(reference="b").customer
    erase_customer(erased, COMMAND_LINE)
    correct(scene, event, "a", USUAL_KW - 20)
    assert [str(line.amount) for line in erased.lines.all()] == ["1.35"]
    assert not erased.lines.filter(workings__isnull=False).exists()
    assert event.settlement.delivered_kwh == 25


@pytest.mark.parametrize(
    "change",
    [
        {"state": "completed"},
        {"state": "reserved"},
        {"reward": F("reward") + 1},
        {"price_per_kwh": 1},
        {"terms": {}},
    ],
)
def test_an_issued_transaction_keeps_its_terms_and_takes_no_short_cut(event, change):
    with pytest.raises(IntegrityError, match="DR transaction"):
        event.bookings.update(**change)


def test_what_is_settled_stays_settled(scene, event):
    scene.deliver(event)
    for rewrite in (
        lambda: event.bookings.update(state="active"),
        lambda: SettlementLine.objects.update(amount=0),
        lambda: SettlementLine.objects.all().delete(),
    ):
        with pytest.raises(IntegrityError), transaction.atomic():
            rewrite()


@pytest.mark.flat_loads
def test_the_books_balance_to_the_cent_whatever_the_corrections(scene, event):
    scene.deliver(event)
    terms = {"a": (25, "0.06"), "b": (15, "0.09"), "dso": (40, "0.11067")}
    changes = st.integers(-20_000, 70_000).map(lambda watts: Decimal(watts) / 1000)

    def due(party, reduction_kw):
        ordered_kwh, price = map(Decimal, terms[party])
        paid_kwh = min(max(reduction_kw / 2, 0), ordered_kwh)
        lacking_kwh = max(ordered_kwh - reduction_kw / 2, 0)
        exact = price * (paid_kwh - lacking_kwh * Decimal("0.166667"))
        return (exact + 100).quantize(Decimal("0.01"), ROUND_HALF_UP) - 100

    @settings(max_examples=12, suppress_health_check=list(HealthCheck))
    @given(changes, changes)
    def check(a_kw, b_kw):
        scene.meter(Site.objects.get(reference="a"), event.window, USUAL_KW - float(a_kw))
        correct(scene, event, "b", USUAL_KW - float(b_kw))
        paid = {"a": due("a", a_kw), "b": due("b", b_kw)}
        assert amounts(event) == {site: str(amount) for site, amount in paid.items()}
        billed = sum(line.amount for line in scene.dso.lines.all())
        assert billed == due("dso", a_kw + b_kw) == sum(paid.values()) + event.settlement.margin

    check()


@pytest.mark.flat_loads
def test_a_cancelled_event_pays_for_what_was_delivered(scene, event):
    so_far = Interval(event.start, event.start + 10 * MINUTE)
    scene.go_to(so_far.end)
    for booking in event.bookings.all():
        scene.meter(booking.site, so_far, USUAL_KW + booking.change.power_kw[0], minutes=1)
    cancel_request(event.pk)
    scene.go_to(so_far.end, event)
    assert event.status == "cancelled"
    assert amounts(event) == {"a": "0.50", "b": "0.45"}


def test_a_site_whose_history_is_gone_is_told_why_it_is_not_paid(scene):
    scene.add_site("new")
    event = scene.request(-20)
    Reading.objects.all().delete()
    Rollup.objects.all().delete()
    scene.deliver(event)
    line = event.settlement.lines.exclude(booking=None).get()
    assert (line.amount, "baseline" in line.note) == (0, True)


def test_every_step_is_in_the_ledger_once_and_names_nobody(scene, event):
    scene.deliver(event)
    scene.go_to(event.end + DAY)
    assert Settlement.objects.count() == 1
    assert list(Entry.objects.values_list("kind", flat=True)) == [
        "request.received",
        "plan.made",
        "event.scheduled",
        *["setpoint.issued"] * 2,
        "event.started",
        "event.ended",
        *["transaction.settled"] * 2,
        "event.settled",
    ]
    assert verify(export()) == 10
    assert "Owner of" not in str(list(export()))

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.models import Settlement
from aggregator.payments import Performance, charge
from aggregator.requests import cancel_request
from blockchain.ledger import export
from blockchain.models import Entry
from blockchain.verifier import verify
from feids.models import Setpoint, Standing
from feids.setpoints import answer_setpoint
from tests.scene import USUAL_KW
from timeseries.intervals import DAY, MINUTE, Interval


@pytest.mark.parametrize(("actual", "amount"), [(7, 14), (8, 14), (9, -4), (10, -22), (11, -33)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_uftp_example(actual, amount, sign):
    result = charge([Performance(-2 * sign, (actual - 10) * sign, 1, Decimal(7), Decimal(11))])
    assert result.payment - result.penalty == amount


@given(st.lists(st.tuples(st.floats(-1e4, 1e4), st.floats(-1e4, 1e4)), max_size=8))
def test_nothing_beyond_the_order_is_paid(steps):
    result = charge(Performance(*step, 0.25, Decimal("0.1"), Decimal("0.02")) for step in steps)
    assert 0 <= result.delivered_kwh <= result.ordered_kwh
    assert result.delivered_kwh + result.deficiency_kwh >= result.ordered_kwh


@pytest.fixture
def event(scene):
    """Orders 40 kWh: 25 of site a at 0.06, and 15 of site b at 0.09."""
    scene.add_site("a", price="0.06")
    scene.add_site("b", price="0.09")
    return scene.request(-80)


def amounts(event):
    lines = event.settlement.lines.exclude(transaction=None)
    return {line.transaction.site.reference: str(line.amount) for line in lines}


def test_full_delivery_pays_everyone_and_clears_the_overload(scene, event):
    scene.deliver(event)
    assert event.status == "settled"
    assert amounts(event) == {"a": "1.50", "b": "1.35"}
    assert event.settlement.margin == Decimal("4.43") - Decimal("2.85")
    # 970 kW at a voltage of 0.991 pu, on a line rated for 1,000 kVA.
    assert event.settlement.loading_after_percent == pytest.approx(97.9, abs=0.05)


def test_a_site_that_fails_pays_a_penalty_and_loses_reliability(scene, event):
    scene.deliver(event, a=0)
    assert amounts(event) == {"a": "-0.25", "b": "1.35"}
    # 15 kWh at 0.11067, less 25 kWh at a sixth of that.
    assert event.settlement.revenue == Decimal("1.66") - Decimal("0.46")
    assert event.settlement.loading_after_percent > 100
    assert dict(event.transactions.values_list("site__reference", "state")) == {
        "a": "failed",
        "b": "completed",
    }
    reliability = dict(Standing.objects.values_list("site__reference", "reliability"))
    assert reliability["a"] < 0.8 < reliability["b"]


def test_opting_out_beforehand_costs_nothing(scene, event):
    answer_setpoint(Setpoint.objects.get(site__reference="a").pk, Setpoint.Opt.OUT)
    scene.deliver(event, a=0)
    assert amounts(event)["a"] == "0.00"


def test_settlement_waits_for_late_readings(scene, event):
    scene.deliver(event, b=None)
    assert event.status == "ended"
    scene.meter(scene.portfolio.sites.get(reference="b"), event.window, USUAL_KW - 30)
    scene.go_to(event.end + 2 * MINUTE, event)
    assert amounts(event) == {"a": "1.50", "b": "1.35"}


def test_readings_that_never_come_are_not_read_as_zero_load(scene, event):
    scene.deliver(event, b=None)
    scene.go_to(event.end + DAY, event)
    assert event.settlement.delivered_kwh == 25
    assert "no readings" in event.settlement.lines.get(transaction__site__reference="b").note


def test_a_cancelled_event_pays_for_what_was_delivered(scene, event):
    so_far = Interval(event.start, event.start + 10 * MINUTE)
    scene.go_to(so_far.end)
    for booking in event.transactions.all():
        scene.meter(booking.site, so_far, USUAL_KW + booking.change.power_kw[0], minutes=1)
    cancel_request(event.pk)
    scene.go_to(so_far.end, event)
    assert event.status == "cancelled"
    assert amounts(event) == {"a": "0.50", "b": "0.45"}


def test_a_site_with_no_history_is_told_why_it_is_not_paid(scene):
    scene.add_site("new", history_days=0)
    event = scene.request(-20)
    scene.deliver(event)
    line = event.settlement.lines.exclude(transaction=None).get()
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

from dataclasses import replace
from decimal import Decimal
from uuid import uuid4

import pytest
import shapeshifter_uftp as uftp
from xsdata.models.datatype import XmlDate

from aggregator.models import Booking, Event
from aggregator.protocols.uftp.models import Trade
from aggregator.protocols.uftp.tasks import send_prognoses
from benchmarks.interop.uftp_dso import flex_order, flex_settlement
from blockchain.models import Entry
from feids.models.roles import Role
from tests.portal import Portal
from tests.scene import booked_kw
from timeseries.intervals import HOUR


def watts(message):
    isps = message.offer_options[0].isps if hasattr(message, "offer_options") else message.isps
    return {isp.start: isp.power for isp in isps}


def reason(answers):
    [response] = answers
    assert response.result == "Rejected"
    return response.rejection_reason


def isp(start=65, low=-80_000, high=-40_000, disposition="Requested", duration=1):
    bounds = {"min_power": low, "max_power": high}
    return uftp.FlexRequestISP(start=start, duration=duration, disposition=disposition, **bounds)


@pytest.mark.parametrize("version", ["3.0.0", "3.1.0"])
def test_a_request_is_offered_at_the_contracts_price_and_the_order_is_dispatched(dso, version):
    dso.agree(version=version)
    dso.version = version
    dso.scene.set_terms(availability_fee_per_mw_hour=10)
    offer = dso.offer()
    event = Event.objects.get()
    assert (offer.version, watts(offer)) == (version, {65: -40_000, 66: -40_000})
    # 20 kWh, at 120 and 10 EUR per MWh.
    assert offer.offer_options[0].price == Decimal("2.6")
    assert (event.window, event.status, booked_kw(event)) == (
        dso.scene.window,
        "offered",
        {"a": -40},
    )

    [response] = dso.send(order := flex_order(offer, "007"))
    assert (response.result, response.flex_order_message_id) == ("Accepted", order.message_id)
    assert response.conversation_id == offer.conversation_id
    assert Event.objects.get().status == "scheduled"
    assert "ordered already" in reason(dso.send(flex_order(offer, "008")))


def test_each_run_gets_an_offer_for_what_there_is(dso):
    dso.scene.add_site("b", max_kw=0, max_increase_kw=20)
    dso.scene.dso.points.update(network=None, connection_ids=["ean-a", "ean-b"])
    isps = [isp(65, high=-60_000), isp(66, 0, 10_000), isp(70, -9, 9, "Available"), isp(80, high=0)]
    _, *offers = dso.send(dso.request(), isps=isps)
    assert [watts(offer) for offer in offers] == [{65: -50_000}, {66: 10_000}, {80: -50_000}]


def test_with_nothing_to_offer_the_request_is_only_acknowledged(dso):
    [response] = dso.send(dso.request(), isps=[isp(65, 1000, 2000)])
    assert (response.result, Trade.objects.get().state) == ("Accepted", "declined")


def test_faulty_requests_get_the_specifications_reason_and_change_nothing(dso):
    faults = [
        ("Unknown RecipientDomain", {"recipient_domain": "other.example"}),
        ("Mismatch SenderDomain", {"sender_domain": "other.example"}),
        ("Invalid Message", {"version": "2.0.0"}),
        ("Invalid Message", {"version": "3.0.0"}),
        ("Invalid CongestionPoint", {"congestion_point": "ean.000000000000"}),
        ("ISP duration rejected", {"isp_duration": "PT30M"}),
        ("TimeZone rejected", {"time_zone": "Europe/London"}),
        ("TimeZone rejected", {"time_zone": "Europe/Nowhere"}),
        ("Period out of bounds", {"period": XmlDate(2030, 6, 11)}),
        ("Invalid Message", {"period": XmlDate(2032, 6, 11)}),
        ("ExpirationDateTime out of bounds", {"expiration_date_time": "2030-06-12T11:00:00Z"}),
        ("ISPs out of bounds", {"isps": [isp(96, duration=2)]}),
        ("ISPs out of bounds", {"isps": [isp(1, duration=10**17)]}),
        ("ISPs out of bounds", {"isps": [isp(1)]}),
        ("ISP conflict", {"isps": [isp(65, duration=4), isp(66)]}),
        ("Power discrepancy", {"isps": [isp(low=-1, high=-2)]}),
        ("Requested Power discrepancy", {"isps": [isp(low=-1, high=1)]}),
        ("Lacking Requested Disposition", {"isps": [isp(disposition="Available")]}),
        ("Power value rejection", {"isps": [isp(low=-(10**17), high=0)]}),
        ("Invalid Message", {"isps": [isp(start) for start in range(60, 90, 2)]}),
    ]
    found = [reason(dso.send(dso.request(), **change)).split(";")[0] for _, change in faults]
    assert found == [expected for expected, _ in faults]
    assert (Event.objects.count(), Entry.objects.count()) == (0, 0)


def test_repeats_are_told_apart_and_change_nothing(dso):
    dso.send(request := dso.request())
    assert reason(dso.send(request)) == "Already Submitted"
    assert reason(dso.send(request, revision=2)) == "Duplicate Identifier"
    assert Event.objects.get().status == "offered"
    dso.send(faulty := dso.request(), isp_duration="PT5M")
    assert reason(dso.send(faulty)) == "ISP duration rejected"


def test_a_revised_request_replaces_the_offer(dso):
    dso.acknowledge(first := dso.offer())
    conversation = {"conversation_id": first.conversation_id}
    _, revocation, second = dso.send(dso.request(watts=-30_000), revision=2, **conversation)
    assert (revocation.flex_offer_message_id, watts(second)[65]) == (first.message_id, -30_000)
    assert reason(dso.send(dso.request(), **conversation)) == "Subordinate sequence number"


def test_an_order_that_differs_from_its_offer_is_rejected(dso):
    offer = dso.offer()
    first, second = flex_order(offer, "1").isps
    faults = [
        ("Price mismatch", {"price": Decimal("2.3999")}),
        ("Price mismatch", {"currency": "GBP"}),
        ("Power mismatch", {"isps": [first, replace(second, power=-39_999)]}),
        ("Power mismatch", {"activation_factor": Decimal("0.5")}),
        ("ISP mismatch", {"isps": [first, replace(second, start=67)]}),
        ("Reference Period mismatch", {"period": XmlDate(2030, 6, 13)}),
        ("Unknown OptionReference", {"option_reference": "2"}),
        ("Unknown FlexOfferMessageID reference", {"flex_offer_message_id": str(uuid4())}),
    ]
    found = [reason(dso.send(flex_order(offer, "1"), **c)).split(";")[0] for _, c in faults]
    assert found == [expected for expected, _ in faults]
    [response] = dso.send(flex_order(offer, "1"), isps=[replace(first, duration=2)])
    assert response.result == "Accepted"


def test_a_revocation_waits_for_the_acknowledgement_and_beats_the_order(dso):
    offer, event = dso.offer(), Event.objects.get()
    operator = dso.scene.browser(Role.OPERATOR)
    assert b"Revoke offer" in operator.get(event.get_absolute_url()).content
    operator.post(f"/events/{event.pk}/cancel/")
    assert dso.hear() == []
    [revocation] = dso.acknowledge(offer)
    assert revocation.flex_offer_message_id == offer.message_id
    assert dso.acknowledge(offer) == []
    assert reason(dso.send(flex_order(offer, "1"))) == "Reference message revoked"
    assert not Booking.objects.exists()


def test_an_order_is_refused_if_the_offer_s_only_site_has_since_been_paused(dso):
    offer = dso.offer()
    Portal(dso.scene, dso.scene.portfolio.sites.get()).save(is_paused=True)
    assert reason(dso.send(flex_order(offer, "1"))) == "Reference message revoked"
    assert [booking.state for booking in Booking.objects.all()] == ["reserved"]


def test_an_offer_that_expires_or_is_rejected_frees_its_sites(dso):
    dso.agree(offer_minutes=0)
    dso.acknowledge(dso.offer(), result="Rejected", rejection_reason="No baseline")
    assert Event.objects.get().reason == "The DSO rejected the offer: No baseline"
    dso.acknowledge(offer := dso.offer())
    assert offer.expiration_date_time == "2030-06-12T13:00:00Z"
    dso.scene.time.advance(HOUR)
    assert reason(dso.send(flex_order(offer, "1"))) == "Reference message expired"
    assert [trade.state for trade in Trade.objects.all()] == ["expired", "rejected"]
    assert not Booking.objects.exists()


def test_an_unsolicited_order_is_answered_once_it_is_planned(dso):
    dso.acknowledge(offer := dso.offer(), result="Rejected")

    def order(**changes):
        unsolicited = {"flex_offer_message_id": None, "unsolicited": True}
        return dso.send(flex_order(offer, "1"), **unsolicited, **changes)

    assert reason(order(price=Decimal(1))) == "Price mismatch; The contract's price is 2.4000"
    assert "Only a part" in reason(order(isps=[uftp.FlexOrderISP(start=65, power=-60_000)]))
    dso.agree(version="3.0.0")
    assert reason(order(version="3.0.0")).startswith("Invalid Message")
    dso.agree(version="3.1.0")
    assert order()[0].result == "Accepted"
    assert booked_kw(Event.objects.get(status="scheduled")) == {"a": -40}


@pytest.mark.parametrize(
    ("has_network", "limit_kw", "offered_kw", "change_kw"),
    [(True, 1030, 1030, -26), (False, 70, 70, -30), (False, 20, 50, -50), (False, 150, 150, 0)],
)
@pytest.mark.flat_loads
def test_power_may_mean_a_limit(dso, has_network, limit_kw, offered_kw, change_kw):
    dso.agree(power="limit")
    if not has_network:
        dso.scene.dso.points.update(network=None, connection_ids=["ean-a"])
    _, offer = dso.send(dso.request(), isps=[isp(65, 0, 1000 * limit_kw)])
    assert watts(offer) == {65: 1000 * offered_kw}
    assert dso.send(flex_order(offer, "1"))[0].result == "Accepted"
    # In the network, the line carries 1,050 kW and its losses.
    assert Event.objects.get().ordered.power_kw[0] == pytest.approx(change_kw, abs=3 * has_network)


@pytest.mark.flat_loads
def test_prognoses_cover_the_sites_behind_the_point_and_follow_orders(dso):
    dso.scene.add_site("elsewhere", bus=3)
    dso.link.prognosis_hour = 15
    dso.link.save()
    _, prognosis, offer = dso.send(dso.request())
    assert watts(prognosis) == dict.fromkeys(range(1, 97), 100_000)
    assert offer.d_prognosis_message_id == prognosis.message_id

    dso.send(flex_order(offer, "1"))
    send_prognoses(dso.link.pk)
    [revised] = dso.hear()
    assert (revised.revision, watts(revised)) == (2, watts(prognosis) | {65: 60_000, 66: 60_000})

    dso.scene.time.advance(HOUR)
    for _ in range(2):
        send_prognoses(dso.link.pk)
    assert [str(each.period) for each in dso.hear()] == ["2030-06-13"]


@pytest.mark.flat_loads
def test_a_settlement_is_accepted_only_where_it_agrees_with_ours(dso):
    dso.send(order := flex_order(dso.offer(), "1"))

    def disputes(penalty, **changes):
        settlement = flex_settlement(order, 100_000, Decimal(penalty))
        vars(settlement.flex_order_settlements[0]).update(changes)
        [response] = dso.send(settlement)
        assert response.result == "Accepted"
        return [status.dispute_reason for status in response.flex_order_settlement_statuses]

    assert disputes(0) == ["We have not settled this order yet."]
    dso.scene.deliver(Event.objects.get(), a=0.5)
    # Half of 2.40 is not earned, and a sixth of that half is the penalty.
    assert disputes(0) == ["Our settlement is 1.00 EUR for 10.0 kWh."]
    assert disputes("1.4", price=Decimal(3))[0].startswith("The order's price is 2.4000.")
    assert disputes(
        "1.4", isps=[replace(flex_settlement(order, 0).flex_order_settlements[0].isps[0])]
    ) == ["OrderedFlexPower is not the order's."]
    assert disputes("1.42") == [None]
    assert (Trade.objects.get().state, Trade.objects.get().dso_amount) == (
        "settled",
        Decimal("0.98"),
    )
    assert Entry.objects.filter(kind="buyer-settlement.accepted").count() == 1
    assert Event.objects.get().settlement.revenue == 1


def test_an_order_is_settled_per_interval_whatever_the_contract_says(dso):
    assert dso.scene.contract.settlement_rule == "netted_event"
    dso.offer()
    terms = Event.objects.get().fixed_terms
    assert (terms["settlement_rule"], terms["forgives_baseline_error"]) == ("per_interval", False)


@pytest.mark.flat_loads
def test_a_settlement_may_neither_invent_nor_omit_an_order(dso):
    dso.send(order := flex_order(dso.offer(), "1"))
    dso.scene.deliver(Event.objects.get())
    invented = flex_settlement(replace(order, order_reference="2"), 0)
    assert reason(dso.send(invented)) == "Missing Settlement Items; 1"
    both = flex_settlement(order, 0)
    both.flex_order_settlements += invented.flex_order_settlements
    statuses = dso.send(both)[0].flex_order_settlement_statuses
    assert [status.disposition for status in statuses] == ["Accepted", "Disputed"]

    tomorrow = XmlDate(2030, 6, 13)
    assert (
        reason(dso.send(flex_settlement(order, 0), period_start=tomorrow)) == "PeriodEnd rejected"
    )
    days = {"period_start": tomorrow, "period_end": tomorrow}
    assert reason(dso.send(flex_settlement(order, 0), **days)) == "Period out of bounds"

"""From a FlexRequest to a FlexOffer for each run of its ISPs, and to an offer's end."""

from decimal import Decimal
from operator import sub

from aggregator.bookings.locks import locked
from aggregator.events.requests import cancel_request
from aggregator.models import Event
from aggregator.protocols.uftp.asks import Subject, requested_runs
from aggregator.protocols.uftp.isps import Period
from aggregator.protocols.uftp.models import Message, Trade
from aggregator.protocols.uftp.outgoing import ACCEPTED, REJECTED, reply, respond
from aggregator.protocols.uftp.prognoses import prognosis_to_cite
from aggregator.protocols.uftp.rejection import RejectedError
from aggregator.protocols.uftp.wire import Part
from aggregator.settlement.payments import ZERO, Performance, charges, rules_of, total
from timeseries import clock
from timeseries.intervals import MINUTE
from timeseries.schedule import Schedule

State = Trade.State
OPEN = (State.PLANNING, State.OFFERED)
OPTION = "1"


def take_request(stored: Message, request: Part) -> None:
    subject = Subject.of(stored.link, request)
    runs, expiry = requested_runs(subject, request), request["ExpirationDateTime"]
    if not clock.now() < expiry <= subject.period.span.end:
        raise RejectedError("ExpirationDateTime out of bounds")
    _withdraw_earlier_revisions(stored, request)
    respond(stored.link, request)
    for number, run in enumerate(runs, 1):
        until = min(expiry + subject.dialect.offer_minutes * MINUTE, run.span.start)
        subject.open_trade(stored, f"uftp-{stored.message_id}-{number}", run, until)


def _withdraw_earlier_revisions(stored: Message, request: Part) -> None:
    accepted = stored.link.messages.filter(is_ours=False, kind=stored.kind, result=ACCEPTED)
    earlier = {
        message.pk: part["Revision"]
        for message in accepted.filter(conversation_id=stored.conversation_id)
        for part in [message.read()]
        if all(part[name] == request[name] for name in ("Period", "CongestionPoint"))
    }
    if any(revision > request["Revision"] for revision in earlier.values()):
        raise RejectedError("Subordinate sequence number")
    replaced = [key for key, revision in earlier.items() if revision < request["Revision"]]
    trades = Trade.objects.filter(request__in=replaced, state__in=OPEN)
    # All are locked before the first cancellation takes the ledger's lock.
    for event in [locked(trade.event_id) for trade in trades]:
        if event.status != Event.Status.REJECTED:
            cancel_request(event.pk, "The DSO revised its request.")


def send_offer(trade: Trade, event: Event) -> None:
    assert event.point
    assert event.offer_until
    link, request = trade.link, trade.request.read()
    period = Period(request["Period"], link.zone)
    trade.state, trade.expires_at = State.OFFERED, event.offer_until
    trade.power, trade.price = offered_power(trade, event), price_of(event)
    baseline = link.dialect_on(period.day).baseline_reference
    option = {"OptionReference": OPTION, "Price": trade.price, "MinActivationFactor": "1.00"}
    offer = period.heading(event.point.reference) | {
        "ExpirationDateTime": trade.expires_at,
        "FlexRequestMessageID": request["MessageID"],
        "ContractID": request.get("ContractID"),
        "D-PrognosisMessageID": None if baseline else prognosis_to_cite(link, event.point, period),
        "BaselineReference": baseline or None,
        "Currency": event.fixed_terms["currency"],
    }
    options = [Part("OfferOption", option, period.elements(trade.power))]
    trade.offer = reply(link, request, Part("FlexOffer", offer, options))
    trade.save()


def offered_power(trade: Trade, event: Event) -> Schedule:
    """What was asked, less any part that the plan could not find."""
    if event.is_limit:
        return trade.power
    missing_kw = map(sub, event.requested.power_kw, event.ordered.power_kw)
    return Schedule.of(trade.power.intervals, map(sub, trade.power.power_kw, missing_kw))


def price_of(event: Event) -> Decimal:
    """What settlement will charge if all that was planned is delivered."""
    steps = [
        Performance(power_kw, power_kw, isp.hours, price, ZERO)
        for (isp, power_kw), price in zip(event.ordered, event.prices_per_kwh, strict=True)
    ]
    return round(total(charges(steps, rules_of(event.fixed_terms))).net, 4)


def close_offer(trade: Trade, event: Event) -> None:
    """Its event no longer holds any sites."""
    ended_at = event.cancelled_at or clock.now()
    trade.state = State.EXPIRED if trade.expires_at <= ended_at else State.REVOKED
    trade.save()
    _revoke_once_acknowledged(trade)


def hear_verdict_on_offer(offer: Message) -> None:
    trade = Trade.objects.get(offer=offer)
    if offer.result == REJECTED and trade.state == State.OFFERED:
        trade.state = State.REFUSED
        trade.save()
        cancel_request(trade.event_id, f"The DSO rejected the offer: {offer.reason}")
    else:
        _revoke_once_acknowledged(trade)


def _revoke_once_acknowledged(trade: Trade) -> None:
    """Only an offer that the DSO has accepted can be revoked."""
    if trade.state == State.REVOKED and trade.offer and trade.offer.result == ACCEPTED:
        revocation = Part("FlexOfferRevocation", {"FlexOfferMessageID": trade.offer.message_id})
        reply(trade.link, trade.request.read(), revocation)

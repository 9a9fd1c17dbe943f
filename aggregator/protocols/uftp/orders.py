"""A FlexOrder takes an offer as it stands. From 3.1 it may also come with no offer."""

from aggregator.bookings.locks import locked
from aggregator.events.lifecycle import UndeliverableError, order_offer
from aggregator.events.requests import cancel_request
from aggregator.models import Event
from aggregator.protocols.uftp.asks import Subject
from aggregator.protocols.uftp.models import Dialect, Message, Trade
from aggregator.protocols.uftp.offers import OPTION, offered_power, price_of
from aggregator.protocols.uftp.outgoing import respond
from aggregator.protocols.uftp.rejection import RejectedError
from aggregator.protocols.uftp.wire import Part
from aggregator.settlement.payments import CENT
from timeseries import clock
from timeseries.errors import ConflictError
from timeseries.schedule import Schedule

State = Trade.State


def take_order(stored: Message, order: Part) -> None:
    link = stored.link
    subject = Subject.of(link, order)
    power = subject.period.schedule(order)
    if not order["OrderReference"]:
        raise RejectedError("Invalid Message", "The OrderReference is empty")
    if link.trades.filter(order_reference=order["OrderReference"]).exists():
        raise RejectedError("Invalid Message", "Another order has this OrderReference")
    if order["Currency"] != link.dso.portfolio.currency:
        raise RejectedError("Price mismatch", f"The currency is {link.dso.portfolio.currency}")
    if order.get("ActivationFactor", 1) != 1:
        raise RejectedError("Power mismatch", "An offer can only be ordered whole")
    if order.get("FlexOfferMessageID"):
        _accept(_offer_ordered(stored, order, subject, power), order)
    elif order.get("Unsolicited") and subject.dialect.version == Dialect.Version.V3_1:
        _plan_unsolicited(stored, order, subject, power)
    else:
        raise RejectedError("Invalid Message", "Name an offer, or in 3.1 set Unsolicited")


def _offer_ordered(stored: Message, order: Part, subject: Subject, power: Schedule) -> Trade:
    trade = stored.link.trades.filter(offer__message_id=order["FlexOfferMessageID"]).first()
    if trade is None:
        raise RejectedError("Unknown FlexOfferMessageID reference")
    event = locked(trade.event_id)
    if trade.order_reference:
        raise RejectedError("Invalid Message", "The offer has been ordered already")
    if trade.expires_at <= clock.now():
        raise RejectedError("Reference message expired")
    # Where an order and a revocation cross, the revocation wins.
    if trade.state != State.OFFERED or event.status != Event.Status.OFFERED:
        raise RejectedError("Reference message revoked")
    checks = {
        "Invalid CongestionPoint": subject.point == event.point,
        "Reference Period mismatch": event.start in subject.period.span,
        "Unknown OptionReference": order.get("OptionReference", OPTION) == OPTION,
        "ISP mismatch": power.intervals == trade.power.intervals,
        "Power mismatch": power.power_kw == trade.power.power_kw,
        "Price mismatch": order["Price"] == trade.price,
    }
    if faults := [fault for fault, holds in checks.items() if not holds]:
        raise RejectedError(*faults)
    return trade


def _accept(trade: Trade, order: Part) -> None:
    try:
        order_offer(trade.event_id)
    except UndeliverableError:
        raise RejectedError("Reference message revoked") from None
    except ConflictError:
        raise RejectedError("Reference message expired") from None
    trade.state, trade.order_reference = State.ORDERED, order["OrderReference"]
    trade.price = order["Price"]
    trade.save()
    respond(trade.link, order)


def _plan_unsolicited(stored: Message, order: Part, subject: Subject, power: Schedule) -> None:
    """It is planned as an offer, and answered by `answer_unsolicited` once the plan is known."""
    if power.span.start <= clock.now():
        raise RejectedError("ISPs out of bounds", "The first ISP has begun")
    if min(power.power_kw) < 0 < max(power.power_kw):
        raise RejectedError("Invalid Message", "Order reductions and increases apart")
    isps = power.span.split()
    if subject.dialect.means_limit and len(isps) != len(power):
        raise RejectedError("Invalid Message", "Order each run of limited ISPs apart")
    if not subject.dialect.means_limit and not any(power.power_kw):
        raise RejectedError("Power value rejection")
    unbroken = Schedule.of(isps, power.sample(isps))
    subject.open_trade(stored, f"uftp-{stored.message_id}", unbroken, isps[0].start)
    stored.link.trades.filter(request=stored).update(order_reference=order["OrderReference"])


def answer_unsolicited(trade: Trade, event: Event) -> None:
    order = trade.request.read()
    try:
        if event.status != Event.Status.OFFERED:
            raise RejectedError("Power value rejection", event.reason)
        if offered_power(trade, event) != trade.power:
            raise RejectedError("Power value rejection", "Only a part of it can be delivered")
        if abs(order["Price"] - (price := price_of(event))) > CENT:
            raise RejectedError("Price mismatch", f"The contract's price is {price}")
        _accept(trade, order)
    except RejectedError as error:
        trade.state, trade.order_reference = State.DECLINED, ""
        trade.save()
        respond(trade.link, order, str(error))
        if event.status == Event.Status.OFFERED:
            cancel_request(event.pk, f"The order was rejected: {error}")

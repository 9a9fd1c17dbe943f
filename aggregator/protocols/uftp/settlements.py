"""A DSO's FlexSettlement, checked order by order against our own. It changes no money of ours."""

from datetime import date
from decimal import Decimal

from aggregator.bookings.records import event_record
from aggregator.models import Settlement
from aggregator.protocols.uftp.isps import Period
from aggregator.protocols.uftp.models import Link, Message, Trade
from aggregator.protocols.uftp.outgoing import respond
from aggregator.protocols.uftp.rejection import RejectedError
from aggregator.protocols.uftp.wire import Part
from aggregator.settlement.payments import CENT, ZERO
from blockchain import ledger

State = Trade.State
ORDERED = (State.ORDERED, State.DISPUTED, State.SETTLED)
ITEM = "FlexOrderSettlement"


def check_settlement(stored: Message, settlement: Part) -> None:
    link, items = stored.link, settlement.all(ITEM)
    first, last = settlement["PeriodStart"], settlement["PeriodEnd"]
    if last < first:
        raise RejectedError("PeriodEnd rejected")
    if not all(first <= item["Period"] <= last for item in items):
        raise RejectedError("Period out of bounds")
    references = [item.get("OrderReference") for item in items]
    if len(set(references)) < len(references):
        raise RejectedError("Invalid Message", "An OrderReference is settled twice")
    orders = _orders_between(link, first, last)
    if missing := [name for name in orders if name not in references and _is_owed(orders[name])]:
        raise RejectedError("Missing Settlement Items", ", ".join(missing[:20]))
    statuses = []
    for reference, item in zip(references, items, strict=True):
        if trade := orders.get(reference):
            reasons = _differences(trade, item, settlement["Currency"])
            _record(trade, item["NetSettlement"], " ".join(reasons))
            statuses.append(_status(reference, trade.dispute_reason))
        else:
            statuses.append(_status(reference, "We accepted no such order for these days."))
    respond(link, settlement, children=statuses)


def dispute_all(message: Part, reason: str) -> list[Part]:
    """Even the response that rejects a settlement must give each order a status."""
    return [_status(item.get("OrderReference"), reason) for item in message.all(ITEM)]


def _orders_between(link: Link, first: date, last: date) -> dict[str, Trade]:
    trades = link.trades.filter(
        state__in=ORDERED,
        event__start__gte=Period(first, link.zone).span.start,
        event__start__lt=Period(last, link.zone).span.end,
    ).select_related("event__settlement", "event__point", "event__portfolio", "event__dso")
    return {trade.order_reference: trade for trade in trades}


def _our_settlement(trade: Trade) -> Settlement | None:
    return getattr(trade.event, "settlement", None)


def _is_owed(trade: Trade) -> bool:
    """Whether we have settled the order, and the DSO has yet to."""
    return trade.state == State.ORDERED and _our_settlement(trade) is not None


def _differences(trade: Trade, item: Part, currency: str) -> list[str]:
    event, ours = trade.event, _our_settlement(trade)
    assert event.point
    assert trade.price is not None
    period = Period.around(event.start, trade.link.zone)
    if (item["Period"], item["CongestionPoint"]) != (period.day, event.point.reference):
        return [f"The order is for {event.point.reference} on {period.day}."]
    if ours is None and event.due_at:
        return ["We have not settled this order yet."]
    # An order that was cancelled before it began has no settlement, and earns nothing.
    amount, delivered_kwh = (ours.revenue, ours.delivered_kwh) if ours else (ZERO, 0)
    margin = max(CENT, trade.link.dialect_on(period.day).settlement_margin_share * trade.price)
    net, agreed_currency = item["NetSettlement"], event.fixed_terms["currency"]
    stated = period.schedule(item, "OrderedFlexPower")
    is_as_ordered = stated.sample(period.isps) == trade.power.sample(period.isps)
    standing = "provisional settlement" if ours and not ours.is_final else "settlement"
    our_view = f"Our {standing} is {amount} {agreed_currency} for {delivered_kwh:.1f} kWh."
    checks = {
        f"The currency is {agreed_currency}.": currency == agreed_currency,
        f"The order's price is {trade.price}.": abs(item["Price"] - trade.price) <= CENT,
        "OrderedFlexPower is not the order's.": is_as_ordered or trade.is_limit,
        "NetSettlement is not Price less Penalty.": net == item["Price"] - item.get("Penalty", 0),
        our_view: abs(net - amount) <= margin,
    }
    return [difference for difference, holds in checks.items() if not holds]


def _record(trade: Trade, dso_amount: Decimal, reason: str) -> None:
    trade.state = State.DISPUTED if reason else State.SETTLED
    trade.dso_amount, trade.dispute_reason = dso_amount, reason
    trade.save()
    kind = "buyer-settlement.disputed" if reason else "buyer-settlement.accepted"
    ledger.append(event_record(trade.event, kind, "FlexSettlement", netSettlement=str(dso_amount)))


def _status(reference: str | None, dispute_reason: str) -> Part:
    values = {
        "OrderReference": reference,
        "Disposition": "Disputed" if dispute_reason else "Accepted",
        "DisputeReason": dispute_reason or None,
    }
    return Part("FlexOrderSettlementStatus", values)

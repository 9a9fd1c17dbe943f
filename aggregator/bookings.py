"""An event's hold on its sites: reserved by the plan, issued through the nodes, or released."""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Any

from django.db.models import F, QuerySet, Value
from django.db.models.functions import Greatest, Least

from aggregator.models import DrTransaction, Event
from aggregator.records import site_subjects
from dvn.orders import Assignment, place_orders, withdraw_orders
from dvn.tasks import serve_node
from feids.background import nudge
from feids.models import SiteContract
from timeseries import clock
from timeseries.intervals import MINUTE, Interval
from timeseries.schedule import Schedule

State = DrTransaction.State
# By site, the fields of its assignment that its node has settled already.
WorkedOut = dict[int, dict[str, Any]]


def bookings_of(event: Event) -> QuerySet[DrTransaction]:
    """Without those that were cancelled before they began."""
    held = event.transactions.exclude(start=F("end"))
    return held.select_related("site__customer", "contract", "node")


def book(
    event: Event,
    contract: SiteContract,
    node_id: int,
    change: Schedule,
    buyer_price_per_kwh: Decimal,
    release: datetime | None = None,
) -> DrTransaction:
    """An unsaved booking. Its site may catch up from `release`, by default the event's end."""
    price = contract.price_at(buyer_price_per_kwh)
    booking = DrTransaction(
        event=event,
        site=contract.site,
        contract=contract,
        node_id=node_id,
        rebound_not_before=release or event.end,
        price_per_kwh=price,
        penalty_per_kwh=round(price * contract.penalty_share, 8),
    )
    restate(booking, change)
    return booking


def restate(booking: DrTransaction, change: Schedule) -> None:
    """Ask for another volume, at the same terms."""
    contract, release = booking.contract, booking.rebound_not_before
    booking.change, booking.start, booking.end = change, change.span.start, change.span.end
    booking.reward = round(booking.price_per_kwh * Decimal(f"{change.volume_kwh:.6f}"), 8)
    catching_up = Interval(release, release + contract.rebound_minutes * MINUTE)
    returning_kwh = -contract.rebound_share * sum(kw * step.hours for step, kw in change)
    booking.rebound = Schedule.of([catching_up], [returning_kwh / catching_up.hours]).trimmed()


def assignment_of(booking: DrTransaction) -> Assignment:
    return Assignment(
        id=booking.id,
        site_id=booking.site_id,
        node_id=booking.node_id,
        change=booking.change,
        rebound_not_before=booking.rebound_not_before,
        reward=booking.reward,
        subjects=site_subjects(booking),
    )


def issue_reserved(event: Event, worked_out: WorkedOut | None = None) -> int:
    """Hand each node its order. Returns the number of sites."""
    reserved = bookings_of(event).filter(state=State.RESERVED)
    assignments = [
        replace(assignment_of(booking), **(worked_out or {}).get(booking.site_id, {}))
        for booking in reserved
    ]
    reserved.update(state=State.ISSUED)
    for order in place_orders(event.pk, assignments):
        nudge(serve_node, order.node_id)
    return len(assignments)


def release_sites(event: Event) -> None:
    event.transactions.filter(state=State.RESERVED).delete()
    event.transactions.filter(state__in=[State.ISSUED, State.ACTIVE]).update(
        state=State.CANCELLED, end=Greatest("start", Least("end", Value(clock.now())))
    )
    if event.start > clock.now():
        event.expected_shortfall = Schedule()
    withdraw_orders(event.pk)

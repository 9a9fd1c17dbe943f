"""An event's hold on its sites: reserved by the plan, issued through the nodes, or released."""

from django.db.models import F, QuerySet, Value
from django.db.models.functions import Greatest, Least

from aggregator.models import DrTransaction, Event
from aggregator.records import site_subjects
from dvn.orders import Assignment, place_orders, withdraw_orders
from dvn.tasks import serve_node
from feids.background import nudge
from timeseries import clock

State = DrTransaction.State


def bookings_of(event: Event) -> QuerySet[DrTransaction]:
    """Without those that were cancelled before they began."""
    held = event.transactions.exclude(start=F("end"))
    return held.select_related("site__customer", "contract", "node")


def issue_reserved(event: Event) -> int:
    """Hand each node its order. Returns the number of sites."""
    reserved = bookings_of(event).filter(state=State.RESERVED)
    assignments = [
        Assignment(
            id=booking.id,
            site_id=booking.site_id,
            node_id=booking.node_id,
            change=booking.change,
            rebound_not_before=booking.rebound_not_before,
            reward=booking.reward,
            subjects=site_subjects(booking),
        )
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
    withdraw_orders(event.pk)

"""An event's hold on its sites: reserved by the plan, issued or put on standby, or released."""

import math
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Any

from django.db.models import F, QuerySet, Value
from django.db.models.functions import Greatest, Least
from django.dispatch import Signal

from aggregator.bookings.records import site_record, site_subjects
from aggregator.models import Booking, Event
from aggregator.planning import Offers
from blockchain import ledger
from dvn.orders import SetpointDraft, place_orders, withdraw_orders
from dvn.tasks import serve_node
from feids.background import nudge
from feids.consent.limits import PAUSED
from feids.models import Setpoint, SiteContract
from feids.setpoints.distribution import cancel_setpoints
from timeseries import clock
from timeseries.intervals import MINUTE, QUARTER_HOUR, Interval
from timeseries.schedule import Schedule

State = Booking.State
# Of a booking that its site has been, or is about to be, told of.
LIVE = (State.STANDBY, State.ISSUED, State.ACTIVE)
# By site, the fields of its draft that its node has settled already.
WorkedOut = dict[int, dict[str, Any]]

# With the `ids` of bookings that have just been issued, put on standby or cancelled.
bookings_moved = Signal()


def bookings_of(event: Event) -> QuerySet[Booking]:
    """Of the sites that are asked for something."""
    return bookings_and_standby(event).exclude(change=[])


def standby_of(event: Event) -> QuerySet[Booking]:
    """Of the sites that are, or were, held and not called."""
    return bookings_and_standby(event).filter(change=[])


def bookings_and_standby(event: Event) -> QuerySet[Booking]:
    """Without those that were cancelled before they began."""
    held = event.bookings.exclude(start=F("end"))
    return held.select_related("site__customer", "contract", "node")


def volume_of(booking: Booking) -> Schedule:
    """What its site is asked for, or else held ready for."""
    return booking.change or booking.standby


def book(
    event: Event,
    contract: SiteContract,
    offers: Offers,
    node_id: int,
    buyer_price_per_kwh: Decimal,
    release: datetime | None = None,
) -> Booking:
    """An unsaved booking, for `restate` or `hold` to give a volume.

    Its site may catch up from `release`, by default the event's end.
    """
    price, row = contract.price_at(buyer_price_per_kwh), offers.position(str(contract.site_id))
    curtailed, minutes = float(offers.generator_share[row]), contract.rebound_minutes
    if contract.rebound_share is None:
        minutes = int(offers.rebound_intervals[row]) * (QUARTER_HOUR // MINUTE)
    return Booking(
        event=event,
        site=contract.site,
        contract=contract,
        node_id=node_id,
        change=Schedule(),
        reward=Decimal(0),
        is_pooled=bool(offers.presence[row] < 1),
        generator_share=None if math.isnan(curtailed) else curtailed,
        battery_share=float(offers.battery_share[row]),
        rebound_share=float(offers.rebound_share[row]),
        rebound_minutes=minutes,
        rebound_not_before=release or event.end,
        price_per_kwh=price,
        penalty_per_kwh=round(price * contract.penalty_share, 8),
    )


def hold(booking: Booking, standby: Schedule) -> Booking:
    booking.standby, booking.start, booking.end = standby, standby.span.start, standby.span.end
    return booking


def restate(booking: Booking, change: Schedule) -> Booking:
    """Ask for another volume, at the same terms."""
    release = booking.rebound_not_before
    booking.change, booking.start, booking.end = change, change.span.start, change.span.end
    booking.reward = round(booking.price_per_kwh * Decimal(f"{change.volume_kwh:.6f}"), 8)
    catching_up = Interval(release, release + booking.rebound_minutes * MINUTE)
    returning_kwh = -booking.rebound_share * sum(kw * step.hours for step, kw in change)
    booking.rebound = Schedule.of([catching_up], [returning_kwh / catching_up.hours]).trimmed()
    return booking


def draft_of(booking: Booking, drawn: Schedule | None = None) -> SetpointDraft:
    """`drawn` is what the whole site draws now, for a member of a pool."""
    return SetpointDraft(
        id=booking.id,
        site_id=booking.site_id,
        node_id=booking.node_id,
        change=booking.change,
        rebound_not_before=booking.rebound_not_before,
        reward=booking.reward,
        subjects=site_subjects(booking),
        # Its usual load says nothing of a device that happens to be drawing, so it gets a level.
        baseline=drawn or Schedule(),
    )


def issue_reserved(event: Event, worked_out: WorkedOut | None = None) -> None:
    """Hand each node its order, and put the other sites on standby."""
    reserved = bookings_of(event).filter(state=State.RESERVED)
    drafts = [
        replace(draft_of(booking), **(worked_out or {}).get(booking.site_id, {}))
        for booking in reserved
    ]
    reserved.update(state=State.ISSUED)
    for order in place_orders(event.pk, drafts):
        nudge(serve_node, order.node_id)
    held = standby_of(event).filter(state=State.RESERVED)
    records = [standby_record(booking, "standby.held") for booking in held]
    moved = [*(draft.id for draft in drafts), *(booking.pk for booking in held)]
    held.update(state=State.STANDBY)
    bookings_moved.send(Booking, ids=moved)
    ledger.append(*records)


def standby_record(booking: Booking, kind: str) -> ledger.Record:
    facts = {"intervals": booking.standby.merged().to_json(), "isPooled": booking.is_pooled}
    return site_record(booking, kind, "EiEvent", **facts)


def release_standby(event: Event) -> None:
    """At the event's end. A site that is paused could not have been called, and earns no fee."""
    idle = standby_of(event).filter(state=State.STANDBY)
    idle.filter(site__in=event.portfolio.sites.filter(PAUSED)).update(
        declined=(event.start, event.end)
    )
    records = [standby_record(booking, "standby.released") for booking in idle]
    idle.update(state=State.RELEASED)
    ledger.append(*records)


def release_sites(event: Event) -> None:
    event.bookings.filter(state=State.RESERVED).delete()
    if event.start > clock.now():
        event.expected_shortfall = Schedule()
    withdraw_orders(event.pk)
    cancel_bookings(bookings_and_standby(event))


def cancel_bookings(bookings: QuerySet[Booking]) -> None:
    """With any setpoints that they have been sent."""
    running = bookings.filter(state__in=LIVE)
    records = [standby_record(b, "standby.released") for b in running.filter(state=State.STANDBY)]
    cancel_setpoints(Setpoint.objects.filter(pk__in=running.values("pk")))
    moved = list(running.values_list("pk", flat=True))
    running.update(state=State.CANCELLED, end=Greatest("start", Least("end", Value(clock.now()))))
    bookings_moved.send(Booking, ids=moved)
    ledger.append(*records)

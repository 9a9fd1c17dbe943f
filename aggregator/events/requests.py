"""What a DSO can do: ask and cancel. Every protocol calls these same operations."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from django.db import transaction

from aggregator.bookings.holds import release_sites
from aggregator.bookings.locks import locked
from aggregator.bookings.records import event_record
from aggregator.events.lifecycle import move
from aggregator.models import Amendment, CongestionPoint, DsoContract, Event
from blockchain import ledger
from blockchain.locks import lock_until_commit
from timeseries import clock
from timeseries.errors import ConflictError, InputError
from timeseries.intervals import DAY, MINUTE, Interval, iso
from timeseries.schedule import Schedule

Status = Event.Status
LONGEST = DAY
FURTHEST_AHEAD = timedelta(days=366)
# A request for "now" arrives a little after its start, and clocks differ.
LATEST_ARRIVAL = timedelta(minutes=5)


@dataclass(frozen=True)
class Ask:
    """A change in kW for each interval; or, with `is_limit`, a limit on the flow at the point.

    With `offer_until`, the plan is only offered, and holds its sites until then for an order.
    """

    point: CongestionPoint
    requested: Schedule
    is_limit: bool = False
    offer_until: datetime | None = None

    def describes(self, event: Event) -> bool:
        return self.to_json() == asked_of(event)

    def to_json(self) -> dict[str, Any]:
        return asked_of(Event(point=self.point, requested=self.requested, is_limit=self.is_limit))


def asked_of(event: Event) -> dict[str, Any]:
    return {
        "targetID": event.point.reference if event.point else None,
        "signalName": "LOAD_DISPATCH",
        "signalType": "setpoint" if event.is_limit else "delta",
        "intervals": event.requested.to_json(),
    }


def check_window(window: Interval) -> Interval:
    if window.duration < MINUTE:
        raise InputError("The end must be at least a minute after the start.", field="end")
    if window.duration > LONGEST:
        raise InputError("A request may last 24 hours at most.", field="end")
    return window


@transaction.atomic
def accept_request(
    reference: str, terms: Ask, *, is_per_interval: bool = False
) -> tuple[Event, bool]:
    """Returns the event, and whether it is new. UFTP settles every request per interval."""
    dso = terms.point.dso
    lock_until_commit(f"request:{dso.pk}:{reference}")
    if known := Event.objects.filter(dso=dso, reference=reference).first():
        if terms.to_json() != known.first_request and not terms.describes(known):
            raise ConflictError(
                f"Request {known.pk} has this reference and other content. Amend it, or use "
                "another reference.",
                field="reference",
            )
        return known, False
    event = Event(portfolio=dso.portfolio, dso=dso, reference=reference)
    event.first_request, event.is_per_interval = terms.to_json(), is_per_interval
    set_terms(event, terms)
    send_to_planning(event, "request.received")
    return event, True


@transaction.atomic
def cancel_request(event_id: UUID, reason: str = "Cancelled by the DSO.") -> Event:
    """What was delivered up to now is still settled."""
    event, now = locked(event_id), clock.now()
    if event.status == Status.CANCELLED:
        return event
    was_dispatched = event.status in (Status.SCHEDULED, Status.ACTIVE)
    if event.status in (Status.ENDED, Status.SETTLED) or (was_dispatched and event.end <= now):
        raise ConflictError("The event is over, and can no longer be cancelled.", field="status")
    release_sites(event)
    Amendment.objects.filter(event=event).delete()
    event.cancelled_at = now
    owes_payment = was_dispatched and event.start < now
    move(event, Status.CANCELLED, due_at=now if owes_payment else None, reason=reason)
    ledger.append(
        event_record(event, "request.cancelled", "oadrDistributeEvent", eventStatus="cancelled")
    )
    return event


def check_timing(window: Interval) -> Interval:
    check_window(window)
    now = clock.now()
    if window.start < now - LATEST_ARRIVAL:
        raise InputError(f"The start is in the past; it is now {iso(now)}.", field="start")
    if window.end <= now:
        raise InputError(f"The end is in the past; it is now {iso(now)}.", field="end")
    if window.start > now + FURTHEST_AHEAD:
        raise InputError("The start may be at most 366 days ahead.", field="start")
    return window


def set_terms(event: Event, terms: Ask) -> None:
    window = check_timing(terms.requested.span)
    if terms.is_limit and terms.point.network_id is None:
        raise InputError("A limit needs a congestion point in a network.", field="limit_kw")
    event.contract = _contract_for(terms.point, window)
    event.point, event.requested, event.is_limit = terms.point, terms.requested, terms.is_limit
    event.start, event.end, event.network = window.start, window.end, terms.point.network
    event.offer_until = terms.offer_until
    vars(event).pop("terms", None)


def _contract_for(point: CongestionPoint, window: Interval) -> DsoContract:
    if point.retired_at or point.dso.retired_at:
        raise InputError("This congestion point is retired.", field="congestion_point")
    day = window.start.astimezone(point.dso.portfolio.zone).date()
    contract = DsoContract.objects.in_force_on(day).filter(dso=point.dso).first()
    if contract is None or point.dso.portfolio.retired_at:
        raise InputError(f"No contract with this DSO is in force on {day}.", field="start")
    return contract


def send_to_planning(event: Event, kind: str) -> None:
    event.plan, event.offered_kw, event.ordered, event.prices_per_kwh = None, None, Schedule(), []
    move(event, Status.RECEIVED, due_at=clock.now())
    ledger.append(request_record(event, kind))


def request_record(event: Event, kind: str) -> ledger.Record:
    facts = {"requestID": event.reference, **asked_of(event)}
    return event_record(event, kind, "oadrDistributeEvent", **facts)

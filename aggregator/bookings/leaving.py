"""A customer's no: it is recorded, and the site leaves whatever is booked against it.

A booking that is only reserved stays for now. Its plan is made again before it is dispatched.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any
from uuid import UUID

from django.db import transaction
from django.db.models import QuerySet
from django.dispatch import receiver

from aggregator.bookings.holds import LIVE, cancel_bookings, volume_of
from aggregator.bookings.locks import lock_portfolio, locked
from aggregator.bookings.records import site_record
from aggregator.models import Booking, Event
from aggregator.signals import event_moved
from blockchain import ledger
from dvn.models import Order
from feids.access.changes import Author
from feids.consent.choices import note_refusal, store_wishes
from feids.consent.limits import Consent, consents_of
from feids.models import Setpoint, Site
from feids.setpoints.distribution import OVER, customer_opted_out, withdraw_setpoints
from timeseries import clock
from timeseries.errors import ConflictError
from timeseries.intervals import Interval

State = Booking.State


def opt_out(site: Site, event_id: UUID, seen: Interval, author: Author) -> None:
    """Of the event as the customer saw it, and of whatever has since taken that part's place."""
    # Waiting for a lock must not make an answer late.
    at = clock.now()
    with _held_still(site, at) as bookings:
        spans = {volume_of(each).span for each in bookings if each.event_id == event_id}
        if not spans and seen.end <= at:
            raise ConflictError(OVER, field="opt")
        for span in sorted({seen, *spans}):
            note_refusal(site, event_id, span, author, at)
        consent = consents_of([site.pk], at)[site.pk]
        _leave(site, [each for each in bookings if is_refused(each, consent)], author, at)


def save_wishes(site: Site, author: Author, *, is_paused: bool, hours: str) -> list[Booking]:
    """Returns the bookings that the site has left for them. One that has begun goes on."""
    at = clock.now()
    with _held_still(site, at) as bookings:
        store_wishes(site, author, is_paused=is_paused, hours=hours)
        consent = consents_of([site.pk], at)[site.pk]
        unwished = [
            each
            for each in bookings
            if each.state == State.STANDBY or (each.state != State.RESERVED and each.start > at)
            if not all(consent.is_wished(step) for step, kw in volume_of(each) if kw)
            if not is_refused(each, consent)
        ]
        _leave(site, unwished, author, at)
    return unwished


def is_refused(booking: Booking, consent: Consent) -> bool:
    refused = consent.refused(booking.event_id, booking.event.window)
    return any(step.overlap(span) for step, kw in volume_of(booking) if kw for span in refused)


@receiver(customer_opted_out)
def _opt_out_of(setpoint: Setpoint, author: Author, **_: Any) -> None:
    opt_out(setpoint.site, setpoint.event_id, Interval(setpoint.start, setpoint.end), author)


@contextmanager
def _held_still(site: Site, at: datetime) -> Iterator[list[Booking]]:
    """One transaction in which nothing books the site or sends it anything. Yields its bookings."""
    live = site.bookings.filter(state__in=[State.RESERVED, *LIVE], end__gt=at)
    with transaction.atomic():
        event_ids = _lock_events_of(live, site.portfolio_id)
        unsent = Order.objects.filter(event_id__in=event_ids, sent_at=None).order_by("pk")
        list(unsent.select_for_update().values("pk"))
        list(site.setpoints.filter(end__gt=at).select_for_update().values("pk"))
        yield list(live.select_related("event__portfolio", "site__customer"))


def _lock_events_of(bookings: QuerySet[Booking], portfolio_id: int) -> set[UUID]:
    """Events are locked before their portfolio, yet only its lock keeps new ones away."""
    while True:
        unlocked = transaction.savepoint()
        event_ids = set(bookings.values_list("event", flat=True))
        for event_id in sorted(event_ids):
            locked(event_id)
        lock_portfolio(portfolio_id)
        if not bookings.exclude(event__in=event_ids).exists():
            return event_ids
        transaction.savepoint_rollback(unlocked)


def _leave(site: Site, bookings: Sequence[Booking], author: Author, at: datetime) -> None:
    """A setpoint that its DVN has yet to send is stopped then, by the refusal."""
    for booking in bookings:
        note_refusal(site, booking.event_id, volume_of(booking).span, author, at)
        if booking.state == State.STANDBY:
            _decline_standby(booking)
    withdraw_setpoints(Setpoint.objects.filter(pk__in=[each.pk for each in bookings]), at)


def _decline_standby(booking: Booking) -> None:
    event, own = booking.event, Booking.objects.filter(pk=booking.pk)
    own.update(declined=(event.start, event.end))
    cancel_bookings(own)
    event.check_at = clock.now() if event.plan_id else None
    event.save(update_fields=["check_at"])
    ledger.append(site_record(booking, "standby.declined", "oadrCreatedEvent", optType="optOut"))
    event_moved.send(Event, event=event)

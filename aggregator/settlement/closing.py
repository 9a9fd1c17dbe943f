"""When an event is settled: provisionally, finally, and again when its readings change."""

from collections.abc import Collection, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
from django.db import transaction
from django.db.models.functions import Coalesce

from aggregator.delivery import fix_baselines, measure
from aggregator.loading import metered_loading_percent
from aggregator.models import DrTransaction, Event, Review, Settlement
from aggregator.models.settlement import Remark
from aggregator.records import event_record, site_record
from aggregator.selection import lock_sites
from aggregator.settlement.posting import DOCUMENT, lines_due, post
from aggregator.settlement.workings import Reckoning, reckon_buyer, reckon_sites, reckon_standby
from aggregator.steps import event_moved, locked, move
from aggregator.track_record import record_performance
from blockchain import ledger
from feids.baselines import LOOK_BACK_DAYS
from timeseries import clock
from timeseries.intervals import DAY, MINUTE, QUARTER_HOUR, Interval

State, Status = DrTransaction.State, Event.Status
COMPLETED_FROM = 0.8
# Long enough for the last readings of a meter that reports every quarter of an hour.
PROVISIONAL_AFTER = QUARTER_HOUR + 2 * MINUTE
CORRECTED_WITHIN = 90 * DAY


def settle_when_due(event: Event) -> None:
    """The lifecycle's last step. It comes round until the readings are in, or are given up."""
    stop, now = event.cancelled_at or event.end, clock.now()
    deadline = stop + event.terms.readings_wait_minutes * MINUTE
    if now >= deadline or not any(s.lacks_readings for s in reckon_sites(event, measure(event))):
        settle_event(event)
        status = Status.CANCELLED if event.cancelled_at else Status.SETTLED
        move(event, status, due_at=None, reason=event.reason)
        return
    # Look often at first, and then ever less.
    event.due_at = min(deadline, now + max(MINUTE, (now - stop) / 10))
    event.save(update_fields=["due_at"])
    if now >= stop + PROVISIONAL_AFTER:
        settle_event(event, is_final=False)
        event_moved.send(Event, event=event)


def settle_event(event: Event, *, is_final: bool = True) -> Settlement:
    """Post whatever is owed and not yet posted; so settling twice pays once."""
    lock_sites(event)
    # Again, because readings from before the start may have come in, or been corrected, since.
    fix_baselines(event)
    delivery = measure(event)
    sites = reckon_sites(event, delivery)
    currency = event.fixed_terms.get("currency", event.portfolio.currency)
    settlement, _ = Settlement.objects.get_or_create(event=event, defaults={"currency": currency})
    settlement.event = event
    loading_percent = metered_loading_percent(event, delivery)
    if not np.isnan(loading_percent).all():
        settlement.loading_after_percent = round(np.nanmax(loading_percent), 2)

    lines = lines_due(settlement, [*sites, *reckon_standby(event), reckon_buyer(event, sites)])
    is_closing = is_final and not settlement.is_final
    outcomes = _close_bookings(event, sites) if is_closing else {}
    settlement.is_final |= is_final
    post(settlement, lines, outcomes)
    if is_closing:
        _record_closing(event, sites, outcomes, told={line.transaction_id for line in lines})
    return settlement


def ask_for_reviews(site_ids: Collection[int], span: Interval) -> list[UUID]:
    """Of the past events whose readings, or whose baselines' readings, lie in `span`."""
    affected = Event.objects.alias(stop=Coalesce("cancelled_at", "end")).filter(
        status__in=[Status.ACTIVE, Status.ENDED, Status.SETTLED, Status.CANCELLED],
        end__gt=max(span.start, corrected_since()),
        stop__gt=span.start,
        stop__lte=clock.now(),
        start__lt=span.end + (LOOK_BACK_DAYS + 1) * DAY,
        transactions__site__among=site_ids,
    )
    event_ids = list(affected.order_by().values_list("pk", flat=True).distinct())
    Review.objects.bulk_create(Review(event_id=event_id) for event_id in event_ids)
    return event_ids


def corrected_since() -> datetime:
    """Events that ended before this are closed to changed readings."""
    return clock.now() - CORRECTED_WITHIN


@transaction.atomic
def review(event_id: UUID | str) -> None:
    event = locked(event_id)
    # First, so that readings which come in from here on ask for another review.
    asked, _ = event.reviews.all().delete()
    if asked and Settlement.objects.filter(event=event, is_final=True).exists():
        settle_event(event)
        event_moved.send(Event, event=event)
    elif asked and event.due_at and event.status in (Status.ENDED, Status.CANCELLED):
        settle_when_due(event)


def _close_bookings(event: Event, sites: Sequence[Reckoning]) -> dict[UUID | None, dict[str, Any]]:
    """Give each booking its last state and its site new indices, which are returned."""
    bookings = event.transactions
    bookings.filter(state=State.ISSUED).update(state=State.ACTIVE)
    states = {site.booking.pk: _last_state(site) for site in sites if site.booking}
    for state in set(states.values()):
        keys = [key for key in states if states[key] == state]
        bookings.filter(pk__in=keys, state=State.ACTIVE).update(state=state)
    indices = record_performance(
        event,
        judged=[(s.booking, s.charge) for s in sites if s.booking and s.is_judged],
        excused={s.booking.site_id for s in sites if s.booking and not s.is_judged},
    )
    return {
        key: {"state": state, "indices": indices.get(site_id)}
        for key, site_id, state in bookings.values_list("pk", "site", "state")
    }


def _last_state(site: Reckoning) -> str:
    if Remark.OPTED_OUT in site.remarks or not site.charge.ordered_kwh:
        return State.CANCELLED
    is_met = site.charge.delivered_kwh >= Decimal(str(COMPLETED_FROM)) * site.charge.ordered_kwh
    return State.COMPLETED if is_met else State.FAILED


def _record_closing(
    event: Event,
    sites: Sequence[Reckoning],
    outcomes: dict[UUID | None, dict[str, Any]],
    told: set[UUID | None],
) -> None:
    """For the parties whose provisional line stands, and who so got no entry that says final."""
    records = [
        site_record(site.booking, "transaction.finalised", DOCUMENT, **outcomes[site.booking.pk])
        for site in sites
        if site.booking and site.booking.pk not in told
    ]
    if None not in told:
        records.append(event_record(event, "event.finalised", DOCUMENT))
    ledger.append(*records)

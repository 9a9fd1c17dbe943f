"""Settling an event: provisionally, finally, and again when its readings change."""

from collections.abc import Collection, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
from django.db.models.functions import Coalesce

from aggregator.bookings.delivery import fix_baselines, measure
from aggregator.bookings.locks import lock_sites
from aggregator.bookings.records import event_record, site_record
from aggregator.bookings.track_record import Outcome, record_performance
from aggregator.models import Booking, Event, Review, Settlement
from aggregator.models.settlement import Remark
from aggregator.selection.loading import metered_loading_percent
from aggregator.settlement.posting import DOCUMENT, lines_due, post
from aggregator.settlement.workings import Reckoning, reckon_buyer, reckon_sites, reckon_standby
from blockchain import ledger
from feids.readings.baselines import LOOK_BACK_DAYS
from timeseries import clock
from timeseries.intervals import DAY, Interval

State, Status = Booking.State, Event.Status
COMPLETED_FROM = 0.8
CORRECTED_WITHIN = 90 * DAY


def awaits_readings(event: Event) -> bool:
    return any(site.lacks_readings for site in reckon_sites(event, measure(event)))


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
        _record_closing(event, sites, outcomes, told={line.booking_id for line in lines})
    return settlement


def ask_for_reviews(site_ids: Collection[int], span: Interval) -> list[UUID]:
    """Of the past events whose readings, or whose baselines' readings, lie in `span`."""
    affected = Event.objects.alias(stop=Coalesce("cancelled_at", "end")).filter(
        status__in=[Status.ACTIVE, Status.ENDED, Status.SETTLED, Status.CANCELLED],
        end__gt=max(span.start, corrected_since()),
        stop__gt=span.start,
        stop__lte=clock.now(),
        start__lt=span.end + (LOOK_BACK_DAYS + 1) * DAY,
        bookings__site__among=site_ids,
    )
    event_ids = list(affected.order_by().values_list("pk", flat=True).distinct())
    Review.objects.bulk_create(Review(event_id=event_id) for event_id in event_ids)
    return event_ids


def corrected_since() -> datetime:
    """Events that ended before this are closed to changed readings."""
    return clock.now() - CORRECTED_WITHIN


def _close_bookings(event: Event, sites: Sequence[Reckoning]) -> dict[UUID | None, dict[str, Any]]:
    """Give each booking its last state and its site new indices, which are returned."""
    bookings = event.bookings
    bookings.filter(state=State.ISSUED).update(state=State.ACTIVE)
    states = {site.booking.pk: _last_state(site) for site in sites if site.booking}
    for state in set(states.values()):
        keys = [key for key in states if states[key] == state]
        bookings.filter(pk__in=keys, state=State.ACTIVE).update(state=state)
    indices = record_performance(
        event,
        judged=[
            Outcome(s.booking, float(s.charge.ordered_kwh), float(s.charge.delivered_kwh))
            for s in sites
            if s.booking and s.is_judged
        ],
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

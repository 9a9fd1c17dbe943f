"""Settling an event: provisionally, finally, and again when its readings change."""

from collections.abc import Collection
from datetime import datetime
from uuid import UUID

import numpy as np
from django.db.models.functions import Coalesce

from aggregator.bookings.delivery import fix_baselines, measure
from aggregator.bookings.locks import lock_sites
from aggregator.bookings.records import event_record, site_record
from aggregator.models import Event, Review, Settlement
from aggregator.selection.loading import metered_loading_percent
from aggregator.settlement.claims import claims_of
from aggregator.settlement.months import over_the_month
from aggregator.settlement.outcomes import close_bookings, revise_bookings
from aggregator.settlement.periods import lock_books
from aggregator.settlement.posting import DOCUMENT, lines_due, post
from aggregator.settlement.workings import reckon_buyer, reckon_sites, reckon_standby
from blockchain import ledger
from feids.readings.metering import metering_of
from timeseries import clock
from timeseries.baselines.methods import LOOK_BACK_DAYS
from timeseries.intervals import DAY, MINUTE, Interval

Status = Event.Status
CORRECTED_WITHIN = 90 * DAY
# A file that usually takes a week is not given up on in the very hour in which it is due.
LATE_MARGIN = 1.25


def readings_due_at(event: Event) -> datetime | None:
    """Until when settlement waits for the readings that it lacks; None if it lacks none."""
    lacking = [c.booking.meter_id for c in claims_of(event, measure(event)) if c.lacks_readings]
    if not lacking:
        return None
    stop = event.cancelled_at or event.end
    late = [each for each in metering_of(lacking).values() if not each.is_live]
    waits = [LATE_MARGIN * (each.next_due(stop) - stop) for each in late]
    return stop + max([event.terms.readings_wait_minutes * MINUTE, *waits])


def settle_event(event: Event, *, is_final: bool = True) -> Settlement:
    """Post whatever is owed and not yet posted; so settling twice pays once."""
    lock_sites(event)
    lock_books(event.portfolio_id)
    # Again, because readings from before the start may have come in, or been corrected, since.
    fix_baselines(event)
    delivery = measure(event)
    claims = claims_of(event, delivery)
    sites = reckon_sites(claims, delivery)
    currency = event.fixed_terms.get("currency", event.portfolio.currency)
    settlement, _ = Settlement.objects.get_or_create(event=event, defaults={"currency": currency})
    settlement.event, was_final = event, settlement.is_final
    settlement.is_final |= is_final
    loading_percent = metered_loading_percent(event, delivery)
    if not np.isnan(loading_percent).all():
        settlement.loading_after_percent = round(np.nanmax(loading_percent), 2)

    buyer = reckon_buyer(event, claims, sites, is_final=settlement.is_final)
    due = over_the_month(settlement, [*sites, *reckon_standby(event), buyer])
    lines = lines_due(settlement, due)
    judge = revise_bookings if was_final else close_bookings
    outcomes = judge(event, claims, sites) if settlement.is_final else {}
    post(settlement, lines, outcomes)

    # A party whose line stands has had no entry yet that gives its outcome.
    told = {line.booking_id for line in lines}
    records = [
        site_record(booking, "transaction.finalised", DOCUMENT, **outcomes[booking.pk])
        for booking in (claim.booking for claim in claims)
        if booking.pk in outcomes and booking.pk not in told
    ]
    if settlement.is_final and not was_final and None not in told:
        records.append(event_record(event, "event.finalised", DOCUMENT))
    ledger.append(*records)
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

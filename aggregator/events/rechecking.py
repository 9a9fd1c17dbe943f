"""Checking a scheduled plan again as forecasts arrive: it is repaired, or its shortfall is told."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from uuid import UUID

import numpy as np
from django.db import transaction

from aggregator.bookings.holds import bookings_and_standby, cancel_bookings, issue_reserved
from aggregator.bookings.locks import lock_sites, locked
from aggregator.bookings.records import event_record
from aggregator.events.plans import bookings_for, plan_like, reserve, store_plan
from aggregator.models import Booking, Event, Incident
from aggregator.monitoring.grid_check import bears
from aggregator.monitoring.preparation import PREPARED_BEFORE
from aggregator.monitoring.shortfall import LEAST_SHORTFALL
from aggregator.planning import Problem, Reason
from aggregator.selection.offers import shares_of
from aggregator.selection.problems import Case, pose
from aggregator.signals import event_moved
from blockchain import ledger
from dvn.models import Order
from dvn.trust import forget_watches
from feids.models import Setpoint
from grid.documents import Floats
from timeseries import clock
from timeseries.intervals import HOUR
from timeseries.schedule import Schedule

SOONEST, LATEST = timedelta(minutes=30), 6 * HOUR
# Just before monitoring takes over.
LAST_CHECK_BEFORE = PREPARED_BEFORE + timedelta(minutes=5)
# Offers waver from one forecast to the next. A plan is left alone until it lacks these shares.
OF_THE_ORDER, OF_A_SITE, OF_THE_STANDBY = 0.05, 0.2, 0.25


def next_check(event: Event, since: datetime) -> datetime | None:
    """Ever more often as the start draws near."""
    last = event.start - LAST_CHECK_BEFORE
    if since + SOONEST > last:
        return None
    at = since + min(max((event.start - since) / 3, SOONEST), LATEST)
    return last if at + SOONEST > last else at


@transaction.atomic
def recheck(event_id: UUID | str) -> None:
    event, now = locked(event_id), clock.now()
    if event.status != Event.Status.SCHEDULED or not event.check_at or event.check_at > now:
        return
    if Order.objects.filter(event_id=event.pk, sent_at=None).exists():
        return
    event.check_at = next_check(event, now)
    event.save(update_fields=["check_at"])
    if now >= event.start - PREPARED_BEFORE:
        return
    bookings = list(bookings_and_standby(event))
    holds = _holds(event, pose(event, as_ordered=True, is_told=True), bookings)
    if not holds and (records := repair(event, bookings)):
        ledger.append(*records)
        event_moved.send(Event, event=event)


def _holds(event: Event, case: Case, bookings: Sequence[Booking]) -> bool:
    offers, intervals = case.problem.offers, event.ordered.intervals
    row_of = {contract.site_id: row for row, contract in enumerate(case.contracts)}
    if event.expected_shortfall or any(booking.site_id not in row_of for booking in bookings):
        return False
    asked_kw, held_kw = np.zeros((2, len(offers), len(intervals)))
    for booking in bookings:
        volume = (booking.change or booking.standby).means(intervals)
        # A pool is dispatched, though its members have no setpoints yet.
        kind_kw = asked_kw if booking.change or booking.is_pooled else held_kw
        kind_kw[row_of[booking.site_id]] = np.abs(volume)
    there_kw = _still_there_kw(case, asked_kw + held_kw)
    share = np.array(shares_of(event, [contract.site for contract in case.contracts]))
    is_asked, ordered_kw = asked_kw.any(axis=1), np.abs(event.ordered.power_kw)
    # Those that have opted out have been replaced, or else the order shows it.
    left = Setpoint.objects.filter(pk__in=[each.pk for each in bookings], opt=Setpoint.Opt.OUT)
    has_left = np.isin([*row_of], [*left.values_list("site", flat=True)])
    is_bound = is_asked & (offers.presence == 1) & ~has_left
    # Standby that has been called, or is part of a pool, is standby all the same.
    is_held = np.isin([*row_of], [booking.site_id for booking in bookings if booking.standby])
    standby_kwh = case.problem.owed_kwh(there_kw[is_held].sum(axis=0))
    planned_standby_kwh = event.plan.summary.get("standby_kwh", 0) if event.plan else 0
    return bool(
        (share * is_asked @ there_kw >= (1 - OF_THE_ORDER) * ordered_kw).all()
        and (there_kw.sum(axis=1) >= (1 - OF_A_SITE) * asked_kw.sum(axis=1))[is_bound].all()
        and standby_kwh >= (1 - OF_THE_STANDBY) * planned_standby_kwh
        and bears(event, case.problem.grid, bookings)
    )


def _still_there_kw(case: Case, booked_kw: Floats) -> Floats:
    offers = case.problem.offers
    booked = replace(offers, max_kw=np.minimum(offers.max_kw, booked_kw), min_kw=np.array(0.0))
    return booked.within_stores(case.problem.interval_hours)


def repair(event: Event, old: Sequence[Booking]) -> list[ledger.Record]:
    """The order binds us, so the best plan is taken even if it is short.

    Returns the ledger's entries for what changed, if anything did.
    """
    assert event.plan
    lock_sites(event)
    case = pose(event, as_ordered=True, is_told=True)
    result = plan_like(event.plan, _no_dearer(event, case.problem, old))
    new = bookings_for(event, case, result)
    kept = {*map(_terms, old)} & {*map(_terms, new)}
    counts = abs(result.shortfall_kw) > LEAST_SHORTFALL * np.abs(event.ordered.power_kw)
    shortfall = Schedule.of(event.ordered.intervals, result.shortfall_kw * counts).trimmed()
    records, now = [], clock.now()
    if len(kept) < max(len(old), len(new)):
        event.plan = store_plan(event, case, result)
        forget_watches(event.pk)
        dropped = [booking.pk for booking in old if _terms(booking) not in kept]
        event.bookings.filter(pk__in=dropped, state=Booking.State.RESERVED).delete()
        cancel_bookings(bookings_and_standby(event).filter(pk__in=dropped))
        reserve([booking for booking in new if _terms(booking) not in kept])
        issue_reserved(event)
        event.incidents.create(kind=Incident.Kind.REPAIRED, at=now)
        records.append(event_record(event, "plan.repaired", "EiEvent", **event.plan.summary))
    if shortfall != event.expected_shortfall:
        event.expected_shortfall, short_kw = shortfall, max(map(abs, shortfall.power_kw), default=0)
        kind = Incident.Kind.SHORTFALL if shortfall else Incident.Kind.COVERED
        event.incidents.create(kind=kind, at=now, power_kw=short_kw or None)
        facts = {"intervals": shortfall.to_json()}
        records.append(event_record(event, "event.shortfall", "oadrUpdateReport", **facts))
    if records:
        event.save(update_fields=["plan", "expected_shortfall"])
    return records


def _no_dearer(event: Event, problem: Problem, old: Sequence[Booking]) -> Problem:
    """With no more from a site that is too dear than it gives already."""
    offers = problem.offers
    booked = {str(booking.site_id): booking.change for booking in old}
    max_kw, is_too_dear = offers.max_kw.copy(), problem.is_too_dear & offers.max_kw.any(axis=1)
    for row in np.flatnonzero(is_too_dear).tolist():
        agreed_kw = booked.get(offers.site[row], Schedule()).means(event.ordered.intervals)
        max_kw[row] = np.minimum(max_kw[row], np.abs(agreed_kw))
    offers = replace(
        offers,
        max_kw=max_kw * (max_kw >= offers.min_kw),
        obstacle=np.where(is_too_dear, Reason.TOO_DEAR, offers.obstacle),
    )
    return replace(problem, offers=offers)


def _terms(booking: Booking) -> tuple[object, ...]:
    """A site whose part is the same keeps its setpoint, and its answer to it."""
    return booking.site_id, booking.change, booking.standby, booking.rebound_not_before

"""The main job, from a received request to a settled event, in the order in which it happens.

    plan ─► approve or offer ─► dispatch ─► start ─► watch ─► end ─► settle ─► review

Each step is one transaction that also sets `due_at`, the time of the next. Whoever finds an event
due takes that step, so a crash or a repeated task changes nothing. `watch` and `review` are not due
at any set time: they run whenever readings come.
"""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from celery import shared_task
from django.db import transaction
from django.db.models import Max

from aggregator.bookings.delivery import fix_baselines
from aggregator.bookings.holds import (
    WorkedOut,
    bookings_and_standby,
    issue_reserved,
    release_sites,
    release_standby,
)
from aggregator.bookings.locks import lock_sites, locked
from aggregator.bookings.records import event_record
from aggregator.events.plans import select_sites
from aggregator.events.rechecking import next_check, repair
from aggregator.models import Booking, Event, Settlement, StoredPlan
from aggregator.monitoring.rounds import monitor, monitored_events
from aggregator.selection.permission import is_still_permitted
from aggregator.settlement.closing import readings_due_at, settle_event
from aggregator.signals import event_moved
from blockchain import ledger
from dvn.trust import close_watches
from feids.background import nudge, nudged
from timeseries import clock
from timeseries.errors import ConflictError, InputError
from timeseries.intervals import MINUTE, QUARTER_HOUR, iso

Status = Event.Status
State = Booking.State
DECLINED = "The aggregator declined the request."
NOT_ORDERED = "The offer was not ordered in time."
PLANNED_AGAIN = "A site in this plan may no longer be asked, so the event was planned again."
GOES_AHEAD = "The new plan goes ahead."
SHORT_NOW = "The other sites fall short, so the request is rejected."
DEARER_NOW = "The new plan would lose more than you saw. Look at it, and decide again."
# Long enough for the last readings of a meter that reports every quarter of an hour.
PROVISIONAL_AFTER = QUARTER_HOUR + 2 * MINUTE
RETRY_AFTER = timedelta(seconds=30)
# Well above the planner's own time limit.
SOLVING: dict[str, Any] = {"soft_time_limit": 300, "time_limit": 330}


class UndeliverableError(ConflictError):
    """A buyer who is told so at once can still buy elsewhere."""


def plan_event(event: Event) -> None:
    if event.end <= clock.now():
        return _reject(event, "The request could not be planned before its end.")
    try:
        plan = select_sites(event)
    except InputError as error:
        return _reject(event, str(error))
    return follow_plan(event, plan)


def follow_plan(
    event: Event, plan: StoredPlan, *, is_approved: bool = False, operator_id: int | None = None
) -> None:
    """Reject, ask or dispatch, as the plan that the event has just been given calls for."""
    summary = plan.summary
    ledger.append(event_record(event, "plan.made", "EiEvent", operatorID=operator_id, **summary))
    if summary["status"] == "short":
        return _reject(event, summary["reason"])
    if needs_operator(event, plan) and not is_approved:
        deadline = event.start if event.start > clock.now() else event.end
        return move(event, Status.AWAITING_APPROVAL, due_at=event.offer_until or deadline)
    return _offer_or_dispatch(event)


def needs_operator(event: Event, plan: StoredPlan) -> bool:
    return event.terms.needs_approval or (plan.loses_money and not event.terms.must_deliver)


@transaction.atomic
def decide(event_id: UUID, plan_id: int, *, approve: bool, operator_id: int) -> str:
    """An operator's answer, which counts only for the plan that they saw.

    Returns what they must know if that plan could not go ahead as it was.
    """
    event = locked(event_id)
    if event.status != Status.AWAITING_APPROVAL or event.plan_id != plan_id:
        raise ConflictError("This plan is no longer waiting for a decision.", field="status")
    if event.due_at and event.due_at <= clock.now():
        raise ConflictError("The time for a decision has passed.", field="status")
    if approve and not is_still_permitted(event):
        return _plan_again(event, operator_id)
    kind = "plan.approved" if approve else "plan.declined"
    ledger.append(event_record(event, kind, "EiEvent", operatorID=operator_id))
    if approve:
        _offer_or_dispatch(event)
    else:
        _reject(event, DECLINED)
    return ""


def _plan_again(event: Event, operator_id: int) -> str:
    """The approval carries over, unless the new plan falls short or loses more."""
    seen = event.plan
    lock_sites(event)
    release_sites(event)
    plan = select_sites(event, like=seen)
    is_short = plan.summary["status"] == "short"
    is_dearer = plan.loses_more_than(seen) and not event.terms.must_deliver
    if not (is_short or is_dearer):
        ledger.append(event_record(event, "plan.approved", "EiEvent", operatorID=operator_id))
    follow_plan(event, plan, is_approved=not is_dearer, operator_id=operator_id)
    outcome = SHORT_NOW if is_short else DEARER_NOW if is_dearer else GOES_AHEAD
    return f"{PLANNED_AGAIN} {outcome}"


def _offer_or_dispatch(event: Event) -> None:
    if event.offer_until is None:
        return dispatch_event(event)
    # An order at the last moment must still leave each site the notice that it is owed.
    notices = event.bookings.values_list("start").annotate(Max("contract__notice_minutes"))
    event.offer_until = min([event.offer_until, *(at - notice * MINUTE for at, notice in notices)])
    move(event, Status.OFFERED, due_at=event.offer_until)
    facts = {"intervals": event.ordered.to_json(), "validUntil": iso(event.offer_until)}
    ledger.append(event_record(event, "offer.made", "EiQuote", **facts))
    return None


@transaction.atomic
def order_offer(event_id: UUID) -> Event:
    """The buyer takes the offer as it stands. If a site has left it, others take its place."""
    event = locked(event_id)
    if event.status != Status.OFFERED or not event.due_at or event.due_at <= clock.now():
        raise ConflictError("The offer is no longer open.", field="status")
    event.offer_until = None
    if not is_still_permitted(event):
        ledger.append(*repair(event, list(bookings_and_standby(event))))
        if event.expected_shortfall:
            raise UndeliverableError("The offer can no longer be delivered.", field="status")
    dispatch_event(event)
    return event


def dispatch_event(event: Event, worked_out: WorkedOut | None = None) -> None:
    issue_reserved(event, worked_out)
    event.check_at = next_check(event, event.plan.made_at) if event.plan else None
    event.watched_at = clock.now()
    move(event, Status.SCHEDULED, due_at=event.start)
    facts = {
        "optType": "optIn",
        "intervals": event.ordered.to_json(),
        "pricesPerKwh": [f"{price:.8f}" for price in event.prices_per_kwh],
    }
    ledger.append(event_record(event, "event.scheduled", "oadrCreatedEvent", **facts))


def _start(event: Event) -> None:
    fix_baselines(event)
    event.bookings.filter(state=State.ISSUED).update(state=State.ACTIVE)
    move(event, Status.ACTIVE, due_at=event.end)
    ledger.append(event_record(event, "event.started", "EiEvent", eventStatus="active"))


@transaction.atomic
def watch(event_id: UUID | str) -> None:
    """Judge the readings so far, replace the sites that fail, and tell what is lacking."""
    event = locked(event_id)
    if monitored_events().filter(pk=event_id).exists():
        monitor(event)
        Event.objects.filter(pk=event_id).update(watched_at=clock.now())


def _end(event: Event) -> None:
    release_standby(event)
    close_watches(event.pk)
    move(event, Status.ENDED, due_at=clock.now())
    ledger.append(event_record(event, "event.ended", "EiEvent", eventStatus="completed"))


def _settle(event: Event) -> None:
    """It comes round until the readings are in, or are given up."""
    stop, now = event.cancelled_at or event.end, clock.now()
    deadline = readings_due_at(event)
    if deadline is None or now >= deadline:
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


@transaction.atomic
def review(event_id: UUID | str) -> None:
    """Settle again, on readings that came late or were corrected."""
    event = locked(event_id)
    # First, so that readings which come in from here on ask for another review.
    asked, _ = event.reviews.all().delete()
    if asked and Settlement.objects.filter(event=event, is_final=True).exists():
        settle_event(event)
        event_moved.send(Event, event=event)
    elif asked and event.due_at and event.status in (Status.ENDED, Status.CANCELLED):
        _settle(event)


def _expire(event: Event) -> None:
    _reject(event, NOT_ORDERED)


def _lapse(event: Event) -> None:
    _reject(event, "The aggregator did not approve the plan in time.")


def _reject(event: Event, reason: str) -> None:
    release_sites(event)
    move(event, Status.REJECTED, due_at=None, reason=reason)
    facts = {"optType": "optOut", "offeredKw": event.offered_kw}
    ledger.append(event_record(event, "request.rejected", "oadrCreatedEvent", **facts))


STEP_FROM: dict[str, Callable[[Event], None]] = {
    Status.RECEIVED: plan_event,
    Status.AWAITING_APPROVAL: _lapse,
    Status.OFFERED: _expire,
    Status.SCHEDULED: _start,
    Status.ACTIVE: _end,
    Status.ENDED: _settle,
    Status.CANCELLED: _settle,
}


@transaction.atomic
def advance(event_id: UUID | str) -> None:
    event = locked(event_id)
    if event.due_at is not None and event.due_at <= clock.now():
        STEP_FROM[event.status](event)


@shared_task(**SOLVING)
@nudged
def advance_event(event_id: str) -> None:
    try:
        advance(event_id)
    except Exception:
        # A step that keeps failing must not keep the workers from other events.
        due = Event.objects.filter(pk=event_id, due_at__lte=clock.now())
        due.update(due_at=clock.now() + RETRY_AFTER)
        raise


def move(event: Event, status: str, *, due_at: datetime | None, reason: str = "") -> None:
    """Store the step, wake a worker if the next is due, and tell those above who follow events."""
    event.status, event.due_at, event.reason = status, due_at, reason
    event.save()
    if due_at and due_at <= clock.now():
        nudge(advance_event, event.pk)
    event_moved.send(Event, event=event)

"""The main job, from a received request to a settled event.

Each step is one transaction that also sets `due_at`, the time of the next. Whoever finds an event
due takes that step, so a crash or a repeated task changes nothing.
"""

from collections.abc import Callable
from uuid import UUID

from django.db import transaction
from django.db.models import Max

from aggregator.bookings import WorkedOut, issue_reserved, release_sites, release_standby
from aggregator.delivery import fix_baselines
from aggregator.models import DrTransaction, Event, StoredPlan
from aggregator.rechecking import next_check
from aggregator.records import event_record
from aggregator.selection import select_sites
from aggregator.settlement import settle_when_due
from aggregator.steps import locked, move
from blockchain import ledger
from timeseries import clock
from timeseries.errors import ConflictError, InputError
from timeseries.intervals import MINUTE, iso

Status = Event.Status
State = DrTransaction.State
DECLINED = "The aggregator declined the request."
NOT_ORDERED = "The offer was not ordered in time."


@transaction.atomic
def advance(event_id: UUID | str) -> None:
    event = locked(event_id)
    if event.due_at is not None and event.due_at <= clock.now():
        STEP_FROM[event.status](event)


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
def decide(event_id: UUID, plan_id: int, *, approve: bool, operator_id: int) -> None:
    """An operator's answer, which counts only for the plan that they saw."""
    event = locked(event_id)
    if event.status != Status.AWAITING_APPROVAL or event.plan_id != plan_id:
        raise ConflictError("This plan is no longer waiting for a decision.", field="status")
    if event.due_at and event.due_at <= clock.now():
        raise ConflictError("The time for a decision has passed.", field="status")
    kind = "plan.approved" if approve else "plan.declined"
    ledger.append(event_record(event, kind, "EiEvent", operatorID=operator_id))
    if approve:
        _offer_or_dispatch(event)
    else:
        _reject(event, DECLINED)


def _offer_or_dispatch(event: Event) -> None:
    if event.offer_until is None:
        return dispatch_event(event)
    # An order at the last moment must still leave each site the notice that it is owed.
    notices = event.transactions.values_list("start").annotate(Max("contract__notice_minutes"))
    event.offer_until = min([event.offer_until, *(at - notice * MINUTE for at, notice in notices)])
    move(event, Status.OFFERED, due_at=event.offer_until)
    facts = {"intervals": event.ordered.to_json(), "validUntil": iso(event.offer_until)}
    ledger.append(event_record(event, "offer.made", "EiQuote", **facts))
    return None


@transaction.atomic
def order_offer(event_id: UUID) -> Event:
    """The buyer takes the offer as it stands."""
    event = locked(event_id)
    if event.status != Status.OFFERED or not event.due_at or event.due_at <= clock.now():
        raise ConflictError("The offer is no longer open.", field="status")
    event.offer_until = None
    dispatch_event(event)
    return event


def _expire(event: Event) -> None:
    _reject(event, NOT_ORDERED)


def _lapse(event: Event) -> None:
    _reject(event, "The aggregator did not approve the plan in time.")


def _reject(event: Event, reason: str) -> None:
    release_sites(event)
    move(event, Status.REJECTED, due_at=None, reason=reason)
    facts = {"optType": "optOut", "offeredKw": event.offered_kw}
    ledger.append(event_record(event, "request.rejected", "oadrCreatedEvent", **facts))


def dispatch_event(event: Event, worked_out: WorkedOut | None = None) -> None:
    sites, standby_sites = issue_reserved(event, worked_out)
    event.check_at = next_check(event, event.plan.made_at) if event.plan else None
    move(event, Status.SCHEDULED, due_at=event.start)
    facts = {
        "optType": "optIn",
        "sites": sites,
        "standbySites": standby_sites,
        "intervals": event.ordered.to_json(),
        "pricesPerKwh": [f"{price:.8f}" for price in event.prices_per_kwh],
    }
    ledger.append(event_record(event, "event.scheduled", "oadrCreatedEvent", **facts))


def _start(event: Event) -> None:
    fix_baselines(event)
    event.transactions.filter(state=State.ISSUED).update(state=State.ACTIVE)
    move(event, Status.ACTIVE, due_at=event.end)
    ledger.append(event_record(event, "event.started", "EiEvent", eventStatus="active"))


def _end(event: Event) -> None:
    release_standby(event)
    move(event, Status.ENDED, due_at=clock.now())
    ledger.append(event_record(event, "event.ended", "EiEvent", eventStatus="completed"))


STEP_FROM: dict[str, Callable[[Event], None]] = {
    Status.RECEIVED: plan_event,
    Status.AWAITING_APPROVAL: _lapse,
    Status.OFFERED: _expire,
    Status.SCHEDULED: _start,
    Status.ACTIVE: _end,
    Status.ENDED: settle_when_due,
    Status.CANCELLED: settle_when_due,
}

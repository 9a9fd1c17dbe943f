"""Changing a request. What is booked stays until a plan for the new terms takes its place."""

from copy import copy
from dataclasses import replace
from uuid import UUID

from django.db import transaction

from aggregator.bookings.holds import release_sites
from aggregator.bookings.locks import lock_sites, locked
from aggregator.bookings.records import event_record
from aggregator.events.lifecycle import follow_plan, needs_operator
from aggregator.events.plans import adopt_plan, store_plan
from aggregator.events.requests import Ask, request_record, send_to_planning, set_terms
from aggregator.models import Amendment, Event, StoredPlan
from aggregator.planning import Plan, plan
from aggregator.selection.problems import Case, pose
from aggregator.signals import event_moved
from blockchain import ledger
from timeseries import clock
from timeseries.errors import ConflictError, InputError

Status = Event.Status
UNPLANNED = (Status.RECEIVED, Status.REJECTED)
PLANNED = (Status.AWAITING_APPROVAL, Status.SCHEDULED)
# The DSO is waiting for the answer.
PLANNING_SECONDS = 10.0
DECLINED = "The aggregator declined the amendment."
DEARER = "The amendment would now lose more than you saw. Look at its new plan, and decide again."


@transaction.atomic
def amend_request(event_id: UUID, terms: Ask) -> Event:
    """Raises ConflictError, and changes nothing, if a planned request's new terms cannot be met."""
    event = locked(event_id)
    if terms.describes(event):
        if Amendment.objects.filter(event=event).delete()[0]:
            ledger.append(event_record(event, "amendment.withdrawn", "oadrDistributeEvent"))
            event_moved.send(Event, event=event)
        return event
    is_running = event.status == Status.SCHEDULED and event.start <= clock.now()
    if event.status not in (*UNPLANNED, *PLANNED) or is_running:
        raise ConflictError("Only a request that has not started can be amended.", field="status")
    if event.status in UNPLANNED:
        set_terms(event, terms)
        event.revision += 1
        send_to_planning(event, "request.amended")
        return event
    amended, case, result, stored = _plan_for(event, terms)
    if event.status == Status.SCHEDULED and needs_operator(amended, stored):
        asked = {"point": terms.point, "requested": terms.requested, "is_limit": terms.is_limit}
        Amendment(event_id=event.pk, plan=stored, **asked).save()
        ledger.append(request_record(amended, "amendment.received"))
        event_moved.send(Event, event=event)
    else:
        _adopt(event, amended, case, result, stored)
    return locked(event_id)


@transaction.atomic
def decide_amendment(event_id: UUID, plan_id: int, *, approve: bool, operator_id: int) -> str:
    """An operator's answer to the plan that they saw. Returns why not, unless it is adopted."""
    event = locked(event_id)
    amendment = Amendment.objects.filter(event=event, plan=plan_id).first()
    if amendment is None or not amendment.is_waiting:
        raise ConflictError("This amendment is no longer waiting for a decision.", field="status")
    amendment.refusal = DECLINED
    if approve:
        try:
            # Planned again, since it held no sites while it waited.
            with transaction.atomic():
                terms = Ask(amendment.point, amendment.requested, amendment.is_limit)
                amended, case, result, stored = _plan_for(event, terms)
                if stored.loses_more_than(amendment.plan) and not amended.terms.must_deliver:
                    Amendment.objects.filter(event=event).update(plan=stored)
                    event_moved.send(Event, event=event)
                    return DEARER
                _adopt(event, amended, case, result, stored, operator_id)
            return ""
        except InputError as error:
            amendment.refusal = str(error)
    amendment.save()
    ledger.append(event_record(event, "amendment.refused", "oadrCreatedEvent", optType="optOut"))
    event_moved.send(Event, event=event)
    return amendment.refusal


def _plan_for(event: Event, terms: Ask) -> tuple[Event, Case, Plan, StoredPlan]:
    amended = copy(event)
    set_terms(amended, terms)
    lock_sites(amended)
    case = pose(amended, is_told=True)
    result = plan(replace(case.problem, time_limit_s=PLANNING_SECONDS))
    stored = store_plan(amended, case, result)
    if stored.summary["status"] == "short":
        offered_kw = stored.summary["offered_kw"]
        raise ConflictError(
            f"The amendment cannot be met, so the request stands as it was. The most on offer in "
            f"every interval is {offered_kw} kW. {result.reason}",
            field="limit_kw" if terms.is_limit else "power_kw",
            facts={"offered_kw": offered_kw},
        )
    return amended, case, result, stored


def _adopt(
    event: Event,
    amended: Event,
    case: Case,
    result: Plan,
    stored: StoredPlan,
    operator_id: int | None = None,
) -> None:
    Amendment.objects.filter(event=event).delete()
    release_sites(event)
    amended.revision, amended.expected_shortfall = event.revision + 1, event.expected_shortfall
    ledger.append(request_record(amended, "request.amended"))
    adopt_plan(amended, case, result, stored)
    follow_plan(amended, stored, is_approved=operator_id is not None, operator_id=operator_id)

"""Other plans for an event: an operator's what-ifs and re-plans, and ranked alternatives."""

from dataclasses import replace

from django.db import transaction

from aggregator.bookings.holds import release_sites
from aggregator.bookings.locks import lock_sites, locked
from aggregator.events.lifecycle import follow_plan
from aggregator.events.plans import adopt_plan, store_plan
from aggregator.figures import loss
from aggregator.models import Event, Replan, StoredPlan
from aggregator.planning import Need, NeedKind, Policy, Problem, Status, plan
from aggregator.planning.problem import MAX_ALTERNATIVES
from aggregator.selection.problems import pose
from grid.documents import encode
from timeseries import clock
from timeseries.errors import ConflictError, InputError

PLANNED = (Event.Status.AWAITING_APPROVAL, Event.Status.SCHEDULED)


def check_may_replan(event: Event, *, is_what_if: bool) -> None:
    if event.start <= clock.now():
        raise ConflictError("The event has started, so its plan can no longer be changed.")
    if "scheme" in event.first_request:
        raise ConflictError("A DVN's dispatch has no plan to change. Cancel it, and enter another.")
    if not is_what_if and event.status not in PLANNED and not _is_rejected_sale(event):
        raise ConflictError("Only a plan that is waiting or scheduled can be replaced.")


@transaction.atomic
def carry_out(replan_id: int) -> None:
    wish = Replan.objects.select_for_update().get(pk=replan_id)
    if wish.done_at:
        return
    try:
        with transaction.atomic():
            _replan(wish)
    except InputError as error:
        wish.plan, wish.refusal = None, str(error)
    wish.done_at = clock.now()
    wish.save()


def find_alternatives(plan_id: int) -> None:
    """Replays the stored problem. This takes longer than the plan did, so it is done on demand."""
    waiting = StoredPlan.objects.filter(pk=plan_id, alternatives__isnull=True)
    if stored := waiting.first():
        result = plan(replace(stored.load().problem, alternatives=MAX_ALTERNATIVES))
        waiting.update(alternatives=encode(result.alternatives))


def _replan(wish: Replan) -> None:
    event = wish.event if wish.is_what_if else locked(wish.event_id)
    check_may_replan(event, is_what_if=wish.is_what_if)
    if not wish.is_what_if:
        lock_sites(event)
    event.excluded_sites = wish.excluded_sites
    case = pose(event)
    result = plan(_as_wished(case.problem, wish))
    wish.plan = store_plan(event, case, result)
    if wish.is_what_if:
        return
    if result.status is Status.SHORT:
        wish.refusal = f"The earlier plan stays, because this one falls short. {result.reason}"
        return
    was_approved = event.status == Event.Status.SCHEDULED
    may_lose = wish.accepts_loss or event.terms.must_deliver
    if was_approved and not may_lose and wish.plan.loses_more_than(event.plan):
        why = loss(wish.plan, event.portfolio.currency)
        wish.refusal = f"The earlier plan stays, unless you ask again and accept a loss. {why}"
        return
    release_sites(event)
    adopt_plan(event, case, result, wish.plan)
    follow_plan(event, wish.plan, is_approved=was_approved, operator_id=wish.asked_by_id)


def _as_wished(problem: Problem, wish: Replan) -> Problem:
    pinned = [str(site) for site in wish.pinned_sites]
    if not set(pinned) <= set(problem.offers.site):
        raise InputError("A pinned site is not at this congestion point, or has no contract.")
    problem = problem.revised(pin=pinned)
    if wish.policy:
        problem = replace(problem, policy=Policy(wish.policy))
    if wish.confidence is not None:
        problem = replace(problem, confidence=wish.confidence)
    if wish.is_what_if and problem.need.kind is NeedKind.CHANGE:
        problem = replace(problem, need=Need.change(problem.need.power_kw * wish.volume_factor))
    return problem


def _is_rejected_sale(event: Event) -> bool:
    """A DSO that was told no has made other arrangements; a sale concerns the operator alone."""
    return event.is_sale and event.status == Event.Status.REJECTED

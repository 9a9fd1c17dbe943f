from datetime import timedelta
from typing import Any

from celery import shared_task
from django.db import transaction

from aggregator.console.operations.live import broadcast_event, broadcast_move
from aggregator.lifecycle import advance
from aggregator.models import Event, Replan, Review
from aggregator.rechecking import recheck
from aggregator.replanning import carry_out, find_alternatives
from aggregator.retention import readings_needed_from
from aggregator.settlement.closing import review
from dvn.jobs import run_due_jobs
from dvn.models import Job
from feids.background import nudge, nudged
from feids.readings.retention import apply_retention
from timeseries import clock

RETRY_AFTER = timedelta(seconds=30)
CHECK_AGAIN_AFTER = timedelta(minutes=10)
# Well above the planner's own time limit.
SOLVING: dict[str, Any] = {"soft_time_limit": 300, "time_limit": 330}
LONG_JOBS: dict[str, Any] = {"is_bulk": True, "soft_time_limit": 3600, "time_limit": 3660}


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


@shared_task(**SOLVING)
@nudged
def recheck_event(event_id: str) -> None:
    try:
        recheck(event_id)
    except Exception:
        due = Event.objects.filter(pk=event_id, check_at__lte=clock.now())
        due.update(check_at=clock.now() + CHECK_AGAIN_AFTER)
        raise


@shared_task(**SOLVING)
@nudged
def replan_event(replan_id: str) -> None:
    carry_out(int(replan_id))


@shared_task(is_bulk=True, **SOLVING)
@nudged
def rank_alternatives(plan_id: str) -> None:
    find_alternatives(int(plan_id))


@shared_task(is_bulk=True, **SOLVING)
@nudged
def review_settlement(event_id: str) -> None:
    review(event_id)


# It costs nothing unless somebody is watching, and then every second counts.
@shared_task(runs_in="watch", paced_share=0.25)
@nudged
def show_event(event_id: str) -> None:
    broadcast_event(event_id)


@shared_task(runs_in="watch")
@nudged
def show_move(portfolio_id: str) -> None:
    broadcast_move(portfolio_id)


@shared_task
@transaction.atomic
def sweep_events() -> None:
    due = Event.objects.filter(due_at__lte=clock.now()).order_by("due_at")
    stale = Event.objects.filter(status=Event.Status.SCHEDULED, check_at__lte=clock.now())
    wished = Replan.objects.filter(done_at=None)
    for task, rows in ((advance_event, due), (replan_event, wished), (recheck_event, stale)):
        # A row that is locked is being worked on already.
        idle = rows.select_for_update(skip_locked=True, no_key=True)
        for key in idle.values_list("pk", flat=True):
            nudge(task, key)
    for event_id in Review.objects.values_list("event", flat=True).distinct():
        nudge(review_settlement, event_id)


@shared_task(is_bulk=True)
def expire_readings() -> None:
    apply_retention(readings_needed_from())


@shared_task(**LONG_JOBS)
def sweep_jobs() -> None:
    run_due_jobs(_do_job)


@shared_task(**LONG_JOBS)
@nudged
def hurry_jobs(portfolio_id: str) -> None:
    run_due_jobs(_do_job, portfolio=int(portfolio_id))


def _do_job(job: Job) -> str:
    # Imported late: every process loads this module, and only one needs pandas and pvlib.
    from aggregator.job_work import do_job

    return do_job(job)

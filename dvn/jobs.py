"""When a portfolio's recurring jobs are due, and running each on one worker at a time."""

import logging
import time
from collections.abc import Callable
from datetime import datetime

from django.conf import settings
from django.db import transaction
from django.db.models import QuerySet

from blockchain.locks import alone_with
from dvn.models import Job
from feids.access.changes import Author, change_to
from feids.forecasts.history import midnight
from feids.models import Change, Portfolio
from timeseries import clock
from timeseries.intervals import HOUR, MINUTE, floor_time

Kind = Job.Kind
# Does a job, and says in a sentence what came of it.
Work = Callable[[Job], str]

# Time for the readings of the last quarter hour to arrive.
GRACE = 2 * MINUTE
AFTER_MIDNIGHT = {Kind.DAY_AHEAD: GRACE, Kind.FIT: 2.25 * HOUR, Kind.DRIFT: 3.25 * HOUR}
PERIODS = {Kind.TWO_HOURS: HOUR, Kind.WEATHER: 3 * HOUR}
RETRY_AFTER = 10 * MINUTE
FORECASTING = (Kind.WEATHER, Kind.DAY_AHEAD, Kind.TWO_HOURS)

logger = logging.getLogger(__name__)


class JobError(Exception):
    """A failure that its message explains. A `permanent` one waits for the next regular run."""

    def __init__(self, message: str, *, permanent: bool) -> None:
        super().__init__(message)
        self.permanent = permanent


class UnfinishedError(Exception):
    """A long job has done one step. It stays due, so that more urgent work gets a turn."""


def next_run(portfolio: Portfolio, kind: Kind, after: datetime) -> datetime | None:
    """None for a job that runs only when asked."""
    if kind in PERIODS:
        return floor_time(after - GRACE, PERIODS[kind]) + PERIODS[kind] + GRACE
    if kind in AFTER_MIDNIGHT:
        runs = (midnight(portfolio, after, days) + AFTER_MIDNIGHT[kind] for days in (0, 1))
        return next(run for run in runs if run > after)
    return None


def scheduled_jobs() -> QuerySet[Job]:
    jobs = Job.objects.filter(portfolio__retired_at=None).select_related("portfolio")
    return jobs if settings.OPEN_METEO_URL else jobs.exclude(kind=Kind.WEATHER)


def ensure_jobs(portfolio: Portfolio) -> None:
    """A new portfolio gets its first forecasts at once, and is regrouped only in due course."""
    now = clock.now()
    waiting = {kind: next_run(portfolio, kind, now) for kind in (Kind.REGROUP, Kind.DRIFT)}
    jobs = [Job(portfolio=portfolio, kind=kind, due_at=waiting.get(kind, now)) for kind in Kind]
    Job.objects.bulk_create(jobs, ignore_conflicts=True)


def make_due(portfolio: Portfolio, *kinds: Kind, at: datetime | None = None) -> None:
    ensure_jobs(portfolio)
    portfolio.jobs.filter(kind__in=kinds).update(due_at=at or clock.now())


@transaction.atomic
def switch(portfolio: Portfolio, kind: Kind, is_on: bool, author: Author) -> None:
    ensure_jobs(portfolio)
    job = portfolio.jobs.filter(kind=kind, enabled=not is_on)
    if job.update(enabled=is_on, due_at=next_run(portfolio, kind, clock.now())):
        before, after = ({str(kind.label): value} for value in (not is_on, is_on))
        change_to(portfolio, author, Change.Action.CHANGED, before, after).save()


def run_due_jobs(work: Work, **only: object) -> list[Job]:
    """Returns those that ran. One that another worker has in hand is left to it."""
    for portfolio in Portfolio.objects.filter(retired_at=None, jobs=None):
        ensure_jobs(portfolio)
    due = scheduled_jobs().filter(enabled=True, due_at__lte=clock.now(), **only)
    done = []
    for key, _ in sorted(due.values_list("pk", "kind"), key=lambda j: Kind.values.index(j[1])):
        with alone_with(f"job:{key}") as is_ours:
            # Asked again, because another worker may have finished it meanwhile.
            if is_ours and (job := due.filter(pk=key).first()):
                done.append(_run(job, work))
    return done


def run_now(portfolio: Portfolio, kind: Kind, work: Work) -> Job | None:
    """To its end, in this process. None if a worker has it in hand."""
    asked_at = clock.now()
    make_due(portfolio, kind, at=asked_at)
    while done := run_due_jobs(work, portfolio=portfolio, kind=kind):
        if done[0].due_at != asked_at:
            return done[0]
    return None


def _run(job: Job, work: Work) -> Job:
    began, due_at = time.monotonic(), next_run(job.portfolio, Kind(job.kind), clock.now())
    try:
        job.report, job.failed = work(job), False
    except UnfinishedError as progress:
        job.report, job.failed, due_at = str(progress), False, job.due_at
    except Exception as error:
        is_foreseen = isinstance(error, JobError)
        logger.error("%s failed for %s: %s", job, job.portfolio, error, exc_info=not is_foreseen)
        job.failed = True
        job.report = str(error) if is_foreseen else f"{type(error).__name__}. The log has more."
        if not getattr(error, "permanent", False):
            due_at = min(filter(None, [due_at, clock.now() + RETRY_AFTER]))
    job.finished_at, job.seconds = clock.now(), time.monotonic() - began
    job.save(update_fields=["report", "failed", "finished_at", "seconds"])
    # A request that came in during the run has moved `due_at`, and still stands.
    Job.objects.filter(pk=job.pk, due_at=job.due_at).update(due_at=due_at)
    job.due_at = due_at
    return job

"""Recurring work for whole portfolios."""

from typing import Any

from celery import shared_task

from aggregator.settlement.retention import readings_needed_from
from dvn.jobs import run_due_jobs
from dvn.models import Job
from feids.background import nudged
from feids.readings.retention import apply_retention

LONG_JOBS: dict[str, Any] = {"is_bulk": True, "soft_time_limit": 3600, "time_limit": 3660}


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
    from aggregator.jobs import do_job

    return do_job(job)

from celery import shared_task

from feids.background import nudge, nudged
from gridtender.simulation.runs.models import RehearsalRun


@shared_task(is_bulk=True)
@nudged
def play_run(run_id: str) -> None:
    # Only the worker that rehearses needs the engine.
    from gridtender.simulation.runs.worker import work_on

    work_on(int(run_id))


@shared_task
def sweep_runs() -> None:
    busy = RehearsalRun.objects.filter(status__in=RehearsalRun.BUSY).order_by("pk")
    for run_id in busy.values_list("pk", flat=True):
        nudge(play_run, run_id)

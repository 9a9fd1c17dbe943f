"""Plays a rehearsal that was asked for. It can be killed at any point, and starts again."""

from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace

from django.db import transaction
from django.utils.translation import gettext as _

from aggregator.register.operations import lock_register
from aggregator.selection.groups import Group
from blockchain.locks import alone_with
from gridtender.simulation.rehearsal.results import Rehearsal
from gridtender.simulation.rehearsal.running import rehearse
from gridtender.simulation.rehearsal.script import Cast
from gridtender.simulation.runs.keeping import keep_result
from gridtender.simulation.runs.models import RehearsalRun
from gridtender.simulation.runs.stored_cast import stored_cast
from timeseries.errors import InputError

Status = RehearsalRun.Status
# A rehearsal that kills its worker must not do so for ever.
MAX_ATTEMPTS = 3
REPORT_SECONDS = 1


def work_on(run_id: int) -> None:
    with alone_with(f"rehearsal:{run_id}") as is_ours, suppress(CancelledError):
        run = RehearsalRun.objects.filter(pk=run_id, status__in=RehearsalRun.BUSY).first()
        if not (is_ours and run):
            return
        try:
            _attempt(run)
        except InputError as error:
            _note(run, status=Status.FAILED, problem=str(error))


def _attempt(run: RehearsalRun) -> None:
    if run.attempts >= MAX_ATTEMPTS:
        raise InputError(_("This rehearsal kept breaking off. The server's log says why."))
    _note(run, status=Status.ACTIVE, attempts=run.attempts + 1, progress=0)
    group = Group(run.portfolio, run.point, left_out=[*run.left_out.values_list("pk", flat=True)])
    cast, warnings = stored_cast(group, run.script, run.last_day)
    rehearsal = _play(run, cast)
    with transaction.atomic():
        # An erasure must come wholly before the sites' results are kept, or wholly after.
        lock_register(run.portfolio)
        _note(run, status=Status.COMPLETED, progress=1)
        keep_result(run, replace(rehearsal, warnings=(*rehearsal.warnings, *warnings)))


def _play(run: RehearsalRun, cast: Cast) -> Rehearsal:
    """In another thread, so that only this one, which holds the lock, uses the database."""
    progress, is_wanted = 0.0, True

    def on_progress(played: int, events: int) -> None:
        nonlocal progress
        progress = played / events
        if not is_wanted:
            raise CancelledError

    with ThreadPoolExecutor(1) as thread:
        playing = thread.submit(rehearse, cast, run.script, in_full=True, on_progress=on_progress)
        try:
            while not wait([playing], REPORT_SECONDS).done:
                _note(run, progress=progress)
        finally:
            is_wanted = False
        return playing.result()


def _note(run: RehearsalRun, **changes: object) -> None:
    """Raises `CancelledError` if the run has been cancelled or deleted."""
    if not RehearsalRun.objects.filter(pk=run.pk, status__in=RehearsalRun.BUSY).update(**changes):
        raise CancelledError

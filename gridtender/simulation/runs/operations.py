"""Asking for a rehearsal, and calling it off."""

from datetime import date

from django.db import transaction
from django.utils.translation import gettext as _

from aggregator.register.operations import lock_register
from aggregator.selection.groups import Group
from feids.background import nudge
from gridtender.simulation.rehearsal.script import Script
from gridtender.simulation.runs.models import RehearsalRun
from gridtender.simulation.runs.stored_cast import check_cast
from gridtender.simulation.runs.tasks import play_run
from timeseries import clock
from timeseries.errors import ConflictError

MOST_BUSY = 3


@transaction.atomic
def ask_for_rehearsal(group: Group, script: Script, last_day: date | None) -> RehearsalRun:
    """What can be told without reading the history is refused at once."""
    check_cast(group, script, last_day)
    lock_register(group.portfolio)
    if group.portfolio.rehearsals.filter(status__in=RehearsalRun.BUSY).count() >= MOST_BUSY:
        message = _("This portfolio has %s rehearsals under way. Wait for one, or cancel one.")
        raise ConflictError(message % MOST_BUSY)
    run = group.portfolio.rehearsals.create(
        point=group.point, last_day=last_day, terms=script.to_json(), asked_at=clock.now()
    )
    run.left_out.set(group.left_out)
    nudge(play_run, run.pk)
    return run


def cancel_rehearsal(run: RehearsalRun) -> None:
    busy = RehearsalRun.objects.filter(pk=run.pk, status__in=RehearsalRun.BUSY)
    if not busy.update(status=RehearsalRun.Status.CANCELLED):
        raise ConflictError(_("This rehearsal has ended already."))

"""The scheduled care of the ledger: a checkpoint every minute, and a full check every day."""

import logging
from contextlib import suppress

from celery import shared_task
from django.db import transaction

from blockchain.models import Audit, Entry
from blockchain.sealing import audit, is_signed_elsewhere, seal, unsealed_entries
from blockchain.signals import ledger_broken
from blockchain.verifier import BrokenLedgerError
from timeseries import clock
from timeseries.intervals import DAY, HOUR

UNSEALED = "No checkpoint has been signed for hours. Start the machine with the ledger's keys."

logger = logging.getLogger(__name__)


@shared_task(runs_in="events-keys")
def seal_ledger() -> None:
    last = Audit.objects.last()
    if last and last.fault:
        return  # Each try would walk the whole chain. The audit says when it is whole again.
    try:
        seal()
    except BrokenLedgerError as error:
        _report(str(error))


@shared_task(runs_in="bulk-keys")
def audit_ledger() -> None:
    last = Audit.objects.last()
    if last and not last.fault and clock.now() < last.checked_at + DAY:
        return
    try:
        Audit.objects.create(checked_at=clock.now(), entries=audit())
    except BrokenLedgerError as error:
        is_told = last and last.fault == str(error) and clock.now() < last.checked_at + DAY
        if not is_told:
            _report(str(error))


@shared_task(runs_in="bulk-keys")
def audit_on_request(after: str) -> None:
    """All who asked while the audit `after` was the latest share one check."""
    if not Audit.objects.filter(pk__gt=after).exists():
        with suppress(BrokenLedgerError):
            audit_on_record()


def audit_on_record() -> int:
    """A full check, whose outcome the Ledger page and the alerts then show."""
    try:
        entries = audit()
    except BrokenLedgerError as error:
        _report(str(error))
        raise
    Audit.objects.create(checked_at=clock.now(), entries=entries)
    return entries


@shared_task
def watch_sealing() -> None:
    """For when no machine that runs has the keys, so that neither task above is ever taken up."""
    last, now = Audit.objects.last(), clock.now()
    if not is_signed_elsewhere() or (last and last.fault and now < last.checked_at + DAY):
        return
    # Between entries, not up to now: a platform that was stopped has not failed to sign.
    waited = unsealed_entries().values_list("recorded_at", flat=True).first()
    if waited and Entry.objects.latest("seq").recorded_at > waited + 3 * HOUR:
        _report(UNSEALED)


@transaction.atomic
def _report(fault: str) -> None:
    logger.error("The ledger is not whole. %s", fault)
    ledger_broken.send(Audit, audit=Audit.objects.create(checked_at=clock.now(), fault=fault))

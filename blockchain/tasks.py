"""The scheduled care of the ledger: a checkpoint every minute, and a full check every day."""

import logging

from celery import shared_task
from django.db import transaction

from blockchain.models import Audit
from blockchain.sealing import audit, seal
from blockchain.signals import ledger_broken
from blockchain.verifier import BrokenLedgerError
from timeseries import clock
from timeseries.intervals import DAY

logger = logging.getLogger(__name__)


@shared_task
def seal_ledger() -> None:
    last = Audit.objects.last()
    if last and last.fault:
        return  # Each try would walk the whole chain. The audit says when it is whole again.
    try:
        seal()
    except BrokenLedgerError as error:
        _report(str(error))


@shared_task(is_bulk=True)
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


@transaction.atomic
def _report(fault: str) -> None:
    logger.error("The ledger is not whole. %s", fault)
    ledger_broken.send(Audit, audit=Audit.objects.create(checked_at=clock.now(), fault=fault))

"""The life of a setpoint: issued, fetched, answered, perhaps modified or cancelled."""

from collections.abc import Sequence
from typing import Any
from uuid import UUID

from django.db import transaction
from django.db.models import QuerySet

from blockchain import ledger
from feids.models import Setpoint
from feids.setpoints.invitations import invite
from feids.signals import setpoints_changed, setpoints_distributed
from timeseries import clock
from timeseries.errors import ConflictError
from timeseries.intervals import iso


def distribute_setpoints(issued: Sequence[Setpoint], modified: Sequence[Setpoint] = ()) -> None:
    """Store new setpoints, and changes to locked ones, which their gateways must fetch again."""
    for setpoint in modified:
        setpoint.modified_at.append(clock.now())
        if setpoint.fetched_at:
            setpoint.earlier_fetches.append(setpoint.fetched_at)
        setpoint.modification, setpoint.fetched_at = setpoint.modification + 1, None
    terms = ["change", "assets", "end", "reward"]
    history = ["modification", "modified_at", "fetched_at", "earlier_fetches"]
    Setpoint.objects.bulk_update(modified, [*terms, *history], batch_size=500)
    Setpoint.objects.bulk_create(issued, batch_size=2000)
    invite([*issued, *modified])
    setpoints_distributed.send(Setpoint, setpoints=[*issued, *modified])
    ledger.append(
        *(_distribution("setpoint.issued", setpoint) for setpoint in issued),
        *(_distribution("setpoint.modified", setpoint) for setpoint in modified),
    )


def cancel_setpoints(setpoints: QuerySet[Setpoint]) -> None:
    now = clock.now()
    open_ones = list(setpoints.filter(cancelled_at=None, end__gt=now).select_for_update())
    for setpoint in open_ones:
        setpoint.cancelled_at = now
        setpoint.modification += 1
    Setpoint.objects.bulk_update(open_ones, ["cancelled_at", "modification"], batch_size=1000)
    invite([setpoint for setpoint in open_ones if setpoint.opt != Setpoint.Opt.OUT])
    setpoints_distributed.send(Setpoint, setpoints=open_ones)
    ledger.append(*(_distribution("setpoint.cancelled", setpoint) for setpoint in open_ones))


@transaction.atomic
def mark_fetched(setpoints: Sequence[Setpoint]) -> None:
    if new := [setpoint for setpoint in setpoints if setpoint.fetched_at is None]:
        # A row that is locked is being changed, and the gateway will be back for it.
        rows = Setpoint.objects.filter(pk__in=[setpoint.pk for setpoint in new])
        unlocked = rows.select_for_update(skip_locked=True).values("pk")
        Setpoint.objects.filter(pk__in=unlocked).update(fetched_at=clock.now())
        setpoints_changed.send(Setpoint, event_ids={setpoint.event_id for setpoint in new})


@transaction.atomic
def answer_setpoint(setpoint_id: UUID, opt: Setpoint.Opt) -> Setpoint:
    """Opt in or out. Opting out is final, because other sites may have taken over."""
    setpoint = Setpoint.objects.select_for_update().get(pk=setpoint_id)
    if setpoint.opt == opt:
        return setpoint
    if setpoint.cancelled_at or setpoint.end <= clock.now():
        raise ConflictError("This setpoint is over, or was cancelled.", field="opt")
    if setpoint.opt == Setpoint.Opt.OUT:
        raise ConflictError("The site has opted out, which is final.", field="opt")
    _note_answers([setpoint], opt)
    return setpoint


@transaction.atomic
def opt_in_if_unanswered(setpoints: QuerySet[Setpoint]) -> list[Setpoint]:
    """Returns those that it took. It waits for none that is being changed."""
    unanswered = setpoints.filter(opt="", cancelled_at=None, end__gt=clock.now())
    if taken := list(unanswered.select_for_update(skip_locked=True, of=["self"])):
        _note_answers(taken, Setpoint.Opt.IN)
    return taken


def _note_answers(setpoints: Sequence[Setpoint], opt: Setpoint.Opt) -> None:
    now = clock.now()
    for setpoint in setpoints:
        setpoint.opt, setpoint.opted_at = opt, now
    Setpoint.objects.filter(pk__in=[each.pk for each in setpoints]).update(opt=opt, opted_at=now)
    answer = {"optType": "optIn" if opt == Setpoint.Opt.IN else "optOut"}
    ledger.append(*(_record("setpoint.answered", s, "oadrCreatedEvent", answer) for s in setpoints))
    setpoints_changed.send(Setpoint, event_ids={each.event_id for each in setpoints})


def _distribution(kind: str, setpoint: Setpoint) -> ledger.Record:
    signal = {
        "eventStatus": "cancelled" if setpoint.cancelled_at else "far",
        "signalName": "LOAD_DISPATCH",
        "signalType": "setpoint" if setpoint.baseline else "delta",
        "intervals": (setpoint.level or setpoint.change).to_json(),
        "reboundNotBefore": iso(setpoint.rebound_not_before),
        "reward": f"{setpoint.reward:.8f}",
    }
    return _record(kind, setpoint, "oadrDistributeEvent", signal)


def _record(kind: str, setpoint: Setpoint, document: str, facts: dict[str, Any]) -> ledger.Record:
    payload = {
        "docType": document,
        "eventID": str(setpoint.event_id),
        "signalID": str(setpoint.id),
        "modificationNumber": setpoint.modification,
        **facts,
    }
    return ledger.Record(kind, setpoint.subjects, payload)

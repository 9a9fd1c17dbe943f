"""The life of a setpoint: issued, fetched, answered, perhaps modified or cancelled."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any
from uuid import UUID

from django.db import transaction
from django.db.models import F, QuerySet
from django.dispatch import Signal

from blockchain import ledger
from feids.access.changes import Author
from feids.consent.choices import note_choice, note_refusal
from feids.consent.limits import consents_of
from feids.consent.models import Choice
from feids.models import Setpoint
from feids.signals import setpoints_changed, setpoints_distributed
from timeseries import clock
from timeseries.errors import ConflictError
from timeseries.intervals import Interval, iso

OVER = "This setpoint is over, or was cancelled."

# With the `setpoint` and the `author`. The receiver takes the site out of the event, whichever
# setpoint or standby it has there by now.
customer_opted_out = Signal()


def distribute_setpoints(issued: Sequence[Setpoint], modified: Sequence[Setpoint] = ()) -> None:
    """Store new setpoints, and changes to locked ones, which their gateways must fetch again.

    A new one that its customer's consent no longer covers is stored as opted out of and cancelled.
    """
    unwanted = _against_consent(issued)
    for setpoint in unwanted:
        setpoint.cancelled_at = clock.now()
        note_refusal(setpoint.site, setpoint.event_id, _span(setpoint), None, clock.now())
    for setpoint in modified:
        setpoint.modified_at.append(clock.now())
        if setpoint.fetched_at:
            setpoint.earlier_fetches.append(setpoint.fetched_at)
        setpoint.modification, setpoint.fetched_at = setpoint.modification + 1, None
    terms = ["change", "assets", "end", "reward"]
    history = ["modification", "modified_at", "fetched_at", "earlier_fetches"]
    Setpoint.objects.bulk_update(modified, [*terms, *history], batch_size=500)
    Setpoint.objects.bulk_create(issued, batch_size=2000)
    sent = [setpoint for setpoint in issued if not setpoint.cancelled_at]
    setpoints_distributed.send(Setpoint, setpoints=[*sent, *modified])
    ledger.append(
        *(_distribution("setpoint.issued", setpoint) for setpoint in issued),
        *(_distribution("setpoint.modified", setpoint) for setpoint in modified),
    )
    _note_answers(unwanted, Setpoint.Opt.OUT, clock.now())


def _against_consent(setpoints: Sequence[Setpoint]) -> list[Setpoint]:
    if not setpoints:
        return []
    since = min(setpoint.start for setpoint in setpoints)
    consents = consents_of({setpoint.site_id for setpoint in setpoints}, since)
    return [
        each
        for each in setpoints
        if each.site_id in consents
        and not consents[each.site_id].allows(each.change, each.event_id, _span(each))
    ]


def cancel_setpoints(setpoints: QuerySet[Setpoint]) -> None:
    now = clock.now()
    open_ones = list(setpoints.filter(cancelled_at=None, end__gt=now).select_for_update())
    for setpoint in open_ones:
        setpoint.cancelled_at = now
        setpoint.modification += 1
    Setpoint.objects.bulk_update(open_ones, ["cancelled_at", "modification"], batch_size=1000)
    setpoints_distributed.send(Setpoint, setpoints=open_ones)
    ledger.append(*(_distribution("setpoint.cancelled", setpoint) for setpoint in open_ones))


def withdraw_setpoints(setpoints: QuerySet[Setpoint], at: datetime) -> None:
    """For a customer who opted out `at`. Cancelling is how each protocol stops a gateway."""
    _note_answers(list(setpoints.exclude(opt=Setpoint.Opt.OUT)), Setpoint.Opt.OUT, at)
    cancel_setpoints(setpoints)


@transaction.atomic
def mark_fetched(setpoints: Sequence[Setpoint]) -> None:
    if new := [setpoint for setpoint in setpoints if setpoint.fetched_at is None]:
        # A row that is locked is being changed, and the gateway will be back for it.
        rows = Setpoint.objects.filter(pk__in=[setpoint.pk for setpoint in new])
        unlocked = rows.select_for_update(skip_locked=True).values("pk")
        Setpoint.objects.filter(pk__in=unlocked).update(fetched_at=clock.now())
        setpoints_changed.send(Setpoint, event_ids={setpoint.event_id for setpoint in new})


@transaction.atomic
def answer_setpoint(setpoint_id: UUID, opt: Setpoint.Opt, author: Author | None = None) -> Setpoint:
    """By a customer, or with no `author` by a gateway.

    Opting out is final, because other sites may have taken over.
    """
    rows, now = Setpoint.objects.filter(pk=setpoint_id), clock.now()
    if author and opt == Setpoint.Opt.OUT:
        if seen := rows.exclude(opt=opt, end__lte=now).first():
            customer_opted_out.send(Setpoint, setpoint=seen, author=author)
            withdraw_setpoints(rows.filter(cancelled_at__lt=F("start")), now)
        return rows.get()
    setpoint = rows.select_for_update().get()
    if setpoint.opt == opt:
        return setpoint
    if setpoint.opt == Setpoint.Opt.OUT:
        raise ConflictError("The site has opted out, which is final.", field="opt")
    if setpoint.cancelled_at or setpoint.end <= now:
        raise ConflictError(OVER, field="opt")
    if opt == Setpoint.Opt.OUT:
        note_refusal(setpoint.site, setpoint.event_id, _span(setpoint), None, now)
    elif author:
        facts = {name: getattr(setpoint, name) for name in ("site", "event_id", "start", "end")}
        chosen = {"volume_kwh": round(setpoint.change.volume_kwh, 3)}
        note_choice(setpoint.site.customer_id, Choice.Kind.OPTED_IN, author, chosen=chosen, **facts)
    _note_answers([setpoint], opt, now)
    return setpoint


@transaction.atomic
def opt_in_if_unanswered(setpoints: QuerySet[Setpoint]) -> list[Setpoint]:
    """Returns those that it took. It waits for none that is being changed."""
    unanswered = setpoints.filter(opt="", cancelled_at=None, end__gt=clock.now())
    if taken := list(unanswered.select_for_update(skip_locked=True, of=["self"])):
        _note_answers(taken, Setpoint.Opt.IN, clock.now())
    return taken


def _note_answers(setpoints: Sequence[Setpoint], opt: Setpoint.Opt, at: datetime) -> None:
    if not setpoints:
        return
    for setpoint in setpoints:
        setpoint.opt, setpoint.opted_at = opt, at
    Setpoint.objects.filter(pk__in=[each.pk for each in setpoints]).update(opt=opt, opted_at=at)
    answer = {"optType": "optIn" if opt == Setpoint.Opt.IN else "optOut"}
    ledger.append(*(_record("setpoint.answered", s, "oadrCreatedEvent", answer) for s in setpoints))
    setpoints_changed.send(Setpoint, event_ids={each.event_id for each in setpoints})


def _span(setpoint: Setpoint) -> Interval:
    return Interval(setpoint.start, setpoint.end)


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

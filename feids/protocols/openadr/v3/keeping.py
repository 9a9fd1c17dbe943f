"""Creating, replacing and deleting the objects that clients store."""

import json
from collections.abc import Callable
from typing import Any

from django.core.exceptions import PermissionDenied, ValidationError
from django.db import IntegrityError, transaction
from django.http import Http404

from blockchain.locks import lock_until_commit
from feids.access.changes import Author, change_to
from feids.models import Change, Site, Token
from feids.outbox.https import validate_https_address
from feids.protocols.openadr.notation import read_duration
from feids.protocols.openadr.v3 import dispatch, wire
from feids.protocols.openadr.v3.clients import Client, keys, pseudonyms
from feids.protocols.openadr.v3.finding import look_up
from feids.protocols.openadr.v3.models import Document, ObjectKind, client_id_of
from feids.protocols.openadr.v3.notifications import Operation, announce
from feids.protocols.openadr.v3.periods import is_cancellation, spans_of
from feids.protocols.openadr.v3.reports import take_report
from timeseries import clock
from timeseries.errors import ConflictError, InputError

# For each client. A report's limit is the rate at which readings may be sent.
MOST = {
    ObjectKind.PROGRAM: 100,
    ObjectKind.EVENT: 10_000,
    ObjectKind.SUBSCRIPTION: 10,
    ObjectKind.VEN: 1,
    ObjectKind.RESOURCE: 200,
}
ACTIONS = {
    Operation.CREATE: Change.Action.CREATED,
    Operation.UPDATE: Change.Action.CHANGED,
    Operation.DELETE: Change.Action.RETIRED,
}


@transaction.atomic
def create(client: Client, kind: ObjectKind, body: bytes) -> Document:
    _lock(client, kind)
    document = Document(kind=kind, portfolio=client.portfolio, site=client.site)
    _fill(client, document, body)
    own = Document.objects.standing(kind).filter(portfolio=client.portfolio, site=document.site)
    if kind in MOST and own.count() >= MOST[kind]:
        raise ConflictError(f"A client may have {MOST[kind]:,} of this kind of object.")
    return _save(client, document, Operation.CREATE)


@transaction.atomic
def replace(client: Client, kind: ObjectKind, key: str, body: bytes) -> Document:
    document = _changeable(client, kind, key)
    owner = document.site_id
    _fill(client, document, body)
    if document.site_id != owner:
        raise ConflictError("An object cannot move to another client.")
    return _save(client, document, Operation.UPDATE)


@transaction.atomic
def delete(client: Client, kind: ObjectKind, key: str) -> Document:
    """What a report brought about stands: its readings, and its opting in or out."""
    document = _changeable(client, kind, key)
    if kind == ObjectKind.PROGRAM and client.documents(ObjectKind.EVENT).filter(
        program_id=document.key
    ):
        raise ConflictError("Delete this program's events first.")
    resources = client.documents(ObjectKind.RESOURCE).filter(site=document.site)
    for each in [*(resources if kind == ObjectKind.VEN else ()), document]:
        each.deleted_at = each.ends_at = clock.now()
        _save(client, each, Operation.DELETE)
    return document


def _lock(client: Client, kind: ObjectKind) -> None:
    """Checks of counts and parents then hold until the commit. Reports need neither."""
    if kind != ObjectKind.REPORT:
        lock_until_commit(f"openadr3:{client.portfolio.pk}")


def _changeable(client: Client, kind: ObjectKind, key: str) -> Document:
    _lock(client, kind)
    if document := client.documents(kind).filter(key__in=keys(key)).first():
        return document
    look_up(client, kind, key)
    raise PermissionDenied("This object follows from the plan, and cannot be changed here.")


def _fill(client: Client, document: Document, body: bytes) -> None:
    shape, take = TAKERS[ObjectKind(document.kind)]
    sent = wire.read(shape, body)
    # Only business logic grants targets. A subscription's merely narrow it.
    if client.site is None or document.kind == ObjectKind.SUBSCRIPTION:
        document.targets = list(dict.fromkeys(getattr(sent, "targets", [])))
    document.body = sent.to_json("targets", "clientID")
    meant = "REPORT" if document.kind == ObjectKind.REPORT else "EVENT"
    for descriptor in document.body.get("payloadDescriptors", ()):
        descriptor.setdefault("objectType", f"{meant}_PAYLOAD_DESCRIPTOR")
    take(client, document, sent)


def _save(client: Client, document: Document, operation: Operation) -> Document:
    document.modified_at = clock.now()
    try:
        with transaction.atomic():
            document.save()
    except IntegrityError:
        raise ConflictError("An object of this name or content is stored already.") from None
    if client.site is None:
        author = Author(client.caller.user.get_username(), Change.Channel.REST)
        change_to(document, author, ACTIONS[operation], after={"targets": document.targets}).save()
    announce(document, operation)
    return document


def _take_program(client: Client, document: Document, program: wire.Program) -> None:
    if program.programName == dispatch.PROGRAM_NAME:
        raise ConflictError("The built-in program has this name.", field="programName")
    document.name, document.program_id = program.programName, str(document.key)


def _take_event(client: Client, document: Document, event: wire.Event) -> None:
    document.program_id = _program_id(client, event.programID)
    if is_cancellation(event.intervalPeriod):
        document.ends_at = clock.now()
        return
    spans = spans_of(event.intervalPeriod, event.intervals or [], document.created_at)
    document.ends_at = max((span.end for span in spans), default=None)
    if length := read_duration(event.duration or "PT0S"):
        document.ends_at = min((span.start for span in spans), default=clock.now()) + length


def _take_subscription(client: Client, document: Document, sent: wire.Subscription) -> None:
    try:
        for callback in sent.objectOperations:
            validate_https_address(callback.callbackUrl)
    except ValidationError as error:
        raise InputError(error.messages[0], field="callbackUrl") from None
    document.program_id = _program_id(client, sent.programID) if sent.programID else ""
    tokens = [callback.pop("bearerToken", "") for callback in document.body["objectOperations"]]
    document.callback_tokens = json.dumps(tokens)
    document.user = client.caller.user
    document.token = client.caller if isinstance(client.caller, Token) else None


def _take_ven(client: Client, document: Document, ven: wire.Ven) -> None:
    sites = Site.objects.filter(portfolio=client.portfolio, retired_at=None)
    site = client.site or sites.filter(pseudonym__in=pseudonyms([ven.clientID or ""])).first()
    if site is None:
        raise InputError("Give the client id of one of the portfolio's sites.", field="clientID")
    document.site, document.name = site, ven.venName
    document.targets = [each for each in document.targets if each != client_id_of(site)]


def _take_resource(client: Client, document: Document, resource: wire.Resource) -> None:
    ven = client.documents(ObjectKind.VEN).filter(key__in=keys(resource.venID)).first()
    if ven is None:
        raise InputError("You have no VEN with this id.", field="venID")
    document.site, document.name = ven.site, f"{ven.key}/{resource.resourceName}"


def _program_id(client: Client, key: str) -> str:
    try:
        return look_up(client, ObjectKind.PROGRAM, key)["id"]
    except Http404:
        raise InputError("There is no program with this id.", field="programID") from None


TAKERS: dict[ObjectKind, tuple[type[wire.Wire], Callable[[Client, Document, Any], None]]] = {
    ObjectKind.PROGRAM: (wire.Program, _take_program),
    ObjectKind.EVENT: (wire.Event, _take_event),
    ObjectKind.REPORT: (wire.Report, take_report),
    ObjectKind.SUBSCRIPTION: (wire.Subscription, _take_subscription),
    ObjectKind.VEN: (wire.Ven, _take_ven),
    ObjectKind.RESOURCE: (wire.Resource, _take_resource),
}

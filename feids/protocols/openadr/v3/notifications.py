"""Telling subscribers of changes, through the outbox."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import timedelta
from enum import StrEnum
from typing import Any

from celery import shared_task
from django.db.models import Q
from django.dispatch import receiver

from feids.access.rules import may
from feids.models import Outgoing, Setpoint, Site
from feids.models.roles import OPERATORS, Role
from feids.outbox.https import call
from feids.outbox.queue import NotSentError, carries, post
from feids.protocols.openadr.v3 import dispatch
from feids.protocols.openadr.v3.clients import granted_targets
from feids.protocols.openadr.v3.models import (
    Contact,
    Document,
    Json,
    ObjectKind,
    Revision,
    client_id_of,
)
from feids.setpoints.distribution import mark_fetched
from feids.signals import setpoints_distributed
from timeseries import clock
from timeseries.intervals import DAY

CHANNEL = "openadr3"
TRIED_FOR = DAY
KEPT_AFTER_END = timedelta(days=7)


class Operation(StrEnum):
    CREATE = "CREATE"
    UPDATE = "UPDATE"
    DELETE = "DELETE"


def announce(document: Document, operation: Operation) -> None:
    subscriptions = Document.objects.standing(ObjectKind.SUBSCRIPTION).filter(
        portfolio=document.portfolio
    )
    if not document.is_broadcast:
        subscriptions = subscriptions.filter(Q(site=None) | Q(site=document.site))
    wanting = subscriptions.filter(body__objectOperations__contains=[{"objects": [document.kind]}])
    for subscription in wanting:
        shown = document.to_json(_granted(subscription) if document.targets else None)
        targets = shown.get("targets", [])
        if (targets or not document.targets) and _wants(subscription, document.program_id, targets):
            _post(subscription, document.kind, [(operation, {"document": document.pk})])


@receiver(setpoints_distributed)
def _announce_setpoints(setpoints: Sequence[Setpoint], **_: Any) -> None:
    changed = [each for each in setpoints if each.modification]
    Revision.objects.bulk_create(
        [Revision(setpoint_id=each.pk, modified_at=clock.now()) for each in changed],
        update_conflicts=True,
        unique_fields=["setpoint"],
        update_fields=["modified_at"],
    )
    by_site = defaultdict[int, list[Setpoint]](list)
    for setpoint in setpoints:
        by_site[setpoint.site_id].append(setpoint)
    sites = Site.objects.filter(id__among=by_site).only("pseudonym")
    listening = Q(site__among=by_site) | Q(site=None, portfolio__in=sites.values("portfolio"))
    for subscription in Document.objects.standing(ObjectKind.SUBSCRIPTION).filter(listening):
        portfolio = subscription.portfolio
        program_id = str(dispatch.program_id(portfolio))
        news = [
            (_operation_on(setpoint), {"setpoint": str(setpoint.pk)})
            for site in (
                [subscription.site] if subscription.site else sites.filter(portfolio=portfolio)
            )
            if _wants(subscription, program_id, [client_id_of(site)])
            for setpoint in by_site[site.pk]
        ]
        _post(subscription, ObjectKind.EVENT, news)


@carries(CHANNEL)
def _notify(message: Outgoing) -> None:
    """With the object as it is by now, so that a late retry never undoes a newer notification."""
    facts = message.payload
    subscription = Document.objects.standing(ObjectKind.SUBSCRIPTION).filter(pk=facts["to"]).first()
    if subscription is None or not is_notified(subscription):
        raise NotSentError("The subscription or its credential has ended.", is_permanent=True)
    subject, setpoints = _subject(subscription, facts)
    callbacks, number = subscription.body["objectOperations"], facts["callback"]
    # The subscription may have been replaced since.
    is_wanted = callbacks[number:] and _asks_for(
        callbacks[number], facts["kind"], facts["operation"]
    )
    if subject is None or not is_wanted:
        return
    token = json.loads(subscription.callback_tokens)[number]
    contacts = Contact.objects.filter(portfolio=subscription.portfolio, site=subscription.site)
    contact = contacts.first() or Contact()
    call(
        "POST",
        callbacks[number]["callbackUrl"],
        headers={"Authorization": f"Bearer {token}"} if token else {},
        json={"objectType": facts["kind"], "operation": facts["operation"], "object": subject},
        certificate=contact.certificate,
        allow_private=contact.allow_private,
    ).require_success()
    mark_fetched(setpoints if subscription.site else [])


def is_notified(subscription: Document) -> bool:
    if subscription.token and subscription.token.state != "valid":
        return False
    if site := subscription.site:
        return not site.retired_at and may(subscription.user, site, (Role.GATEWAY,))
    return may(subscription.user, subscription.portfolio, OPERATORS)


def last_failure(subscription: Document) -> str:
    """Why its latest attempted notification was not delivered, if it was not."""
    tried = Outgoing.objects.filter(lane=f"{CHANNEL}:{subscription.pk}", attempts__gt=0)
    return tried.values_list("error", flat=True).last() or ""


@shared_task(is_bulk=True)
def forget_documents() -> None:
    """Reports, ended events, and whatever was deleted."""
    Document.objects.filter(ends_at__lt=clock.now() - KEPT_AFTER_END).delete()


def _subject(subscription: Document, facts: Json) -> tuple[Json | None, list[Setpoint]]:
    """None for an object that has gone or is hidden since, unless its going is the news."""
    is_deletion = facts["operation"] == Operation.DELETE
    if "setpoint" in facts:
        setpoint = dispatch.dispatched().filter(pk=facts["setpoint"]).first()
        if setpoint and (is_deletion or not setpoint.cancelled_at):
            return dispatch.dispatch_event(setpoint), [setpoint]
    elif document := Document.objects.filter(pk=facts["document"]).first():
        shown = document.to_json(_granted(subscription))
        is_hidden = document.targets and "targets" not in shown
        if not is_hidden and (is_deletion or not document.deleted_at):
            return shown, []
    return None, []


def _granted(subscription: Document) -> set[str] | None:
    return granted_targets(subscription.site) if subscription.site else None


def _wants(subscription: Document, program_id: str, targets: Collection[str]) -> bool:
    in_program = not program_id or subscription.program_id in ("", program_id)
    is_aimed = not subscription.targets or not set(targets).isdisjoint(subscription.targets)
    return in_program and is_aimed


def _operation_on(setpoint: Setpoint) -> Operation:
    if setpoint.cancelled_at:
        return Operation.DELETE
    return Operation.UPDATE if setpoint.modification else Operation.CREATE


def _post(subscription: Document, kind: str, news: Iterable[tuple[Operation, Json]]) -> None:
    shared = {"to": subscription.pk, "kind": kind}
    callbacks = subscription.body["objectOperations"]
    payloads = [
        {**shared, "callback": number, "operation": operation, **subject}
        for operation, subject in news
        for number, callback in enumerate(callbacks)
        if _asks_for(callback, kind, operation)
    ]
    if payloads:
        post(
            subscription.portfolio_id,
            CHANNEL,
            payloads,
            expires_at=clock.now() + TRIED_FOR,
            to=subscription.pk,
            # One vendor's cloud may hold the subscriptions of thousands of sites.
            receiver=callbacks[payloads[0]["callback"]]["callbackUrl"].split("/")[2],
        )


def _asks_for(callback: Json, kind: str, operation: str) -> bool:
    return kind in callback["objects"] and operation in callback["operations"]

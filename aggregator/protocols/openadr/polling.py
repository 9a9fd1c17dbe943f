"""One poll of a DSO's VTN: take in its events, notice those that went, and report back."""

import logging
from datetime import timedelta
from typing import Any

from django.db.models import Q, QuerySet

from aggregator.protocols.openadr.models import Link
from aggregator.protocols.openadr.notices import take_in, withdraw
from aggregator.protocols.openadr.reporting import report_back
from aggregator.protocols.openadr.vtn import Vtn, decoded, object_id
from feids.outbox.queue import NotSentError, Outcome
from timeseries import clock

REPORTED_AFTER_END = timedelta(days=7)
MAX_TARGETS = 50

logger = logging.getLogger(__name__)


def due_links() -> QuerySet[Link]:
    return Link.objects.filter(due_at__lte=clock.now(), is_paused=False, dso__retired_at=None)


def poll(link_id: int) -> Outcome:
    """For the courier, which never makes two polls of one link at once."""
    link = due_links().filter(pk=link_id).select_related("dso__portfolio", "point").first()
    if link is None:
        return Outcome.NOTHING_DUE
    try:
        _exchange(link, Vtn(link))
    except NotSentError as error:
        logger.warning("The %s was not polled: %s", link, error)
        found: dict[str, Any] = {"error": str(error)}
        outcome = Outcome.DOWN if error.is_down else Outcome.ANSWERED
    else:
        found, outcome = {"error": "", "heard_at": clock.now()}, Outcome.ANSWERED
    # If an admin saved the link meanwhile, this token may be for another address.
    Link.objects.filter(pk=link_id, due_at=link.due_at).update(
        due_at=clock.now() + timedelta(seconds=link.poll_seconds),
        access_token=link.access_token,
        **found,
    )
    return outcome


def _exchange(link: Link, vtn: Vtn) -> None:
    events, now = _events(link, vtn), clock.now()
    for remote_id, event in events.items():
        take_in(link, remote_id, event)
    unlisted = link.notices.filter(requests__end__gt=now, is_withdrawn=False).distinct()
    for notice in unlisted.exclude(remote_id__in=events):
        # A list can skip an event while pages shift, and a cancellation is final: ask to be sure.
        answer = vtn.item("GET", "events", notice.remote_id)
        if answer.status in (404, 410):
            withdraw(notice)
        else:
            take_in(link, notice.remote_id, decoded(answer, dict))
    recent = Q(remote_id__in=events) | Q(requests__end__gt=now - REPORTED_AFTER_END)
    for notice in link.notices.filter(recent).distinct():
        report_back(vtn, notice)


def _events(link: Link, vtn: Vtn) -> dict[str, dict[str, Any]]:
    """Target by target, since VTNs differ on whether several mean "any" or "all"."""
    filters = {"active": "true"} | ({"programID": link.program_id} if link.program_id else {})
    events: dict[str, dict[str, Any]] = {}
    for aim in [{}, *({"targets": target} for target in _targets(link, vtn))]:
        for event in vtn.search("events", **filters, **aim):
            if remote_id := object_id(event):
                # Each answer may show only the target that was asked for.
                targets = {*_targets_of(event), *_targets_of(events.get(remote_id, {}))}
                events[remote_id] = {**event, "targets": sorted(targets)}
    return events


def _targets(link: Link, vtn: Vtn) -> list[str]:
    """Those granted to our VEN, which is created if need be; failing that, our points."""
    try:
        vens = vtn.search("vens", venName=link.ven_name)
    except NotSentError as error:
        if not error.is_permanent:
            raise
        vens = [{}]  # This VTN keeps its VENs to itself.
    if not vens:
        vtn.ask("POST", "vens", json={"objectType": "VEN_VEN_REQUEST", "venName": link.ven_name})
    points = link.dso.points.filter(retired_at=None).values_list("reference", flat=True)
    targets = sorted({target for ven in vens for target in _targets_of(ven)} or points)
    if len(targets) > MAX_TARGETS:
        raise NotSentError(f"A link can follow {MAX_TARGETS} targets, and has {len(targets)}.")
    return targets


def _targets_of(sent: dict[str, Any]) -> list[str]:
    targets = sent.get("targets")
    listed = targets if isinstance(targets, list) else []
    return [target for target in listed if isinstance(target, str) and target.isprintable()]

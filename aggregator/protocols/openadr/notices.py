"""Keeping our requests in step with the DSO's events."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from django.db import transaction

from aggregator.events.amendments import amend_request
from aggregator.events.requests import Ask, accept_request, cancel_request
from aggregator.models import CongestionPoint, Event
from aggregator.protocols.openadr import terms
from aggregator.protocols.openadr.models import Link, Notice
from feids.protocols.openadr.v3 import wire
from feids.protocols.openadr.v3.periods import is_cancellation
from timeseries import clock
from timeseries.errors import ConflictError, InputError
from timeseries.intervals import MINUTE, floor_time

TERMS = ("targets", "duration", "intervalPeriod", "intervals", "payloadDescriptors")


@transaction.atomic
def take_in(link: Link, remote_id: str, sent: dict[str, Any]) -> None:
    """A refused event is tried again at each poll, since the fault may be ours to mend."""
    digest = _digest([sent.get(name) for name in TERMS])
    notice = link.notices.filter(remote_id=remote_id).first()
    if notice and notice.digest == digest:
        return
    notice = notice or Notice(link=link, remote_id=remote_id)
    try:
        event = wire.read(wire.Event, json.dumps(sent).encode())
        if not (notice.pk or terms.payload_types(event)):
            return
        notice.name = (event.eventName or "")[:200]
        notice.asked_payloads = [each.payloadType for each in event.reportDescriptors or ()]
        notice.save()
        with transaction.atomic():
            _follow(notice, event)
    except InputError as error:
        notice.digest, notice.refusal = "", ": ".join(filter(None, [error.field, str(error)]))
    else:
        notice.digest, notice.refusal = digest, ""
    notice.save()


@transaction.atomic
def withdraw(notice: Notice) -> None:
    _cancel(list(notice.requests.all()))
    notice.is_withdrawn, notice.digest, notice.refusal = True, "", ""
    notice.save()


def _follow(notice: Notice, event: wire.Event) -> None:
    notice.is_withdrawn = is_cancellation(event.intervalPeriod)
    known = {request.reference: request for request in notice.requests.all()}
    for reference, asked in () if notice.is_withdrawn else _requests_in(notice, event, dict(known)):
        if request := known.pop(reference, None):
            amend_request(request.pk, asked)
        else:
            notice.requests.add(accept_request(reference, asked)[0])
    _cancel(list(known.values()))


def _requests_in(
    notice: Notice, event: wire.Event, known: dict[str, Event]
) -> Iterator[tuple[str, Ask]]:
    """One for each congestion point and each kind of payload."""
    link, now = notice.link, floor_time(clock.now(), MINUTE)
    for payload_type in terms.payload_types(event):
        steps = terms.steps_of(event, payload_type, floor_time(notice.first_seen_at, MINUTE))
        if payload_type == terms.CHANGE and link.positive_reduces:
            steps = [(interval, -kw) for interval, kw in steps]
        for point in _points(link, event):
            part = _digest([notice.remote_id, point.pk, payload_type])[:8]
            reference = f"{notice.remote_id[:90]}/{part}"
            # An event that is under way when we first see it is served from now on.
            since = min(known[reference].start, now) if reference in known else now
            if requested := terms.requested(steps, payload_type, since):
                yield reference, Ask(point, requested, is_limit=payload_type != terms.CHANGE)


def _points(link: Link, event: wire.Event) -> list[CongestionPoint]:
    if named := list(link.dso.points.filter(reference__in=event.targets)):
        return named
    if link.point is None:
        raise InputError("No target is a congestion point's reference, and there is no default.")
    return [link.point]


def _cancel(requests: list[Event]) -> None:
    for request in requests:
        # A VTN may clear away events that are over.
        if request.end > clock.now():
            with suppress(ConflictError):
                cancel_request(request.pk)


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

"""Listing and looking up objects, as far as a client may see them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from django.db.models import Q, QuerySet
from django.http import Http404

from feids.models import Setpoint
from feids.protocols.openadr.v3 import dispatch
from feids.protocols.openadr.v3.clients import Client, keys, pseudonyms
from feids.protocols.openadr.v3.models import Document, Json, ObjectKind
from feids.protocols.openadr.v3.wire import Query
from feids.setpoints.distribution import mark_fetched
from timeseries import clock
from timeseries.intervals import DAY

LISTED_AFTER_END = 7 * DAY
FILTERS = {
    ObjectKind.REPORT: ("eventID", "clientName"),
    ObjectKind.SUBSCRIPTION: ("clientName",),
    ObjectKind.VEN: ("venName",),
    ObjectKind.RESOURCE: ("resourceName", "venID"),
}

# Rows, and what turns a page of them into objects.
Shelf = tuple[Any, Callable[[list[Any]], list[Json]]]


def search(client: Client, kind: ObjectKind, query: Query) -> list[Json]:
    found, skip = list[Json](), query.skip
    for rows, show in _shelves(client, kind, query):
        page = list(rows[skip : skip + query.limit - len(found)])
        found += show(page)
        skip = 0 if page or not skip else max(skip - _count(rows), 0)
    return found


def look_up(client: Client, kind: ObjectKind, key: str) -> Json:
    if document := client.documents(kind).filter(key__in=keys(key)).first():
        return shown_to(client, document)
    if found := [each for each in _built_in(client, kind) if each["id"] == key]:
        return found[0]
    standing = setpoints_of(client).filter(pk__in=keys(key), cancelled_at=None)
    if kind == ObjectKind.EVENT and (setpoints := list(standing)):
        return _fetch(client, setpoints)[0]
    raise Http404


def setpoints_of(client: Client) -> QuerySet[Setpoint]:
    if client.site:
        return dispatch.dispatched().filter(site=client.site)
    return dispatch.dispatched().filter(site__portfolio=client.portfolio)


def shown_to(client: Client, document: Document) -> Json:
    return document.to_json(client.granted if client.site else None)


def _shelves(client: Client, kind: ObjectKind, query: Query) -> Iterator[Shelf]:
    is_ours = query.programID in (None, str(dispatch.program_id(client.portfolio)))
    if is_ours and not query.targets:
        yield _built_in(client, kind), list
    if is_ours and kind == ObjectKind.EVENT and (query.targets or client.site is None):
        since = clock.now() if query.active else clock.now() - LISTED_AFTER_END
        setpoints = setpoints_of(client).filter(cancelled_at=None, end__gt=since)
        if query.targets:
            setpoints = setpoints.filter(site__pseudonym__in=pseudonyms(query.targets))
        yield setpoints, lambda page: _fetch(client, page)
    yield _stored(client, kind, query), lambda page: [shown_to(client, each) for each in page]


def _built_in(client: Client, kind: ObjectKind) -> list[Json]:
    makers = {ObjectKind.PROGRAM: dispatch.program, ObjectKind.EVENT: dispatch.metering_event}
    return [makers[kind](client.portfolio)] if kind in makers else []


def _stored(client: Client, kind: ObjectKind, query: Query) -> QuerySet[Document]:
    rows = client.documents(kind, query.targets)
    for name in FILTERS.get(kind, ()):
        if value := getattr(query, name):
            rows = rows.filter(body__contains={name: value})
    if query.programID:
        rows = rows.filter(program_id=query.programID)
    if query.active and kind == ObjectKind.EVENT:
        rows = rows.exclude(ends_at__lte=clock.now())
    any_of = Q()
    for name in query.objects if kind == ObjectKind.SUBSCRIPTION else ():
        any_of |= Q(body__objectOperations__contains=[{"objects": [name]}])
    return rows.filter(any_of)


def _fetch(client: Client, setpoints: Sequence[Setpoint]) -> list[Json]:
    if client.site:
        mark_fetched(setpoints)
    return [dispatch.dispatch_event(setpoint) for setpoint in setpoints]


def _count(rows: Any) -> int:
    return len(rows) if isinstance(rows, list) else rows.count()

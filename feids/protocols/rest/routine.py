"""What every gateway does every minute, done for many at once.

On its own such a request costs some 20 ms, nearly all of it queries that serve a hundred as
cheaply as one. These functions answer only what plainly succeeds: one site's gateway that posts
a fresh reading, asks for its setpoints, or opts in. They give None for anything else, and the
ordinary view then says what is wrong.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
from guardian.models import UserObjectPermission
from rest_framework.renderers import JSONRenderer

from feids.access.roles import IN_SERVICE
from feids.access.tokens import digest_of
from feids.directory.callers import valid_gateways
from feids.directory.headers import Shown
from feids.models import Setpoint, Site
from feids.models.roles import Role
from feids.protocols.rest.columns import Columns
from feids.protocols.rest.pagination import Pagination
from feids.protocols.rest.readings import SentReadingSerializer, batch_of
from feids.protocols.rest.setpoints import SetpointSerializer, SetpointViewSet
from feids.readings.store import Batch, Counts, store_if_new
from feids.setpoints.distribution import mark_fetched, opt_in_if_unanswered
from timeseries import clock
from timeseries.errors import InputError

# Older ones may bear on a settled event, and would have the others' events reviewed with theirs.
FRESH_SECONDS = 300
ONE_NEW = JSONRenderer().render(asdict(Counts(new=1)))


class Call(NamedTuple):
    credential: Shown
    body: bytes
    key: str = ""  # Of the row that the address names.


class Gateway(NamedTuple):
    site_id: int
    reference: str
    read_only: bool


def store_single_readings(calls: Sequence[Call]) -> list[bytes | None]:
    sent = {}
    for index, gateway in _gateways(calls).items():
        reading = _single_reading(calls[index].body)
        is_own = reading and reading.get("site", gateway.reference) == gateway.reference
        if is_own and not gateway.read_only:
            sent[index] = (gateway.site_id, reading)
    if _fresh_batch([*sent.values()]) is None:
        sent = {index: each for index, each in sent.items() if _fresh_batch([each])}
    batch = _fresh_batch([*sent.values()])
    stored = dict(zip(sent, store_if_new(batch), strict=True)) if batch else {}
    return [ONE_NEW if stored.get(index) else None for index in range(len(calls))]


def list_setpoints(calls: Sequence[Call]) -> list[bytes | None]:
    gateways, by_site = _gateways(calls), defaultdict(list)
    site_ids = [gateway.site_id for gateway in gateways.values()]
    current = list(SetpointViewSet.queryset.filter(site__among=site_ids, end__gt=clock.now()))
    for setpoint, shown in zip(current, SetpointSerializer(current, many=True).data, strict=True):
        by_site[setpoint.site_id].append(shown)
    if current:
        mark_fetched(current)
    answers: list[bytes | None] = [None] * len(calls)
    for index, gateway in gateways.items():
        if len(results := by_site[gateway.site_id]) <= Pagination.default_limit:
            page = {"count": len(results), "next": None, "previous": None, "results": results}
            answers[index] = JSONRenderer().render(page)
    return answers


def opt_in(calls: Sequence[Call]) -> list[bytes | None]:
    wishes = {}
    for index, gateway in _gateways(calls).items():
        with suppress(ValueError, RecursionError):
            if json.loads(calls[index].body) == {"opt": "in"} and not gateway.read_only:
                wishes[UUID(calls[index].key), gateway.site_id] = index
    named = Setpoint.objects.filter(pk__in=[key for key, _ in wishes]).values_list("pk", "site")
    own = [key for key, site_id in named if (key, site_id) in wishes]
    taken = opt_in_if_unanswered(SetpointViewSet.queryset.filter(pk__in=own))
    answers: list[bytes | None] = [None] * len(calls)
    for setpoint, shown in zip(taken, SetpointSerializer(taken, many=True).data, strict=True):
        answers[wishes[setpoint.pk, setpoint.site_id]] = JSONRenderer().render(shown)
    return answers


def _gateways(calls: Sequence[Call]) -> dict[int, Gateway]:
    """By the call's index. A site gets one turn here; its further calls meet the rate limit."""
    callers = _callers([call.credential for call in calls])
    held = defaultdict(list)
    for user_id, *target in UserObjectPermission.objects.filter(
        user__in=[user_id for _, user_id, _ in callers], permission__codename=Role.GATEWAY.codename
    ).values_list("user", "content_type__model", "object_pk"):
        held[user_id].append(target)
    sole = {
        user: int(key) for user, [(kind, key), *more] in held.items() if kind == "site" and not more
    }
    sites = Site.objects.filter(
        IN_SERVICE, pk__in=sole.values(), customer__erased_at=None
    ).order_by()
    references = dict(sites.values_list("pk", "reference"))
    return {
        index: Gateway(sole[user_id], references.pop(sole[user_id]), read_only)
        for index, user_id, read_only in callers
        if sole.get(user_id) in references
    }


def _callers(shown: Sequence[Shown]) -> list[tuple[int, int, bool]]:
    """For each valid credential of a gateway: its index, its user, and whether it may only read."""
    digests = {digest_of(each.secret): index for index, each in enumerate(shown) if each.secret}
    prints = {each.fingerprint: index for index, each in enumerate(shown) if not each.secret}
    indices = digests | prints
    return [(indices[key], user_id, only) for key, user_id, only in valid_gateways(digests, prints)]


def _single_reading(body: bytes) -> Any:
    with suppress(ValueError, RecursionError):
        match json.loads(body):
            case dict(reading) | [dict(reading)]:
                return reading
    return None


def _fresh_batch(sent: Sequence[tuple[int, Any]]) -> Batch | None:
    """None unless there are readings, and each is valid and fresh."""
    with suppress(InputError):
        rows = Columns([reading for _, reading in sent], SentReadingSerializer)
        batch = batch_of(rows, np.array([site_id for site_id, _ in sent], np.int64))
        ages = clock.now().timestamp() - batch.start - 60 * batch.minutes
        return batch if sent and (ages <= FRESH_SECONDS).all() else None
    return None

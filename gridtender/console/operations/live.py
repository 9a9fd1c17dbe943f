"""Sending news from a worker to everyone who is watching."""

import json
from typing import Any, NamedTuple
from uuid import UUID

from asgiref.sync import async_to_sync
from channels.layers import get_channel_layer
from django.conf import settings
from django.core.cache import cache

from feids.cache import redis_client
from gridtender.console.operations.snapshots import snapshot
from timeseries import clock

# Short, because a snapshot names sites.
KEPT_SECONDS = 300


class Shown(NamedTuple):
    """The snapshot that an event's viewers have. Whoever joins them gets it too."""

    text: str
    sent_at: float
    is_final: bool


def event_group(event_id: UUID | str) -> str:
    return f"event.{event_id}"


def portfolio_group(portfolio_id: int) -> str:
    return f"portfolio.{portfolio_id}"


def broadcast_event(event_id: str) -> None:
    group = event_group(event_id)
    if not _is_watched(group):
        cache.delete(f"shown:{group}")
        return
    taken = snapshot(event_id)
    text = json.dumps(taken, separators=(",", ":"))
    cache.set(f"shown:{group}", (text, clock.real_seconds(), taken["is_final"]), KEPT_SECONDS)
    _send(group, text)


def last_shown(event_id: UUID | str) -> Shown | None:
    kept = cache.get(f"shown:{event_group(event_id)}")
    return Shown(*kept) if kept else None


def broadcast_move(portfolio_id: str) -> None:
    _send(portfolio_group(int(portfolio_id)), json.dumps({"moved": True}))


def _is_watched(group: str) -> bool:
    """Asks Redis who listens, under the name that the channel layer gives the group there."""
    counts: Any = redis_client().pubsub_numsub(f"{settings.REDIS_PREFIX}__group__{group}")
    return counts[0][1] > 0


def _send(group: str, text: str) -> None:
    async_to_sync(get_channel_layer().group_send)(group, {"type": "show", "text": text})

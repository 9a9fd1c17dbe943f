"""Figures that are dear to work out are kept for a while, so that viewers share the work."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from django.core.cache import cache
from redis import RedisError

from blockchain.models import Entry

Figures = TypeVar("Figures")


def remembered(key: str, work_out: Callable[[], Figures], *, seconds: int) -> Figures:
    """Keep nothing personal here, since erasure would not reach it."""
    with suppress(RedisError):
        if (kept := cache.get(f"page:{key}")) is not None:
            return kept
    figures = work_out()
    with suppress(RedisError):
        cache.set(f"page:{key}", figures, seconds)
    return figures


def latest_step() -> str:
    """For a key that must change when any event moves on, since each step is in the ledger."""
    return Entry.objects.order_by("-seq").values_list("hash", flat=True).first() or ""

"""Asking a worker to look at a row soon.

The row says what is due, and a sweep finds it anyway; so a nudge may be lost, and many nudges
for one row can be one task.
"""

import logging
from collections.abc import Callable
from functools import wraps
from typing import Any

from celery import Task
from django.core.cache import cache
from django.db import transaction
from kombu.exceptions import OperationalError
from redis import RedisError

# A worker that died with a nudge in hand delays the next one by this much.
NUDGE_SECONDS = 10

logger = logging.getLogger(__name__)


def nudge(task: Task, key: object, *, after_seconds: float | None = None) -> None:
    """Once this transaction commits, run the `@nudged` task on `key`, unless it is queued."""

    def send() -> None:
        try:
            if cache.add(f"nudge:{task.name}:{key}", True, NUDGE_SECONDS):
                task.apply_async([str(key)], countdown=after_seconds)
        except (RedisError, OperationalError) as error:
            logger.warning("Redis is away, so %s waits for the sweep: %s", task.name, error)

    transaction.on_commit(send)


def nudged(function: Callable[[str], Any]) -> Callable[[str], None]:
    """Put under `@shared_task`. Lets the next nudge through as soon as this one is taken up."""

    @wraps(function)
    def run(key: str) -> None:
        cache.delete(f"nudge:{function.__module__}.{function.__name__}:{key}")
        function(key)

    return run

"""Asking a worker to look at a row soon.

The row says what is due, and a sweep finds it anyway; so a nudge may be lost, and many nudges
for one row can be one task.
"""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

from celery import Task
from django.core.cache import cache
from django.db import transaction
from kombu.exceptions import OperationalError
from redis import RedisError

from timeseries import clock

# A worker that died with a nudge in hand delays the next one by this much.
NUDGE_SECONDS = 10
# The most that one row may take of a worker's time through `nudge_paced`, unless the task
# has a `paced_share` of its own.
PACED_SHARE = 0.04
LONGEST_PAUSE_SECONDS = 30
# How far ahead of its time a worker may take up a task.
EARLY_SECONDS = 0.5

logger = logging.getLogger(__name__)


def nudge(task: Task, key: object, *, after_seconds: float | None = None) -> None:
    """Once this transaction commits, run the `@nudged` task on `key`, unless it is queued."""

    @_if_redis_answers(task.name)
    def send() -> None:
        if cache.add(f"nudge:{task.name}:{key}", True, NUDGE_SECONDS):
            task.apply_async([str(key)], countdown=after_seconds)

    transaction.on_commit(send)


def nudge_paced(task: Task, key: object, *, after_seconds: float) -> None:
    """For news that never stops, such as a fleet's readings: the dearer the task, the rarer."""

    @_if_redis_answers(task.name)
    def send() -> None:
        if cache.add(paced := f"paced:{task.name}:{key}", 0, NUDGE_SECONDS):
            began, took = cache.get(f"ran:{task.name}:{key}", (0, 0))
            share = getattr(task, "paced_share", PACED_SHARE)
            pause = min(took / share, LONGEST_PAUSE_SECONDS) / (clock.speed() or 1)
            wait = max(after_seconds, began + pause - clock.real_seconds())
            cache.set(paced, clock.real_seconds() + wait, math.ceil(wait) + NUDGE_SECONDS)
            task.apply_async([str(key)], countdown=wait)

    transaction.on_commit(send)


def nudged(function: Callable[[str], Any]) -> Callable[[str], None]:
    """Put under `@shared_task`. Lets the next nudge through as soon as this one is taken up."""
    name = f"{function.__module__}.{function.__name__}"

    @wraps(function)
    def run(key: str) -> None:
        ran, paced, began = f"ran:{name}:{key}", f"paced:{name}:{key}", clock.real_seconds()
        with _if_redis_answers(name):
            known = cache.get_many([ran, paced])
            cache.set(ran, (began, known.get(ran, (0, 0))[1]))
            # A paced run that is still to come keeps its place, or each other run would add one.
            is_paced_due = known.get(paced, 0) < began + EARLY_SECONDS
            cache.delete_many([f"nudge:{name}:{key}", *[paced] * is_paced_due])
        function(key)
        with _if_redis_answers(name):
            cache.set(ran, (began, clock.real_seconds() - began))

    return run


@contextmanager
def _if_redis_answers(task_name: str) -> Iterator[None]:
    try:
        yield
    except (RedisError, OperationalError) as error:
        logger.warning("Redis is away, so %s relies on the sweep: %s", task_name, error)

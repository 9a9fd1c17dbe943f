"""Carries a request's id on to the tasks that it causes, and counts those."""

import secrets
import time
from typing import Any

from celery import Task, signals

from gridtender.telemetry.counters import TASK_SECONDS, TASKS
from gridtender.telemetry.logs import request_id


@signals.setup_logging.connect
def _keep_our_logging(**_: Any) -> None:
    """With a receiver here, Celery leaves logging as the settings have it."""


@signals.before_task_publish.connect
def _pass_on_id(headers: dict[str, Any], **_: Any) -> None:
    headers["request_id"] = request_id.get()


@signals.task_prerun.connect
def _begin(task: Task, **_: Any) -> None:
    request_id.set(task.request.get("request_id") or secrets.token_hex(8))
    task.request.began = time.perf_counter()


@signals.task_postrun.connect
def _count(task: Task, state: str | None, **_: Any) -> None:
    TASKS.labels(task.name, (state or "lost").lower()).inc()
    TASK_SECONDS.labels(task.name).observe(time.perf_counter() - task.request.began)
    request_id.set("")

"""Posting messages, and sending those that are due through the carrier of their channel."""

import logging
import time
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from typing import Any

from celery import shared_task
from django.db import transaction

from feids.background import nudge, nudged
from feids.models import Outgoing
from timeseries import clock

FIRST_RETRY = timedelta(seconds=5)
LONGEST_RETRY = timedelta(hours=1)
KEPT_AFTER_EXPIRY = timedelta(days=1)
# Then the worker lets other tasks in.
SECONDS_AT_ONCE = 5

Carrier = Callable[[Outgoing], None]
_carriers: dict[str, Carrier] = {}
logger = logging.getLogger(__name__)


class NotSentError(Exception):
    """What a carrier raises. A permanent failure is not tried again."""

    def __init__(self, message: str, *, is_permanent: bool = False) -> None:
        super().__init__(message)
        self.is_permanent = is_permanent


def carries(channel: str) -> Callable[[Carrier], Carrier]:
    """Registers a carrier. What it writes is committed together with the mark of sending."""

    def register(carrier: Carrier) -> Carrier:
        _carriers[channel] = carrier
        return carrier

    return register


def post(
    portfolio_id: int,
    channel: str,
    payloads: Iterable[dict[str, Any]],
    *,
    expires_at: datetime,
    to: object = "",
) -> None:
    """Messages for one channel and `to` share a lane."""
    lane, now = f"{channel}:{to}", clock.now()
    shared = {"portfolio_id": portfolio_id, "channel": channel, "lane": lane}
    rows = [
        Outgoing(payload=each, due_at=now, expires_at=expires_at, **shared) for each in payloads
    ]
    if Outgoing.objects.bulk_create(rows):
        nudge(drain_lane, lane)


def due_lanes() -> list[str]:
    due = Outgoing.objects.filter(due_at__lte=clock.now())
    return list(due.order_by().values_list("lane", flat=True).distinct())


def collect(channel: str, to: object = "") -> list[Outgoing]:
    """For a receiver in this database: take a lane's messages, to handle in this transaction."""
    now = clock.now()
    due = Outgoing.objects.filter(lane=f"{channel}:{to}", due_at__lte=now, expires_at__gt=now)
    messages = list(due.select_for_update(skip_locked=True))
    Outgoing.objects.filter(pk__in=[each.pk for each in messages]).update(due_at=None, sent_at=now)
    return messages


@transaction.atomic
def send_next(lane: str) -> bool:
    """Returns whether to go on: not if the lane is empty, or its far end is in trouble."""
    due = Outgoing.objects.filter(lane=lane, due_at__lte=clock.now())
    message = due.select_for_update(skip_locked=True).first()
    if message is None:
        return False
    message.due_at = None
    if message.expires_at <= clock.now():
        message.error = message.error or "It expired before it could be sent."
    else:
        _attempt(message)
    message.save()
    return message.due_at is None


def _attempt(message: Outgoing) -> None:
    message.attempts += 1
    try:
        with transaction.atomic():
            _carriers[message.channel](message)
    except NotSentError as error:
        logger.warning("%s was not sent: %s", message, error)
        message.error = str(error)
        message.due_at = None if error.is_permanent else _next_attempt(message)
    except Exception:
        # One message that its carrier chokes on must not block the lane.
        logger.exception("%s was not sent", message)
        message.error, message.due_at = "Its carrier failed; see the log.", _next_attempt(message)
    else:
        message.error, message.sent_at = "", clock.now()


def _next_attempt(message: Outgoing) -> datetime:
    wait = min(FIRST_RETRY * 2 ** min(message.attempts - 1, 20), LONGEST_RETRY)
    return min(clock.now() + wait, message.expires_at)


@shared_task
@nudged
def drain_lane(lane: str) -> None:
    deadline = time.monotonic() + SECONDS_AT_ONCE
    while send_next(lane):
        if time.monotonic() > deadline:
            nudge(drain_lane, lane)
            return


@shared_task
def sweep_outbox() -> None:
    for lane in due_lanes():
        nudge(drain_lane, lane)
    Outgoing.objects.filter(expires_at__lt=clock.now() - KEPT_AFTER_EXPIRY).delete()

"""Posting messages, and sending those that are due through the carrier of their channel."""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from datetime import datetime, timedelta
from enum import Enum, auto
from typing import Any
from zlib import crc32

from celery import shared_task
from django.db import transaction
from django.db.models import Min, QuerySet, TextField, Value
from django.db.models.functions import Coalesce, NullIf

from feids.background import nudge, nudged
from feids.models import Outgoing
from timeseries import clock

FIRST_RETRY = timedelta(seconds=5)
LONGEST_RETRY = timedelta(hours=1)
KEPT_AFTER_EXPIRY = timedelta(days=1)
# Then the worker lets other tasks in.
SECONDS_AT_ONCE = 5
EXPIRED = "It expired before it could be sent."

Carrier = Callable[[Outgoing], None]
_carriers: dict[str, Carrier] = {}
_local_channels: set[str] = set()
logger = logging.getLogger(__name__)


class NotSentError(Exception):
    """What a carrier raises.

    A permanent failure is not tried again. If the receiver is down, its whole lane rests.
    """

    def __init__(self, message: str, *, is_permanent: bool = False, is_down: bool = False) -> None:
        super().__init__(message)
        self.is_permanent, self.is_down = is_permanent, is_down


class Outcome(Enum):
    NOTHING_DUE = auto()
    EXPIRED = auto()
    ANSWERED = auto()  # If only with a refusal.
    DOWN = auto()


def carries(channel: str, *, is_local: bool = False) -> Callable[[Carrier], Carrier]:
    """Registers a carrier, which the courier calls outside any transaction.

    A local one never leaves this database. A worker runs it, and what it writes is committed
    together with the mark of sending.
    """

    def register(carrier: Carrier) -> Carrier:
        _carriers[channel] = carrier
        if is_local:
            _local_channels.add(channel)
        return carrier

    return register


def post(
    portfolio_id: int,
    channel: str,
    payloads: Iterable[dict[str, Any]],
    *,
    expires_at: datetime,
    to: object = "",
    receiver: str = "",
) -> None:
    """Messages for one channel and `to` share a lane.

    Lanes that lead to one server name it as their `receiver`, and share its part of the calls.
    """
    lane, now = f"{channel}:{to}", clock.now()
    shared = {"portfolio_id": portfolio_id, "channel": channel, "lane": lane}
    # A host's name may be a customer's, and the outbox keeps no personal data.
    shared["receiver"] = receiver and f"{crc32(receiver.encode()):08x}"
    rows = [
        Outgoing(payload=each, due_at=now, expires_at=expires_at, **shared) for each in payloads
    ]
    if Outgoing.objects.bulk_create(rows) and channel in _local_channels:
        nudge(drain_lane, lane)


def due_lanes(**only: Any) -> list[str]:
    due = Outgoing.objects.filter(due_at__lte=clock.now(), **only)
    return list(due.order_by().values_list("lane", flat=True).distinct())


def due_outside() -> list[tuple[str, str, str]]:
    """The channel, name and receiver of each lane for the courier, longest waiting first."""
    due = Outgoing.objects.filter(due_at__lte=clock.now()).exclude(channel__in=_local_channels)
    lanes = due.values_list("channel", "lane", "receiver").annotate(since=Min("due_at"))
    return [lane[:3] for lane in lanes.order_by("since")]


def collect(channel: str, to: object = "") -> list[Outgoing]:
    """For a receiver in this database: take a lane's messages, to handle in this transaction."""
    now = clock.now()
    due = Outgoing.objects.filter(lane=f"{channel}:{to}", due_at__lte=now, expires_at__gt=now)
    messages = list(due.select_for_update(skip_locked=True))
    Outgoing.objects.filter(pk__in=[each.pk for each in messages]).update(due_at=None, sent_at=now)
    return messages


def send_next(lane: str) -> Outcome:
    """Try the lane's first due message. One for another's server holds no lock meanwhile."""
    due = Outgoing.objects.filter(lane=lane, due_at__lte=clock.now())
    if lane.partition(":")[0] not in _local_channels:
        return _send(due.first(), nullcontext())
    with transaction.atomic():
        return _send(due.select_for_update(skip_locked=True).first(), transaction.atomic())


def _send(message: Outgoing | None, attempt: AbstractContextManager[Any]) -> Outcome:
    if message is None:
        return Outcome.NOTHING_DUE
    row = Outgoing.objects.filter(pk=message.pk)
    if message.expires_at <= clock.now():
        _give_up(row)
        return Outcome.EXPIRED
    message.attempts += 1
    try:
        with attempt:
            _carriers[message.channel](message)
    except NotSentError as error:
        logger.warning("%s was not sent: %s", message, error)
        failure = error
    except Exception:
        # One message that its carrier chokes on must not block the lane.
        logger.exception("%s was not sent", message)
        failure = NotSentError("Its carrier failed; see the log.")
    else:
        row.update(attempts=message.attempts, due_at=None, sent_at=clock.now(), error="")
        return Outcome.ANSWERED
    due_at = None if failure.is_permanent else _next_attempt(message)
    # Unless it was withdrawn during the call.
    row.exclude(due_at=None).update(attempts=message.attempts, due_at=due_at, error=str(failure))
    return Outcome.DOWN if failure.is_down else Outcome.ANSWERED


def _next_attempt(message: Outgoing) -> datetime:
    return min(clock.now() + backoff(message.attempts, LONGEST_RETRY), message.expires_at)


def backoff(failures: int, longest: timedelta) -> timedelta:
    return min(FIRST_RETRY * 2 ** min(failures - 1, 20), longest)


def _give_up(messages: QuerySet[Outgoing]) -> None:
    cause = Coalesce(NullIf("error", Value("")), Value(EXPIRED), output_field=TextField())
    messages.update(due_at=None, error=cause)


@shared_task
@nudged
def drain_lane(lane: str) -> None:
    """A lane of a local channel."""
    deadline = time.monotonic() + SECONDS_AT_ONCE
    while send_next(lane) is not Outcome.NOTHING_DUE:
        if time.monotonic() > deadline:
            nudge(drain_lane, lane)
            return


@shared_task
@transaction.atomic
def sweep_outbox() -> None:
    for lane in due_lanes(channel__in=_local_channels):
        nudge(drain_lane, lane)
    now = clock.now()
    # Those that waited behind a dead receiver would otherwise stay due.
    expired = Outgoing.objects.filter(due_at__isnull=False, expires_at__lte=now)
    _give_up(Outgoing.objects.filter(pk__in=expired.select_for_update(skip_locked=True)))
    Outgoing.objects.filter(expires_at__lt=now - KEPT_AFTER_EXPIRY).delete()

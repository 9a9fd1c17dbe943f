"""When monitoring runs: on readings, answers and deadlines, and by the sweep if none comes."""

from collections.abc import Collection
from datetime import datetime
from typing import Any
from uuid import UUID

from celery import shared_task
from django.db import transaction
from django.db.models import Q
from django.dispatch import receiver

from aggregator.events.lifecycle import watch
from aggregator.monitoring.preparation import PREPARED_BEFORE
from aggregator.monitoring.rounds import monitored_events
from aggregator.monitoring.wire import deadline_set
from dvn.models import Negotiator
from feids.background import nudge, nudge_paced, nudged
from feids.signals import readings_stored, setpoints_changed
from timeseries import clock
from timeseries.intervals import Interval

# Gateways report at about the same moment; a short wait lets one round judge them all.
GATHER_SECONDS = 0.1


@shared_task(runs_in="watch", soft_time_limit=120, time_limit=150)
@nudged
def monitor_event(event_id: str) -> None:
    watch(event_id)


@shared_task(runs_in="watch")
@nudged
def meet_deadline(key: str) -> None:
    """The key also holds the time, so that a later deadline cannot stand in for an earlier."""
    for event_id in _monitored(pk=key.partition("@")[0]):
        nudge(monitor_event, event_id)


@shared_task(runs_in="watch")
@transaction.atomic
def sweep_monitoring() -> None:
    """Silence sends no readings. An event that is locked is being looked at already."""
    now = clock.now()
    negotiating = Negotiator.objects.filter(due_at__lte=now).values("topic")
    due = monitored_events().filter(Q(start__lte=now + PREPARED_BEFORE) | Q(pk__in=negotiating))
    for event_id in due.select_for_update(skip_locked=True, no_key=True).values_list(
        "pk", flat=True
    ):
        nudge_paced(monitor_event, event_id, after_seconds=0)


@receiver(readings_stored)
def _judge_readings(site_ids: Collection[int], span: Interval, **_: Any) -> None:
    for event_id in _monitored(start__lt=span.end, portfolio__sites__in=site_ids):
        nudge_paced(monitor_event, event_id, after_seconds=GATHER_SECONDS)


@receiver(setpoints_changed)
def _judge_answers(event_ids: Collection[UUID], **_: Any) -> None:
    for event_id in _monitored(pk__in=event_ids):
        nudge_paced(monitor_event, event_id, after_seconds=GATHER_SECONDS)


@receiver(deadline_set)
def _await_deadline(negotiator: Negotiator, due_at: datetime, **_: Any) -> None:
    wait = (due_at - clock.now()).total_seconds() / (clock.speed() or 1)
    key = f"{negotiator.topic}@{due_at.timestamp():.0f}"
    nudge(meet_deadline, key, after_seconds=max(wait, 0))


def _monitored(**conditions: Any) -> list[UUID]:
    return list(monitored_events().filter(**conditions).values_list("pk", flat=True).distinct())

"""Turns news from this package and those below it into work for the workers."""

from collections.abc import Collection
from typing import Any
from uuid import UUID

from django.dispatch import receiver

from aggregator.models import Event
from aggregator.settlement.closing import ask_for_reviews
from aggregator.steps import event_moved
from aggregator.tasks import advance_event, review_settlement, show_event, show_move
from feids.background import nudge, nudge_paced
from feids.signals import readings_stored, setpoints_changed
from timeseries import clock
from timeseries.intervals import Interval

# Gateways report at about the same moment; a short wait lets one refresh show them all.
GATHER_SECONDS = 0.3


@receiver(event_moved)
def _take_next_step(event: Event, **_: Any) -> None:
    if event.due_at and event.due_at <= clock.now():
        nudge(advance_event, event.pk)
    nudge(show_event, event.pk)
    nudge(show_move, event.portfolio_id)


@receiver(setpoints_changed)
def _show_answers(event_ids: Collection[UUID], **_: Any) -> None:
    for event_id in event_ids:
        nudge_paced(show_event, event_id, after_seconds=GATHER_SECONDS)


@receiver(readings_stored)
def _review_settlements(site_ids: Collection[int], span: Interval, **_: Any) -> None:
    for event_id in ask_for_reviews(site_ids, span):
        nudge_paced(review_settlement, event_id, after_seconds=GATHER_SECONDS)


@receiver(readings_stored)
def _show_readings(site_ids: Collection[int], span: Interval, **_: Any) -> None:
    running = Event.objects.filter(
        due_at__isnull=False,
        start__lt=span.end,
        end__gt=span.start,
        transactions__site__among=site_ids,
    )
    for event_id in running.order_by().values_list("pk", flat=True).distinct():
        nudge_paced(show_event, event_id, after_seconds=GATHER_SECONDS)

"""When live pages are sent news."""

from collections.abc import Collection
from typing import Any
from uuid import UUID

from celery import shared_task
from django.dispatch import receiver

from aggregator.models import Event
from aggregator.signals import alerts_changed, digest_refreshed, event_moved
from feids.background import nudge, nudge_paced, nudged
from feids.signals import readings_stored, setpoints_changed
from gridtender.console.operations.live import broadcast_event, broadcast_move
from timeseries.intervals import Interval

# Gateways report at about the same moment; a short wait lets one refresh show them all.
GATHER_SECONDS = 0.3


# It costs nothing unless somebody is watching, and then every second counts.
@shared_task(runs_in="watch-pages", paced_share=0.25)
@nudged
def show_event(event_id: str) -> None:
    broadcast_event(event_id)


@shared_task(runs_in="watch-pages")
@nudged
def show_move(portfolio_id: str) -> None:
    broadcast_move(portfolio_id)


@receiver(event_moved)
def _show_event_moved(event: Event, **_: Any) -> None:
    nudge(show_event, event.pk)
    nudge(show_move, event.portfolio_id)


@receiver([alerts_changed, digest_refreshed])
def _show_portfolio(portfolio_id: int, **_: Any) -> None:
    nudge(show_move, portfolio_id)


@receiver(setpoints_changed)
def _show_answers(event_ids: Collection[UUID], **_: Any) -> None:
    for event_id in event_ids:
        nudge_paced(show_event, event_id, after_seconds=GATHER_SECONDS)


@receiver(readings_stored)
def _show_readings(site_ids: Collection[int], span: Interval, **_: Any) -> None:
    running = Event.objects.filter(
        due_at__isnull=False,
        start__lt=span.end,
        end__gt=span.start,
        bookings__site__among=site_ids,
    )
    for event_id in running.order_by().values_list("pk", flat=True).distinct():
        nudge_paced(show_event, event_id, after_seconds=GATHER_SECONDS)

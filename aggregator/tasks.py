from datetime import timedelta

from celery import shared_task
from django.db import transaction

from aggregator.console.live import broadcast_event, broadcast_move
from aggregator.lifecycle import advance
from aggregator.models import Event
from feids.background import nudge, nudged
from timeseries import clock

RETRY_AFTER = timedelta(seconds=30)


@shared_task(soft_time_limit=300, time_limit=330)
@nudged
def advance_event(event_id: str) -> None:
    try:
        advance(event_id)
    except Exception:
        # A step that keeps failing must not keep the workers from other events.
        due = Event.objects.filter(pk=event_id, due_at__lte=clock.now())
        due.update(due_at=clock.now() + RETRY_AFTER)
        raise


@shared_task
@nudged
def show_event(event_id: str) -> None:
    broadcast_event(event_id)


@shared_task
@nudged
def show_move(portfolio_id: str) -> None:
    broadcast_move(portfolio_id)


@shared_task
def sweep_events() -> None:
    # An event that is locked is being advanced already.
    with transaction.atomic():
        due = Event.objects.filter(due_at__lte=clock.now()).order_by("due_at")
        for event_id in due.select_for_update(skip_locked=True, no_key=True).values_list(
            "pk", flat=True
        ):
            nudge(advance_event, event_id)

"""The workers' other jobs for events, and the sweep that finds whatever a lost nudge missed."""

from collections.abc import Collection
from datetime import timedelta
from typing import Any

from celery import shared_task
from django.db import transaction
from django.dispatch import receiver

from aggregator.events.lifecycle import SOLVING, advance_event, review
from aggregator.events.rechecking import recheck
from aggregator.events.replanning import carry_out, find_alternatives
from aggregator.models import Event, Replan, Review
from aggregator.settlement.closing import ask_for_reviews
from feids.background import nudge, nudge_paced, nudged
from feids.signals import readings_stored
from timeseries import clock
from timeseries.intervals import Interval

CHECK_AGAIN_AFTER = timedelta(minutes=10)
# Gateways report at about the same moment; a short wait lets one review take them all.
GATHER_SECONDS = 0.3


@shared_task(**SOLVING)
@nudged
def recheck_event(event_id: str) -> None:
    try:
        recheck(event_id)
    except Exception:
        due = Event.objects.filter(pk=event_id, check_at__lte=clock.now())
        due.update(check_at=clock.now() + CHECK_AGAIN_AFTER)
        raise


@shared_task(**SOLVING)
@nudged
def replan_event(replan_id: str) -> None:
    carry_out(int(replan_id))


@shared_task(is_bulk=True, **SOLVING)
@nudged
def rank_alternatives(plan_id: str) -> None:
    find_alternatives(int(plan_id))


@shared_task(is_bulk=True, **SOLVING)
@nudged
def review_settlement(event_id: str) -> None:
    review(event_id)


@shared_task
@transaction.atomic
def sweep_events() -> None:
    due = Event.objects.filter(due_at__lte=clock.now()).order_by("due_at")
    stale = Event.objects.filter(status=Event.Status.SCHEDULED, check_at__lte=clock.now())
    wished = Replan.objects.filter(done_at=None)
    for task, rows in ((advance_event, due), (replan_event, wished), (recheck_event, stale)):
        # A row that is locked is being worked on already.
        idle = rows.select_for_update(skip_locked=True, no_key=True)
        for key in idle.values_list("pk", flat=True):
            nudge(task, key)
    for event_id in Review.objects.values_list("event", flat=True).distinct():
        nudge(review_settlement, event_id)


@receiver(readings_stored)
def _review_settlements(site_ids: Collection[int], span: Interval, **_: Any) -> None:
    for event_id in ask_for_reviews(site_ids, span):
        nudge_paced(review_settlement, event_id, after_seconds=GATHER_SECONDS)

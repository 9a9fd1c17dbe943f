"""The live view of an event: rendered once by a worker, and sent to everyone who is watching."""

from typing import Any
from uuid import UUID

from asgiref.sync import async_to_sync
from channels.layers import get_channel_layer
from django.conf import settings
from django.template.loader import render_to_string
from django.utils.translation import gettext as _

from aggregator.console.charts import Chart, steps, time_chart
from aggregator.console.operations.timeline import lines_of
from aggregator.models import Event
from aggregator.monitoring.shortfall import shortfall_ahead_kw
from aggregator.progress import Progress, progress_of
from feids.cache import redis_client
from timeseries import clock
from timeseries.schedule import Schedule

LINES_LISTED = 8
SITES_LISTED = 12
SITES_DRAWN = 600


def event_group(event_id: UUID | str) -> str:
    return f"event.{event_id}"


def portfolio_group(portfolio_id: int) -> str:
    return f"portfolio.{portfolio_id}"


def broadcast_event(event_id: str) -> None:
    if _is_watched(group := event_group(event_id)):
        _send(group, snapshot(event_id))


def broadcast_move(portfolio_id: str) -> None:
    _send(portfolio_group(int(portfolio_id)), {"moved": True})


def snapshot(event_id: UUID | str) -> dict[str, Any]:
    taken_at = clock.now()
    events = Event.objects.select_related("portfolio", "point", "contract", "plan")
    event = events.defer("plan__document").get(pk=event_id)
    progress = progress_of(event)
    latest = progress.latest
    context = {
        "event": event,
        "zone": event.portfolio.zone,
        "now": taken_at,
        "progress": progress,
        "shortfall_kw": shortfall_ahead_kw(event),
        "lines": lines_of([*event.incidents.select_related("node").reverse()[:LINES_LISTED]]),
        "listed": progress.sites[:SITES_LISTED],
        "drawn": progress.sites[:SITES_DRAWN],
        "ordered_kw": progress.ordered_kw[latest or 0] if event.ordered else None,
        "delivered_kw": None if latest is None else progress.delivered_kw[latest],
        "loading_percent": None if latest is None else progress.loading_percent[latest],
    }
    return {
        "taken_at": taken_at.timestamp(),
        "stage": stage_of(event),
        "parts": {
            part: render_to_string(f"events/live_{part}.html", context).strip()
            for part in ("alert", "figures", "timeline", "sites")
        },
        "charts": _charts(event, progress),
    }


def stage_of(event: Event) -> str:
    """Changes whenever the rest of the event's page does."""
    return f"{event.status}:{event.plan_id}:{event.due_at is None}"


def _charts(event: Event, progress: Progress) -> dict[str, Chart]:
    intervals, zone = progress.intervals, event.portfolio.zone
    charts = {
        "power": time_chart(
            intervals,
            zone,
            "kW",
            steps(_("Delivered"), progress.delivered_kw, tone="accent", style="area"),
            steps(_("Ordered"), progress.ordered_kw, tone="ink", style="dash"),
        )
    }
    if event.plan and event.plan.summary["loading_before_percent"] is not None:
        before = Schedule.of(event.requested.intervals, event.plan.summary["loadings_percent"])
        limit = [event.terms.max_loading_percent] * len(intervals)
        charts["loading"] = time_chart(
            intervals,
            zone,
            "%",
            steps(_("From readings"), progress.loading_percent, tone="accent"),
            steps(_("Without the event"), before.sample(intervals), tone="bad", style="dot"),
            steps(_("Limit"), limit, tone="ink", style="dash"),
        )
    return charts


def _is_watched(group: str) -> bool:
    """Asks Redis who listens, under the name that the channel layer gives the group there."""
    counts: Any = redis_client().pubsub_numsub(f"{settings.REDIS_PREFIX}__group__{group}")
    return counts[0][1] > 0


def _send(group: str, message: dict[str, Any]) -> None:
    async_to_sync(get_channel_layer().group_send)(group, {"type": "show", "message": message})

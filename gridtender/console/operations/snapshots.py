"""All of an event's page whose cost grows with its sites. A worker renders it, once for all."""

from typing import Any
from uuid import UUID

import numpy as np
from django.template.loader import render_to_string
from django.utils.translation import gettext as _

from aggregator.bookings.holds import standby_of
from aggregator.events.progress import Progress, progress_of
from aggregator.models import Event
from blockchain.models import Entry
from gridtender.console.charts import Chart, steps, time_chart
from gridtender.console.operations.timeline import lines_of
from gridtender.console.operations.verdict import verdict_on
from timeseries import clock
from timeseries.schedule import Schedule

PARTS = ("verdict", "figures", "nodes", "sites", "standby", "timeline", "ledger")
ROWS_LISTED = 8
# A site's entries are filed under its portfolio, event, customer and itself.
SITE_SUBJECTS = 4


def snapshot(event_id: UUID | str) -> dict[str, Any]:
    taken_at = clock.real_seconds()
    events = Event.objects.select_related("portfolio", "point", "contract", "plan")
    event = events.defer("plan__document", "plan__alternatives").get(pk=event_id)
    progress = progress_of(event)
    latest, nodes = progress.latest, progress.nodes
    entries = Entry.objects.filter(subjects__contains=[event.subject]).defer("payload")
    context = {
        "event": event,
        "zone": event.portfolio.zone,
        "progress": progress,
        "verdict": verdict_on(event, progress),
        "ordered_kw": progress.ordered_kw[latest or 0] if event.ordered else None,
        "nodes": nodes[:ROWS_LISTED],
        "node_count": len(nodes),
        "sites": progress.sites[:ROWS_LISTED],
        "standby": standby_of(event)[:ROWS_LISTED],
        "standby_count": standby_of(event).count(),
        "lines": lines_of([*event.incidents.select_related("node").reverse()[:ROWS_LISTED]]),
        "entries": [*entries.filter(subjects__len__lt=SITE_SUBJECTS)][::-1][:ROWS_LISTED],
        "entry_count": entries.count(),
    }
    if latest is not None:
        context["measured_until"] = progress.intervals[latest].end
        context["delivered_kw"] = progress.delivered_kw[latest]
        context["loading_percent"] = progress.loading_percent[latest]
    return {
        "taken_at": taken_at,
        "is_final": event.due_at is None,
        "parts": {
            part: render_to_string(f"console/operations/events/live_{part}.html", context).strip()
            for part in PARTS
        },
        "charts": _charts(event, progress),
    }


def _charts(event: Event, progress: Progress) -> dict[str, Chart | None]:
    def chart(unit: str, *series: dict[str, Any]) -> Chart:
        return time_chart(progress.intervals, event.portfolio.zone, unit, *series)

    change = chart(
        "kW",
        steps(_("Delivered"), progress.delivered_kw, tone="accent", style="area"),
        steps(_("Ordered"), progress.ordered_kw, tone="ink", style="dash"),
    )
    charts: dict[str, Chart | None] = {"change": change, "load": None, "loading": None}
    if not np.isnan(baseline_kw := progress.baseline_kw).all():
        charts["load"] = chart(
            "kW",
            steps(_("Measured"), baseline_kw + progress.delivered_kw, tone="accent"),
            steps(_("Baseline"), baseline_kw, tone="muted", style="dot"),
            steps(_("Ordered"), baseline_kw + progress.ordered_kw, tone="ink", style="dash"),
        )
    if event.plan and event.plan.summary["loading_before_percent"] is not None:
        expected = np.array(event.plan.summary["loadings_percent"], float)
        before = Schedule.of(event.requested.intervals, expected).sample(progress.intervals)
        limit = [event.terms.max_loading_percent] * len(before)
        charts["loading"] = chart(
            "%",
            steps(_("From readings"), progress.loading_percent, tone="accent"),
            steps(_("Without the event"), before, tone="bad", style="dot"),
            steps(_("Limit"), limit, tone="ink", style="dash"),
        )
    return charts

"""What explains a plan, for its own page and for its request's."""

from typing import Any

import numpy as np
from django.urls import reverse
from django.utils.http import urlencode
from django.utils.translation import gettext as _

from aggregator.digests.plans import digest_of, offers_in
from aggregator.events.replanning import check_may_replan
from aggregator.events.tasks import rank_alternatives
from aggregator.models import Event, StoredPlan
from aggregator.planning import Reason
from feids.background import nudge
from feids.models import Site
from gridtender.console.charts import Chart, steps, time_chart
from timeseries.errors import ConflictError
from timeseries.intervals import QUARTER_HOUR, Interval, floor_time


def can_be_replanned(event: Event) -> bool:
    try:
        check_may_replan(event, is_what_if=True)
    except ConflictError:
        return False
    return event.status != Event.Status.CANCELLED


def explanation_of(stored: StoredPlan, *, with_alternatives: bool = True) -> dict[str, Any]:
    """The context of console/operations/plans/explanation.html."""
    digest = digest_of(stored)
    facts, offers = digest.facts, offers_in(digest)
    if with_alternatives and stored.alternatives is None:
        nudge(rank_alternatives, stored.pk)
    columns = facts["intervals"]
    return {
        "stored": stored,
        "plan": stored.summary,
        "offers": offers,
        "objective": facts["objective"],
        "binding": facts["binding"],
        "reasons": [(Reason(code), count) for code, count in facts["reasons"]],
        "intervals": [
            {"start": start} | {name: values[index] for name, values in columns.items()}
            for index, start in enumerate(stored.starts)
        ],
        "shows_alternatives": with_alternatives,
        "alternatives": _alternatives(stored, offers) if with_alternatives else [],
        **_charts(stored, {name: np.array(values, float) for name, values in columns.items()}),
    }


def _charts(stored: StoredPlan, columns: dict[str, np.ndarray]) -> dict[str, Chart]:
    if not stored.starts:
        return {}
    intervals = [Interval(at, floor_time(at, QUARTER_HOUR) + QUARTER_HOUR) for at in stored.starts]
    zone, firm_kw = stored.event.portfolio.zone, columns["firm_kw"]
    dispatched_kw = firm_kw + columns["reserve_kw"]
    power = [
        steps(_("Firm"), firm_kw, tone="accent", style="area"),
        steps(_("Dispatched"), dispatched_kw, tone="ink", style="dot"),
        steps(
            _("With the standby"), dispatched_kw + columns["standby_kw"], tone="info", style="dot"
        ),
    ]
    if columns["shortfall_kw"].any():
        power.append(steps(_("Asked"), firm_kw + columns["shortfall_kw"], tone="bad", style="dash"))
    charts = {"power_chart": time_chart(intervals, zone, "kW", *power)}
    if not np.isnan(columns["before"]).all():
        limit = [stored.event.terms.max_loading_percent] * len(intervals)
        charts["loading_chart"] = time_chart(
            intervals,
            zone,
            "%",
            steps(_("With this plan"), columns["after"], tone="accent"),
            steps(_("Without it"), columns["before"], tone="bad", style="dot"),
            steps(_("Limit"), limit, tone="ink", style="dash"),
        )
    return charts


def _alternatives(stored: StoredPlan, offers: np.ndarray) -> list[dict[str, Any]]:
    if not stored.alternatives:
        return []
    chosen = set(offers["site"][offers["volume"] > 0].tolist())
    others = [{int(site) for site in each["sites"]} for each in stored.alternatives]
    differing = set().union(*(chosen ^ instead for instead in others))
    references = dict(Site.objects.filter(pk__in=differing).values_list("pk", "reference"))
    found = []
    for alternative, instead in zip(stored.alternatives, others, strict=True):
        added = sorted(references[site] for site in instead - chosen)
        dropped = sorted(references[site] for site in chosen - instead)
        wishes = urlencode({"pin": added, "exclude": dropped}, doseq=True)
        url = f"{reverse('event-replan', args=[stored.event_id])}?{wishes}"
        found.append({**alternative, "added": added, "dropped": dropped, "url": url})
    return found

"""Keeps each site's reliability and fairness indices in step with the events that settle."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aggregator.models import Event, SettlementLine
from aggregator.planning.indices import TrackRecord
from feids.models import IndexChange, Site, Standing
from timeseries import clock


def track_record(site: Site) -> TrackRecord:
    standing = getattr(site, "standing", None)
    return TrackRecord.from_json(standing.track_record) if standing else TrackRecord()


def record_performance(event: Event, lines: Sequence[SettlementLine]) -> dict[int, dict[str, Any]]:
    """Returns the new indices of the sites that were asked."""
    if event.plan is None:
        return {}
    plan = event.plan.load()
    offers = plan.problem.offers
    offered_kw = {
        int(offers.site[row]): float(offers.max_kw[row].max())
        for row in np.flatnonzero(plan.considered)
    }
    asked = {line.transaction.site_id: line for line in lines if line.transaction}
    sites = Site.objects.filter(pk__in={*offered_kw, *asked}).select_related("standing")
    share_asked = len(asked) / max(len({*offered_kw, *asked}), 1)
    standings, changes = [], {}
    for site in sites:
        record = track_record(site)
        if (line := asked.get(site.pk)) and line.transaction:
            hours = sum(interval.hours for interval, kw in line.transaction.owed if kw)
            record = record.asked(
                requested_kw=line.ordered_kwh / hours,
                delivered_kw=line.delivered_kwh / hours,
                offered_kw=offered_kw.get(site.pk, 0.0),
                share_asked=share_asked,
            )
            changes[site.pk] = _indices(site, record)
        else:
            record = record.passed_over(share_asked)
        standings.append(
            Standing(site=site, track_record=record.to_json(), **_indices(site, record))
        )
    Standing.objects.bulk_create(
        standings,
        batch_size=2000,
        update_conflicts=True,
        unique_fields=["site"],
        update_fields=[field.name for field in Standing._meta.fields if not field.primary_key],
    )
    IndexChange.objects.bulk_create(
        IndexChange(site_id=site_id, event_id=event.pk, changed_at=clock.now(), **indices)
        for site_id, indices in changes.items()
    )
    return changes


def _indices(site: Site, record: TrackRecord) -> dict[str, Any]:
    return {
        "reliability": record.reliability(site.prior_reliability),
        "absolute_fairness": record.absolute_fairness(),
        "capacity_fairness": record.capacity_fairness(),
        "requests": record.requests,
    }

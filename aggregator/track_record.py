"""Keeps each site's reliability and fairness indices in step with the events that settle."""

from collections import defaultdict
from collections.abc import Iterable, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np

from aggregator.models import DrTransaction, Event, FailureRecord
from aggregator.payments import Charge
from aggregator.planning.causes import CommonCauses, Evidence, group_numbers
from aggregator.planning.indices import TrackRecord
from feids.models import IndexChange, Site, Standing
from timeseries import clock

# Most people let an invitation pass, so an implicit site has to earn any more trust than this.
IMPLICIT_PRIOR = 0.3


def track_record(site: Site) -> TrackRecord:
    standing = getattr(site, "standing", None)
    return TrackRecord.from_json(standing.track_record) if standing else TrackRecord()


def prior_of(site: Site) -> float:
    is_invited = site.control == Site.Control.IMPLICIT
    return min(site.prior_reliability, IMPLICIT_PRIOR) if is_invited else site.prior_reliability


def reliability_of(site: Site) -> float:
    return track_record(site).reliability(prior_of(site))


def counted_share(site: Site) -> float:
    """Of its setpoint. An invitation counts only as far as the site's history warrants."""
    return reliability_of(site) if site.control == Site.Control.IMPLICIT else 1.0


def common_causes(portfolio_id: int) -> CommonCauses:
    return _evidence(portfolio_id).causes()


def record_performance(
    event: Event, judged: Sequence[tuple[DrTransaction, Charge]], excused: Set[int]
) -> dict[int, dict[str, Any]]:
    """Returns the new indices of the sites that were asked.

    An `excused` site has had its turn, but showed nothing of how reliable it is.
    """
    offered_kw = _offered_kw(event)
    hours, outcomes = defaultdict[int, float](float), defaultdict[int, Charge](Charge)
    for booking, charge in judged:
        hours[booking.site_id] += sum(interval.hours for interval, kw in booking.owed if kw)
        outcomes[booking.site_id] += charge
    asked = {*outcomes, *excused}
    sites = Site.objects.filter(pk__in={*offered_kw, *asked}).select_related("standing")
    share_asked = len(asked) / max(len({*offered_kw, *asked}), 1)
    _learn_causes(
        event, [(booking, charge) for booking, charge in judged if charge.ordered_kwh], sites
    )
    standings, changes = [], {}
    for site in sites:
        record = track_record(site)
        if hours[site.pk]:
            record = record.asked(
                requested_kw=float(outcomes[site.pk].ordered_kwh) / hours[site.pk],
                delivered_kw=float(outcomes[site.pk].delivered_kwh) / hours[site.pk],
                offered_kw=offered_kw.get(site.pk, 0.0),
                share_asked=share_asked,
            )
        else:
            record = record.passed_over(share_asked)
            if site.pk in asked:
                turns_ahead = record.turns_ahead + 1
                record = replace(record, requests=record.requests + 1, turns_ahead=turns_ahead)
        if site.pk in asked:
            changes[site.pk] = _indices(site, record)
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


def _evidence(portfolio_id: int) -> Evidence:
    record = FailureRecord.objects.filter(portfolio=portfolio_id).first()
    return Evidence.from_json(record.evidence) if record else Evidence()


def _learn_causes(
    event: Event, judged: Sequence[tuple[DrTransaction, Charge]], sites: Iterable[Site]
) -> None:
    """Against what was expected of each site before this event."""
    if len(judged) < 2:
        return
    expected = {site.pk: reliability_of(site) for site in sites}
    evidence = _evidence(event.portfolio_id).after(
        delivered=np.array([float(c.delivered_kwh / c.ordered_kwh) for _, c in judged]),
        reliability=np.array([expected[booking.site_id] for booking, _ in judged]),
        dvn=np.array([booking.node_id for booking, _ in judged]),
        vendor=group_numbers([booking.site.vendor for booking, _ in judged]),
    )
    FailureRecord(portfolio_id=event.portfolio_id, evidence=evidence.to_json()).save()


def _offered_kw(event: Event) -> dict[int, float]:
    """The most that each site which could have served had to offer."""
    if event.plan is None:
        return {}
    plan = event.plan.load()
    offers = plan.problem.offers
    rows = np.flatnonzero(plan.considered)
    return {int(offers.site[row]): float(offers.max_kw[row].max()) for row in rows}


def _indices(site: Site, record: TrackRecord) -> dict[str, Any]:
    return {
        "reliability": record.reliability(prior_of(site)),
        "absolute_fairness": record.absolute_fairness(),
        "capacity_fairness": record.capacity_fairness(),
        "requests": record.requests,
    }

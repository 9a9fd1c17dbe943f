"""Keeps each site's reliability and fairness indices in step with the events that settle."""

from collections.abc import Iterable, Sequence, Set
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from aggregator.models import Booking, Event, FailureRecord
from aggregator.planning.causes import CommonCauses, Evidence, group_numbers
from aggregator.planning.indices import TrackRecord
from feids.models import IndexChange, Site, Standing
from timeseries import clock

# Most people let an invitation pass, so an implicit site has to earn any more trust than this.
IMPLICIT_PRIOR = 0.3


class Outcome(NamedTuple):
    """What a site was asked for in an event, and how much of that it delivered."""

    booking: Booking
    ordered_kwh: float
    delivered_kwh: float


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
    event: Event, judged: Sequence[Outcome], excused: Set[int]
) -> dict[int, dict[str, Any]]:
    """Returns the new indices of the sites that were asked.

    An `excused` site has had its turn, but showed nothing of how reliable it is.
    """
    offered_kw = _offered_kw(event)
    outcomes = {each.booking.site_id: each for each in judged if each.ordered_kwh}
    asked = {*(each.booking.site_id for each in judged), *excused}
    sites = Site.objects.filter(pk__in={*offered_kw, *asked}).select_related("standing")
    share_asked = len(asked) / max(len({*offered_kw, *asked}), 1)
    _learn_causes(event, [*outcomes.values()], sites)
    standings, changes = [], {}
    for site in sites:
        record = track_record(site)
        if outcome := outcomes.get(site.pk):
            hours = sum(interval.hours for interval, kw in outcome.booking.owed if kw)
            record = record.asked(
                requested_kw=outcome.ordered_kwh / hours,
                delivered_kw=outcome.delivered_kwh / hours,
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


def _learn_causes(event: Event, judged: Sequence[Outcome], sites: Iterable[Site]) -> None:
    """Against what was expected of each site before this event."""
    if len(judged) < 2:
        return
    expected = {site.pk: reliability_of(site) for site in sites}
    evidence = _evidence(event.portfolio_id).after(
        delivered=np.array([each.delivered_kwh / each.ordered_kwh for each in judged]),
        reliability=np.array([expected[booking.site_id] for booking, *_ in judged]),
        dvn=np.array([booking.node_id for booking, *_ in judged]),
        vendor=group_numbers([booking.site.vendor for booking, *_ in judged]),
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

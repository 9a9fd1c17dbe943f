"""Keeps each site's reliability and fairness indices in step with the events that settle."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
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
    """How much of its order a site delivered.

    With None it has had its turn, but showed nothing of how reliable it is.
    """

    booking: Booking
    delivered_share: float | None

    @property
    def requested_kw(self) -> float:
        hours = sum(interval.hours for interval, kw in self.booking.owed if kw)
        return self.booking.owed.volume_kwh / hours if hours else 0.0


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


def record_performance(event: Event, outcomes: Sequence[Outcome]) -> dict[int, dict[str, Any]]:
    """Returns the new indices of the sites that were asked."""
    offered_kw, asked = _offered_kw(event), {each.booking.site_id: each for each in outcomes}
    sites = Site.objects.filter(pk__in={*offered_kw, *asked}).select_related("standing")
    share_asked = len(asked) / max(len({*offered_kw, *asked}), 1)
    _learn_causes(event, [each for each in outcomes if each.delivered_share is not None], sites)
    standings, changes = [], {}
    for site in sites:
        record, outcome = track_record(site), asked.get(site.pk)
        if outcome and outcome.delivered_share is not None:
            record = record.asked(
                requested_kw=outcome.requested_kw,
                delivered_kw=outcome.requested_kw * outcome.delivered_share,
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
    _save(standings)
    IndexChange.objects.bulk_create(
        IndexChange(
            site_id=site_id,
            event_id=event.pk,
            changed_at=clock.now(),
            requested_kw=asked[site_id].requested_kw,
            delivered_share=asked[site_id].delivered_share,
            **indices,
        )
        for site_id, indices in changes.items()
    )
    return changes


def revise_performance(event: Event, outcomes: Sequence[Outcome]) -> dict[int, dict[str, Any]]:
    """As if these had been the outcomes all along. Returns the indices of the sites that change."""
    shares = {each.booking.site_id: each.delivered_share for each in outcomes}
    counted = IndexChange.objects.filter(event_id=event.pk, site__among=shares)
    wrong = [
        key for key, was in counted.values_list("site", "delivered_share") if was != shares[key]
    ]
    if not wrong:
        return {}
    rows_of = defaultdict(list)
    for row in IndexChange.objects.filter(site__among=wrong):
        rows_of[row.site_id].append(row)
    standings, changes, mended = [], {}, []
    for site in Site.objects.filter(pk__among=wrong).select_related("standing"):
        rows = rows_of[site.pk]
        before = [*_replayed(rows)]
        first = [row.event_id for row in rows].index(event.pk)
        rows[first].delivered_share = shares[site.pk]
        after = [*_replayed(rows)]
        record = track_record(site).recounted(before[-1], after[-1])
        for row, then in zip(rows[first:], after[first:], strict=True):
            row.reliability = then.reliability(prior_of(site))
        mended += rows[first:]
        changes[site.pk] = _indices(site, record)
        standings.append(Standing(site=site, track_record=record.to_json(), **changes[site.pk]))
    _save(standings)
    IndexChange.objects.bulk_update(mended, ["delivered_share", "reliability"], batch_size=500)
    return changes


def _replayed(rows: Sequence[IndexChange]) -> Iterator[TrackRecord]:
    """What a site's deliveries came to after each of its events."""
    record = TrackRecord()
    for row in rows:
        if row.delivered_share is not None:
            power_kw, share = row.requested_kw, row.delivered_share
            record = record.asked(
                requested_kw=power_kw, delivered_kw=share * power_kw, offered_kw=0, share_asked=0
            )
        yield record


def _save(standings: Sequence[Standing]) -> None:
    Standing.objects.bulk_create(
        standings,
        batch_size=2000,
        update_conflicts=True,
        unique_fields=["site"],
        update_fields=[field.name for field in Standing._meta.fields if not field.primary_key],
    )


def _evidence(portfolio_id: int) -> Evidence:
    record = FailureRecord.objects.filter(portfolio=portfolio_id).first()
    return Evidence.from_json(record.evidence) if record else Evidence()


def _learn_causes(event: Event, judged: Sequence[Outcome], sites: Iterable[Site]) -> None:
    """Against what was expected of each site before this event."""
    if len(judged) < 2:
        return
    expected = {site.pk: reliability_of(site) for site in sites}
    evidence = _evidence(event.portfolio_id).after(
        delivered=np.array([each.delivered_share for each in judged]),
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

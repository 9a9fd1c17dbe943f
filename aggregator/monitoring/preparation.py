"""Before an event, each node learns its share of the order and what to expect of its sites."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from functools import partial

import numpy as np

from aggregator.bookings.holds import bookings_and_standby
from aggregator.bookings.locks import lock_sites
from aggregator.bookings.track_record import counted_share, reliability_of
from aggregator.models import Booking, Event
from aggregator.selection.candidates import contracts_for
from aggregator.selection.loading import usual_load_kw
from aggregator.selection.offers import shares_of
from dvn.delivery.corrections import FEWEST_READINGS, correct, jitter_kw
from dvn.membership import nodes_of
from dvn.models import Watch
from feids.forecasts.baselines import settled_baselines
from feids.forecasts.stored import forecast_load_kw
from feids.models import Asset, Site, SiteContract
from feids.models.asset import FEEDERS
from feids.models.asset_meter import meter_id_of
from feids.readings.metered import metered
from feids.readings.metering import metering_of
from grid.documents import Document, Flags, Floats, Ints
from timeseries import clock
from timeseries.baselines.history import direction_of
from timeseries.intervals import HOUR, MINUTE, QUARTER_HOUR, Interval, floor_time
from timeseries.schedule import Schedule

PREPARED_BEFORE = timedelta(minutes=15)
# For a site that the plan booked though it does not relieve the point.
TOKEN_SHARE = 0.001


@dataclass(frozen=True, eq=False)
class Outlook(Document):
    """Of a node's sites. The arrays of power are sites × the event's intervals."""

    site_ids: Ints
    contract_ids: Ints
    share: Floats
    reliability: Floats
    counted: Floats
    is_explicit: Flags
    can_export: Flags
    report_minutes: Ints
    noise_kw: Floats
    baseline_kw: Floats  # NaN where there is none
    usual_kw: Floats  # the corrected forecast
    delay_minutes: Ints = field(default_factory=partial(np.array, 0))
    # The asset that each is settled on, or 0. The figures of power and metering are then its own.
    asset_ids: Ints = field(default_factory=partial(np.array, 0))
    error_kw: Floats = field(default_factory=partial(np.array, 0.0))  # of the baseline, or 0

    def __post_init__(self) -> None:
        # One that was stored by an earlier version lacks these.
        for name in ("asset_ids", "error_kw"):
            object.__setattr__(self, name, np.broadcast_to(getattr(self, name), len(self.site_ids)))

    def rows(self, rows: Sequence[int]) -> "Outlook":
        return Outlook(**{name: values[rows] for name, values in vars(self).items()})


def needs_preparing(event: Event, watches: Sequence[Watch]) -> bool:
    """What was prepared early, for an opt-out, is prepared again when the day's readings are in."""
    due = event.start - PREPARED_BEFORE
    return not watches or min(watch.prepared_at for watch in watches) < due <= clock.now()


def prepare(event: Event, known: Sequence[Watch]) -> None:
    """A site stays with the node that it had at first, whatever regrouping does meanwhile."""
    bookings = {booking.site_id: booking for booking in bookings_and_standby(event)}
    by_site = {contract.site_id: contract for contract in contracts_for(event)}
    by_site |= {site_id: booking.contract for site_id, booking in bookings.items()}
    for held in bookings.values():
        held.contract.settled_on_id = held.settled_on_id
    sites = [contract.site for contract in by_site.values()]
    shares = dict(zip(by_site, shares_of(event, sites), strict=True))
    shares |= {site_id: max(shares[site_id], TOKEN_SHARE) for site_id in bookings}
    contracts = [contract for site_id, contract in by_site.items() if shares[site_id]]
    outlook = _outlook(event, contracts, shares)

    lock_sites(event)
    node_of = nodes_of(event.portfolio, outlook.site_ids.tolist())
    node_of |= {site_id: watch.node_id for watch in known for site_id in watch.outlook["site_ids"]}
    node_of |= {site_id: booking.node_id for site_id, booking in bookings.items()}
    rows_of: dict[int, list[int]] = defaultdict(list, {watch.node_id: [] for watch in known})
    intervals = event.ordered.intervals
    planned_kw, pooled_kw = np.zeros((2, len(contracts), len(intervals)))
    for row, contract in enumerate(contracts):
        rows_of[node_of[contract.site_id]].append(row)
        if booking := bookings.get(contract.site_id):
            planned_kw[row] = outlook.share[row] * np.array(booking.change.means(intervals))
            if booking.is_pooled:
                pooled_kw[row] = booking.standby.means(intervals)
    ordered_kw = np.array(event.ordered.power_kw)
    margin = 1 + (event.plan.summary.get("margin_share", 0) if event.plan else 0)
    planned_kw *= outlook.counted[:, None]
    # A pool gives whatever the other sites leave open.
    pooled_kw *= _ratio(margin * ordered_kw - planned_kw.sum(axis=0), pooled_kw.sum(axis=0)).clip(0)
    planned_kw, pooled_kw = (kw * (not known) for kw in (planned_kw + pooled_kw, pooled_kw))
    firm_share = _ratio(ordered_kw, planned_kw.sum(axis=0))
    # A surplus that the sites' minimums force is not worth restoring; a chosen margin is.
    aimed_share = np.maximum(firm_share, np.minimum(margin * firm_share, 1))

    watches = {watch.node_id: watch for watch in known}
    for node_id, rows in rows_of.items():
        node_kw = planned_kw[rows].sum(axis=0)
        watch = watches.get(node_id) or Watch(
            node_id=node_id,
            event_id=event.pk,
            order=Schedule.of(intervals, node_kw * aimed_share),
            firm=Schedule.of(intervals, node_kw * firm_share),
            pooled=Schedule.of(intervals, pooled_kw[rows].sum(axis=0)).trimmed(),
        )
        watch.outlook, watch.prepared_at = outlook.rows(rows).to_json(), clock.now()
        watch.save()


def _ratio(part_kw: Floats, whole_kw: Floats) -> Floats:
    return np.divide(part_kw, whole_kw, where=whole_kw != 0, out=np.zeros(whole_kw.shape))


def _outlook(event: Event, contracts: list[SiteContract], shares: dict[int, float]) -> Outlook:
    sites, intervals = [contract.site for contract in contracts], event.ordered.intervals
    site_ids, meter_ids = [site.pk for site in sites], [each.meter_id for each in contracts]
    asset_ids = np.array([each.settled_on_id or 0 for each in contracts], np.int64)
    direction = direction_of(event.ordered.power_kw)
    baselines = settled_baselines(event.portfolio, contracts, intervals, direction)
    baseline_kw = np.reshape([each.power_kw for each in baselines], (len(sites), len(intervals)))
    usual_kw, deviation_kw = _corrected_forecast(event, sites)
    # Only whole sites are forecast, so an asset is expected to draw its baseline.
    usual_kw[asset_ids > 0], deviation_kw[asset_ids > 0] = np.nan, 0
    until = floor_time(min(clock.now(), event.start), MINUTE)
    last_hour_kw = metered(meter_ids, Interval(until - HOUR, until).split(MINUTE)).power_kw
    metering = metering_of(meter_ids)
    feeders = Asset.objects.filter(site__in=site_ids, kind__in=FEEDERS, retired_at=None)
    exporters = {
        meter_id
        for site_id, asset_id in feeders.values_list("site", "pk")
        for meter_id in (site_id, meter_id_of(site_id, asset_id))
    }
    exporters |= {site.pk for site in sites if site.kind == Site.Kind.PROSUMER}
    return Outlook(
        site_ids=np.array(site_ids, dtype=np.int64),
        contract_ids=np.array([contract.pk for contract in contracts], dtype=np.int64),
        share=np.array([shares[site_id] for site_id in site_ids]),
        reliability=np.array([reliability_of(site) for site in sites]),
        counted=np.array([counted_share(site) for site in sites]),
        is_explicit=np.array([site.control == Site.Control.EXPLICIT for site in sites], dtype=bool),
        can_export=np.array([key in exporters for key in meter_ids], dtype=bool),
        report_minutes=np.array([metering[key].minutes for key in meter_ids], int),
        delay_minutes=np.array([metering[key].delay // MINUTE for key in meter_ids], int),
        asset_ids=asset_ids,
        noise_kw=np.maximum(deviation_kw, jitter_kw(last_hour_kw)),
        baseline_kw=baseline_kw,
        error_kw=np.nan_to_num([each.error_kw for each in baselines]),
        usual_kw=np.where(np.isnan(usual_kw), baseline_kw, usual_kw),
    )


def _corrected_forecast(event: Event, sites: list[Site]) -> tuple[Floats, Floats]:
    """NaN for a site with too few readings today. Without a forecast, its like days stand in."""
    zone, site_ids = event.portfolio.zone, [site.pk for site in sites]
    midnight = datetime.combine(event.start.astimezone(zone).date(), time(), zone)
    today = Interval(midnight, floor_time(min(clock.now(), event.start), QUARTER_HOUR)).split()
    intervals = [*today, *event.ordered.intervals]
    forecast_kw = forecast_load_kw(site_ids, intervals)
    if lacking := np.flatnonzero(np.isnan(forecast_kw).any(axis=1)).tolist():
        forecast_kw[lacking] = usual_load_kw([sites[row] for row in lacking], intervals)
    metered_kw = metered(site_ids, today).power_kw
    for row, booked in _earlier_bookings(site_ids, midnight, event):
        metered_kw[row, [bool(booked.overlap(quarter)) for quarter in today]] = np.nan
    correction = correct(forecast_kw[:, : len(today)], metered_kw)
    usual_kw = forecast_kw[:, len(today) :] + correction.offset_kw[:, None]
    usual_kw[(~np.isnan(metered_kw)).sum(axis=1) < FEWEST_READINGS] = np.nan
    return usual_kw, correction.deviation_kw


def _earlier_bookings(
    site_ids: list[int], since: datetime, event: Event
) -> Iterator[tuple[int, Interval]]:
    """What a site drew for another event says nothing of its habits."""
    row_of = {site_id: row for row, site_id in enumerate(site_ids)}
    bookings = Booking.objects.filter(site__in=site_ids, end__gt=since, start__lt=event.start)
    for site_id, start, end in bookings.exclude(change=[]).values_list("site", "start", "end"):
        yield row_of[site_id], Interval(start, end)

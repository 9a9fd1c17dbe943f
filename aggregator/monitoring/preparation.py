"""Before an event, each node learns its share of the order and what to expect of its sites."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta

import numpy as np

from aggregator.bookings import bookings_of
from aggregator.loading import usual_load_kw
from aggregator.models import DrTransaction, Event
from aggregator.offers import contracts_for
from aggregator.selection import lock_sites
from aggregator.track_record import counted_share, reliability_of
from dvn.delivery.corrections import FEWEST_READINGS, correct, jitter_kw
from dvn.membership import nodes_of
from dvn.models import Watch
from feids.baselines import site_baselines
from feids.forecasts.stored import forecast_load_kw
from feids.models import Asset, Site, SiteContract
from feids.readings.latest import latest
from feids.readings.metered import metered
from grid.congestion import relief_shares
from grid.documents import Document, Flags, Floats, Ints
from timeseries import clock
from timeseries.intervals import HOUR, MINUTE, QUARTER_HOUR, Interval, floor_time
from timeseries.schedule import Schedule

PREPARED_BEFORE = timedelta(minutes=15)
USUAL_REPORT_MINUTES = 15
# For a site that the plan booked though it does not relieve the point.
TOKEN_SHARE = 0.001
FEEDERS = (Asset.Kind.PV, Asset.Kind.WIND, Asset.Kind.BATTERY)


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

    def rows(self, rows: Sequence[int]) -> "Outlook":
        return Outlook(**{name: values[rows] for name, values in vars(self).items()})


def needs_preparing(event: Event, watches: Sequence[Watch]) -> bool:
    """What was prepared early, for an opt-out, is prepared again when the day's readings are in."""
    due = event.start - PREPARED_BEFORE
    return not watches or min(watch.prepared_at for watch in watches) < due <= clock.now()


def prepare(event: Event, known: Sequence[Watch]) -> None:
    """A site stays with the node that it had at first, whatever regrouping does meanwhile."""
    bookings = {booking.site_id: booking for booking in bookings_of(event)}
    by_site = {contract.site_id: contract for contract in contracts_for(event)}
    by_site |= {site_id: booking.contract for site_id, booking in bookings.items()}
    shares = _shares(event, [contract.site for contract in by_site.values()])
    shares |= {site_id: max(shares[site_id], TOKEN_SHARE) for site_id in bookings}
    contracts = [contract for site_id, contract in by_site.items() if shares[site_id]]
    outlook = _outlook(event, contracts, shares)

    lock_sites(event)
    node_of = nodes_of(event.portfolio, outlook.site_ids.tolist())
    node_of |= {site_id: watch.node_id for watch in known for site_id in watch.outlook["site_ids"]}
    node_of |= {site_id: booking.node_id for site_id, booking in bookings.items()}
    rows_of: dict[int, list[int]] = defaultdict(list, {watch.node_id: [] for watch in known})
    intervals = event.ordered.intervals
    planned_kw = np.zeros((len(contracts), len(intervals)))
    for row, contract in enumerate(contracts):
        rows_of[node_of[contract.site_id]].append(row)
        if booking := bookings.get(contract.site_id):
            planned_kw[row] = outlook.share[row] * np.array(booking.change.means(intervals))
    planned_kw *= outlook.counted[:, None] * (not known)
    total_kw = planned_kw.sum(axis=0)
    firm_share = np.divide(event.ordered.power_kw, total_kw, where=total_kw != 0, out=0 * total_kw)

    watches = {watch.node_id: watch for watch in known}
    for node_id, rows in rows_of.items():
        node_kw = planned_kw[rows].sum(axis=0)
        watch = watches.get(node_id) or Watch(
            node_id=node_id,
            event_id=event.pk,
            order=Schedule.of(intervals, node_kw * np.maximum(firm_share, 1)),
            firm=Schedule.of(intervals, node_kw * firm_share),
        )
        watch.outlook, watch.prepared_at = outlook.rows(rows).to_json(), clock.now()
        watch.save()


def _shares(event: Event, sites: Sequence[Site]) -> dict[int, float]:
    model = event.network.current_version().model if event.network else None
    if model is None or event.element is None or event.element not in model:
        return {site.pk: 1.0 for site in sites}
    indices = (bus.index for bus in model.buses)
    by_bus: dict[int | None, float] = dict(
        zip(indices, relief_shares(model, event.element).tolist(), strict=True)
    )
    return {site.pk: by_bus.get(site.bus, 0.0) for site in sites}


def _outlook(event: Event, contracts: list[SiteContract], shares: dict[int, float]) -> Outlook:
    sites, intervals = [contract.site for contract in contracts], event.ordered.intervals
    site_ids = [site.pk for site in sites]
    baselines = site_baselines(event.portfolio, contracts, intervals)
    baseline_kw = np.reshape([each.power_kw for each in baselines], (len(sites), len(intervals)))
    usual_kw, deviation_kw = _corrected_forecast(event, sites)
    until = floor_time(min(clock.now(), event.start), MINUTE)
    last_hour_kw = metered(site_ids, Interval(until - HOUR, until).split(MINUTE)).power_kw
    minutes = {site_id: last.minutes for site_id, last in latest(site_ids).items()}
    feeders = Asset.objects.filter(site__in=site_ids, kind__in=FEEDERS, retired_at=None)
    exporters = {*feeders.values_list("site", flat=True)}
    exporters |= {site.pk for site in sites if site.kind == Site.Kind.PROSUMER}
    return Outlook(
        site_ids=np.array(site_ids, dtype=np.int64),
        contract_ids=np.array([contract.pk for contract in contracts], dtype=np.int64),
        share=np.array([shares[site_id] for site_id in site_ids]),
        reliability=np.array([reliability_of(site) for site in sites]),
        counted=np.array([counted_share(site) for site in sites]),
        is_explicit=np.array([site.control == Site.Control.EXPLICIT for site in sites], dtype=bool),
        can_export=np.array([site_id in exporters for site_id in site_ids], dtype=bool),
        report_minutes=np.array([minutes.get(key, USUAL_REPORT_MINUTES) for key in site_ids], int),
        noise_kw=np.maximum(deviation_kw, jitter_kw(last_hour_kw)),
        baseline_kw=baseline_kw,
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
    bookings = DrTransaction.objects.filter(site__in=site_ids, end__gt=since, start__lt=event.start)
    for site_id, start, end in bookings.values_list("site", "start", "end"):
        yield row_of[site_id], Interval(start, end)

"""The load on a network during an event: as expected beforehand, and as metered afterwards."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from django.db.models import Count, F
from numpy.typing import ArrayLike

from aggregator.bookings.delivery import Delivery, Floats
from aggregator.models import Booking, Event
from aggregator.planning.reactive import Devices, moved
from feids.forecasts.baselines import site_baselines
from feids.forecasts.stored import forecast_load_kw
from feids.models import Site, SiteContract
from feids.readings.metered import metered
from grid.circuit import Complexes
from grid.loads import Loads
from grid.models import NetworkVersion
from grid.network import Element, Kind, Network
from grid.powerflow import ConvergenceError, run_flow
from grid.store import forecast_loads
from timeseries.baselines import Method
from timeseries.intervals import DAY, Interval

# A site's bus, and the shares of its change that a generator and a battery make.
Place = Sequence[float | None]


def expected_loads(
    version: NetworkVersion, intervals: Sequence[Interval], but: Event | None = None
) -> Loads:
    """With everything that other events have booked, and their rebound."""
    loads = forecast_loads(version, intervals)
    if not version.network.loads_include_sites:
        sites = _sites_on(version)
        loads = _with_sites(version, loads, sites, usual_load_kw(sites, intervals))
    return _with_other_events(version, loads, intervals, but)


def metered_loading_percent(event: Event, delivery: Delivery) -> Floats:
    """The congestion point's loading in each interval, by an AC flow on the readings."""
    intervals, element = delivery.intervals, event.element
    version_id = event.plans.filter(pk=event.plan_id or 0).values("network_version")
    version = NetworkVersion.objects.defer("document").filter(pk__in=version_id).first()
    if version is None or element is None or element not in version.model or not intervals:
        return np.full(len(intervals), np.nan)
    loads = forecast_loads(version, intervals)
    # Time with no readings gave no relief, or a site that fell silent would seem to carry on.
    change_kw = np.nan_to_num(delivery.change_kw) * delivery.coverage
    places = places_of(delivery.bookings)
    if version.network.loads_include_sites:
        loads = moved(loads, change_kva(version.model, loads, places, change_kw, 0 * change_kw))
        loads = _with_other_events(version, loads, intervals, event)
    else:
        sites = _sites_on(version)
        read_kw = metered([site.pk for site in sites], intervals).power_kw
        power_kw = _metered_or_usual_kw(read_kw.copy(), sites, intervals)
        is_proven = ~np.isnan(delivery.baseline_kw)
        booked = {booking.site: row for row, booking in enumerate(delivery.bookings)}
        for site_kw, own_kw, site in zip(power_kw, read_kw, sites, strict=True):
            if (row := booked.get(site)) is None:
                continue
            if delivery.bookings[row].settled_on_id:
                # An asset's baseline is not its site's, and the site's readings hold the change.
                site_kw -= change_kw[row] * ~np.isnan(own_kw).all()
            else:
                np.copyto(site_kw, delivery.baseline_kw[row], where=is_proven[row])
        loads = _with_sites(version, loads, sites, power_kw)
        loads = moved(loads, change_kva(version.model, loads, places, change_kw, 0 * change_kw))
    try:
        return run_flow(version.model, loads).loading_at(element)
    except ConvergenceError:
        return np.full(len(intervals), np.nan)


def usual_load_kw(sites: Sequence[Site], intervals: Sequence[Interval]) -> Floats:
    """Sites × intervals: the forecast, or else the baseline. With neither, a site draws nothing."""
    load_kw = forecast_load_kw([site.pk for site in sites], intervals)
    rows_by_portfolio = defaultdict(list)
    for row in np.flatnonzero(np.isnan(load_kw).any(axis=1)).tolist():
        rows_by_portfolio[sites[row].portfolio_id].append(row)
    for rows in rows_by_portfolio.values():
        default_terms = [
            SiteContract(site=sites[row], baseline_method=Method.MEAN_OF_10) for row in rows
        ]
        results = site_baselines(sites[rows[0]].portfolio, default_terms, intervals)
        baseline_kw = np.nan_to_num([result.power_kw for result in results])
        load_kw[rows] = np.where(np.isnan(load_kw[rows]), baseline_kw, load_kw[rows])
    return load_kw


def _metered_or_usual_kw(
    power_kw: Floats, sites: Sequence[Site], intervals: Sequence[Interval]
) -> Floats:
    # A short gap takes the site's mean over the rest of the event.
    is_silent = np.isnan(power_kw).all(axis=1)
    if is_silent.any():
        whole = [Interval(intervals[0].start, intervals[-1].end)]
        power_kw[is_silent] = usual_load_kw(
            [sites[i] for i in np.flatnonzero(is_silent).tolist()], whole
        )
    return np.where(np.isnan(power_kw), np.nanmean(power_kw, axis=1, keepdims=True), power_kw)


def _sites_on(version: NetworkVersion) -> list[Site]:
    return list(Site.objects.filter(network=version.network_id, retired_at=None))


def _with_sites(
    version: NetworkVersion, loads: Loads, sites: Sequence[Site], power_kw: Floats
) -> Loads:
    model = version.model
    buses = {
        row: site.bus
        for row, site in enumerate(sites)
        if site.network_id == version.network_id
        and site.bus is not None
        and Element(Kind.BUS, site.bus) in model
    }
    if not buses:
        return loads
    return loads.changed(loads.sum_by_bus(model.bus_positions(buses.values()), power_kw[[*buses]]))


def _with_other_events(
    version: NetworkVersion, loads: Loads, intervals: Sequence[Interval], event: Event | None
) -> Loads:
    others = (
        Booking.objects.filter(
            site__network=version.network_id,
            start__lt=intervals[-1].end,
            end__gt=intervals[0].start - DAY / 2,
        )
        .exclude(event__in=[event] if event else [])
        .exclude(start=F("end"))
    )
    # Many sites at a bus are booked alike, so each distinct booking is spread out once.
    alike = others.exclude(change=[]).order_by()
    columns = ("site__bus", "generator_share", "battery_share", "change", "rebound", "end")
    places, change_kw, rebound_kw = [], [], []
    for *place, change, rebound, end, count in alike.values_list(*columns).annotate(Count("pk")):
        places.append(place)
        change_kw.append(count * np.array(change.until(end).means(intervals)))
        rebound_kw.append(count * np.array(rebound.means(intervals)))
    return moved(loads, change_kva(version.model, loads, places, change_kw, rebound_kw))


def places_of(bookings: Sequence[Booking]) -> list[Place]:
    return [(each.site.bus, each.generator_share, each.battery_share) for each in bookings]


def change_kva(
    model: Network,
    loads: Loads,
    places: Sequence[Place],
    change_kw: ArrayLike,
    rebound_kw: ArrayLike,
) -> Complexes:
    """Intervals × buses, from sites × intervals. A site at no bus of the network has no effect."""
    buses, generator_share, battery_share = np.array(places, float).reshape(-1, 3).T
    known = np.isin(buses, [bus.index for bus in model.buses])
    positions = model.bus_positions(buses[known].astype(int))
    devices = Devices(positions, generator_share[known], battery_share[known])
    site_kw = (np.reshape(kw, (len(buses), len(loads)))[known] for kw in (change_kw, rebound_kw))
    return devices.change_kva(loads, *site_kw)

"""Enters the simulated portfolio, as an admin would enter a real one."""

from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
from django.db import connection, transaction

from aggregator.models import CongestionPoint, Dso, DsoContract
from dvn.models import Membership, VirtualNode
from feids.models import Asset, Portfolio, Site, SiteContract
from feids.readings.store import Batch, store_readings
from grid.models import Network
from grid.store import add_version
from gridtender.simulation import world
from gridtender.simulation.feeder import rated_feeder
from gridtender.simulation.forecasts import prepare_forecasts
from gridtender.simulation.prices import PUBLISHED_TIERS
from gridtender.simulation.world import SimulatedSite, Type
from timeseries.intervals import QUARTER_HOUR, Interval, floor_time

PORTFOLIO_NAME = "Simulated portfolio"
HISTORY = timedelta(weeks=3)
NAMES = {
    Type.HOME: "Home",
    Type.PROSUMER: "Solar home",
    Type.BATTERY: "Battery site",
    Type.CAMPUS: "Campus building",
}
FLEXIBLE_ASSETS = {
    Type.HOME: Asset.Kind.HEAT_PUMP,
    Type.PROSUMER: Asset.Kind.BOILER,
    Type.BATTERY: Asset.Kind.BATTERY,
    Type.CAMPUS: Asset.Kind.FLEXIBLE_LOAD,
}


@transaction.atomic
def seed_demo(now: datetime) -> Portfolio:
    portfolio = Portfolio.objects.create(name=PORTFOLIO_NAME, timezone=world.ZONE.key)
    network = Network.objects.create(name="IEEE 33-bus feeder", loads_include_sites=False)
    add_version(network, rated_feeder(), "case33bw, with simulated ratings")
    portfolio.networks.add(network)

    history = Interval(floor_time(now - HISTORY, QUARTER_HOUR), floor_time(now, QUARTER_HOUR))
    dso = Dso.objects.create(portfolio=portfolio, name="Simulated DSO")
    DsoContract.objects.create(
        dso=dso,
        valid_from=history.start.date(),
        readings_wait_minutes=15,
        price_tiers=PUBLISHED_TIERS,
    )
    CongestionPoint.objects.create(
        dso=dso, reference=world.POINT_NAME, network=network, element_index=world.POINT.index
    )

    random = np.random.default_rng(world.PORTFOLIO_SEED)
    nodes = {
        name: VirtualNode.objects.create(portfolio=portfolio, name=name, section=name)
        for name in world.SECTIONS
    }
    sites = []
    for simulated in world.simulated_sites():
        site = _enter_site(simulated, portfolio, network)
        Membership.objects.create(site=site, node=nodes[simulated.section])
        _enter_contract(simulated, site, history.start, random)
        sites.append(site)
    prepare_forecasts(portfolio, history.start, now)
    _enter_history(sites, history, random)
    return portfolio


def _enter_site(simulated: SimulatedSite, portfolio: Portfolio, network: Network) -> Site:
    name = f"{NAMES[simulated.type]} {int(simulated.reference[-3:])}"
    can_feed_in = simulated.type in (Type.PROSUMER, Type.BATTERY)
    site = Site.objects.create(
        portfolio=portfolio,
        customer=portfolio.customers.create(reference=simulated.reference, name=name),
        reference=simulated.reference,
        name=name,
        kind=Site.Kind.PROSUMER if can_feed_in else Site.Kind.CONSUMER,
        installed_kw=round(3 * simulated.mean_kw + simulated.flexible_kw),
        contracted_kw=round(3 * simulated.mean_kw + simulated.flexible_kw),
        network=network,
        bus=simulated.bus,
        latitude=51.0,
        longitude=10.0,
        prior_reliability=0.97,
    )
    site.assets.create(
        reference="main",
        kind=FLEXIBLE_ASSETS[simulated.type],
        rated_kw=simulated.flexible_kw,
        capacity_kwh=3 * simulated.flexible_kw if simulated.type is Type.BATTERY else None,
    )
    if simulated.pv_kwp:
        site.assets.create(
            reference="roof",
            kind=Asset.Kind.PV,
            rated_kw=simulated.pv_kwp,
            tilt_degrees=0,
            azimuth_degrees=180,
        )
    return site


def _enter_contract(
    simulated: SimulatedSite, site: Site, since: datetime, random: np.random.Generator
) -> None:
    SiteContract.objects.create(
        site=site,
        valid_from=since.date(),
        min_kw=round(0.3 * simulated.flexible_kw, 1),
        max_reduction_kw=simulated.flexible_kw,
        max_increase_kw=simulated.flexible_kw,
        price_share=Decimal(int(random.integers(60, 76))) / 100,
    )


def _enter_history(sites: list[Site], history: Interval, random: np.random.Generator) -> None:
    starts = [interval.start for interval in history.split()]
    power_kw = world.with_noise(world.undisturbed_kw(starts), random).round(3)
    store_readings(
        Batch(
            site_id=np.repeat([site.pk for site in sites], len(starts)),
            start=np.tile([int(start.timestamp()) for start in starts], len(sites)),
            minutes=np.full(power_kw.size, 15),
            power_kw=power_kw.ravel(),
        )
    )
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE")

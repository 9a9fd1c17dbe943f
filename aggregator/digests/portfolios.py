"""Keeping a portfolio's digest fresh."""

from collections.abc import Sequence

import numpy as np

from aggregator.digests.grids import grid_outlook
from aggregator.digests.models import PortfolioDigest
from aggregator.digests.nodes import digest_nodes
from aggregator.models import CongestionPoint
from dvn.forecasts.stored import sum_known
from feids.forecasts.flexibility import flexibility_kw
from feids.models import Flag, Portfolio
from feids.readings.metering import metering_of
from timeseries import clock
from timeseries.intervals import DAY, QUARTER_HOUR, Interval, floor_time
from timeseries.schedule import Schedule


def refresh_digest(portfolio: Portfolio) -> PortfolioDigest:
    """The gateways are counted every time, and the day ahead once in each quarter of an hour."""
    now = clock.now()
    known = PortfolioDigest.objects.filter(portfolio=portfolio).first()
    digest = known or PortfolioDigest(portfolio=portfolio)
    sites = portfolio.sites.filter(retired_at=None, customer__retired_at=None)
    site_ids = list(sites.order_by().values_list("pk", flat=True))
    _count_gateways(digest, site_ids)
    if digest.start != (start := floor_time(now, QUARTER_HOUR)):
        quarters = Interval(start, start + DAY).split()
        _sum_flexibility(digest, site_ids, quarters)
        _foresee_congestion(digest, quarters)
        digest_nodes(portfolio)
        digest.start = start
    digest.taken_at = now
    digest.save()
    return digest


def _count_gateways(digest: PortfolioDigest, site_ids: Sequence[int]) -> None:
    flags = Flag.objects.filter(kind=Flag.Kind.SILENT, site__among=site_ids)
    silent = set(flags.values_list("site", flat=True))
    live = {site_id for site_id, metering in metering_of(site_ids).items() if metering.is_live}
    digest.sites, digest.gateways = len(site_ids), len(live | silent)
    digest.silent_gateways = len(silent)


def _sum_flexibility(
    digest: PortfolioDigest, site_ids: Sequence[int], quarters: Sequence[Interval]
) -> None:
    def total(power_kw: np.ndarray) -> Schedule:
        summed_kw = sum_known(power_kw)
        known = np.flatnonzero(np.isfinite(summed_kw)).tolist()
        return Schedule.of([quarters[index] for index in known], summed_kw[known])

    found = flexibility_kw(site_ids, quarters)
    digest.up_kw, digest.down_kw = total(found.up_kw), total(found.down_kw)
    digest.forecast_sites = int(np.isfinite(found.down_kw).any(axis=1).sum())


def _foresee_congestion(digest: PortfolioDigest, quarters: Sequence[Interval]) -> None:
    points = CongestionPoint.objects.filter(dso__portfolio=digest.portfolio, retired_at=None)
    digest.grids = [
        grid_outlook(network, quarters, [*points.filter(network=network)]).to_json()
        for network in digest.portfolio.networks.exclude(versions=None).order_by("name")
    ]

"""Stored sites as the dispatch sees them, and each setpoint's split over its site's assets."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from dvn.dispatch import Problem, Resource, ResourceKind, Unit, dispatch
from dvn.dispatch.problem import MAX_SITE_INTERVALS
from feids.forecasts.quarters import Quarters
from feids.forecasts.stored import site_forecasts
from feids.models import Asset, Setpoint, SiteContract
from feids.readings.forecasts import gateway_forecasts
from feids.readings.latest import latest
from grid.documents import Floats
from timeseries.intervals import Interval
from timeseries.schedule import Schedule

GENERATORS = {Asset.Kind.PV, Asset.Kind.WIND}
# What these do not draw now, they draw later.
SHIFTERS = {Asset.Kind.BOILER, Asset.Kind.HEAT_PUMP, Asset.Kind.EV_CHARGER}
# An older report of stored energy says nothing, and a battery is then taken to be half full.
CHARGE_KNOWN_FOR = timedelta(hours=6)


def resources_of(
    site_ids: Sequence[int], intervals: Sequence[Interval]
) -> dict[int, dict[int, Resource]]:
    """By site, and then by asset. Sites without assets are left out.

    A site that is settled on an asset is paid for no other, so only that one is asked.
    """
    contracts = SiteContract.objects.in_force_on(intervals[0].start.date())
    named = contracts.filter(site__among=site_ids).exclude(settled_on=None)
    settled_on, by_site = dict(named.values_list("site", "settled_on")), defaultdict(list)
    for asset in Asset.objects.filter(site__in=site_ids, retired_at=None, rated_kw__gt=0):
        by_site[asset.site_id].append(asset)

    def having(*kinds: str) -> list[int]:
        return [key for key, assets in by_site.items() if any(a.kind in kinds for a in assets)]

    generation_kw = _generation_kw(having(*GENERATORS), intervals)
    stored_kwh = _stored_kwh(having(Asset.Kind.BATTERY), intervals[0].start)
    return {
        key: {
            a.pk: _resource(a, assets, generation_kw.get(key), stored_kwh.get(key))
            for a in assets
            if settled_on.get(key, a.pk) == a.pk
        }
        for key, assets in by_site.items()
    }


def split_over_assets(setpoints: Sequence[Setpoint], since: datetime) -> None:
    """Fill in each setpoint's `assets` from `since` on. The site's own volume stays as it is."""
    asked = []
    for setpoint in setpoints:
        setpoint.assets = {}
        if ahead := setpoint.change.within(Interval(since, setpoint.end)):
            asked.append((setpoint, ahead))
    if not asked:
        return
    steps = {step for _, ahead in asked for step in ahead.intervals}
    edges = sorted({edge for step in steps for edge in (step.start, step.end)})
    intervals = [Interval(start, end) for start, end in pairwise(edges)]
    resources = resources_of([setpoint.site_id for setpoint, _ in asked], intervals)
    asked = [(setpoint, ahead) for setpoint, ahead in asked if setpoint.site_id in resources]
    at_once = max(MAX_SITE_INTERVALS // len(intervals), 1)
    for first in range(0, len(asked), at_once):
        batch = asked[first : first + at_once]
        units = [
            Unit([*resources[setpoint.site_id].values()], fixed_kw=ahead.sample(intervals))
            for setpoint, ahead in batch
        ]
        rows = iter(dispatch(Problem(units, [step.hours for step in intervals])).resource_kw)
        for setpoint, _ in batch:
            setpoint.assets = steps_by_asset(resources[setpoint.site_id], rows, intervals)


def steps_by_asset(
    asset_ids: Iterable[int], rows: Iterator[Floats], intervals: Sequence[Interval]
) -> dict[str, Any]:
    """Takes one of `rows` for each asset, and leaves out those that do nothing."""
    changes = {key: Schedule.of(intervals, next(rows)).trimmed().merged() for key in asset_ids}
    return {str(key): change.to_json() for key, change in changes.items() if change}


def _resource(
    asset: Asset, at_site: list[Asset], generation_kw: Floats | None, stored_kwh: float | None
) -> Resource:
    rated_kw = min(asset.rated_kw, asset.inverter_kw or math.inf)
    load = Resource(ResourceKind.LOAD, rated_kw, rated_kw, float(asset.cost_per_kwh), asset.on_off)
    if asset.kind in GENERATORS:
        part = asset.rated_kw / sum(each.rated_kw for each in at_site if each.kind in GENERATORS)
        output_kw = np.minimum(part * (0 if generation_kw is None else generation_kw), rated_kw)
        return replace(load, kind=ResourceKind.GENERATOR, down_kw=0, up_kw=output_kw)
    if asset.kind != Asset.Kind.BATTERY:
        return replace(load, shifts=asset.kind in SHIFTERS)
    capacity_kwh = asset.capacity_kwh or 0
    total_kwh = sum(each.capacity_kwh or 0 for each in at_site if each.kind == asset.kind)
    charge = 0.5 if stored_kwh is None or not total_kwh else stored_kwh / total_kwh
    return replace(
        load,
        kind=ResourceKind.BATTERY,
        capacity_kwh=capacity_kwh,
        stored_kwh=charge * capacity_kwh,
        efficiency=asset.efficiency,
    )


def _generation_kw(site_ids: list[int], intervals: Sequence[Interval]) -> dict[int, Floats]:
    """The gateway's own forecast goes before the platform's. With neither, nothing is curtailed."""
    if not site_ids:
        return {}
    quarters = Quarters.around(*intervals)
    said_kw = gateway_forecasts(site_ids, quarters.span).generation_kw
    known_kw = np.where(
        np.isnan(said_kw), site_forecasts(site_ids, quarters).generation_kw, said_kw
    )
    means_kw = np.nan_to_num(quarters.means(known_kw, intervals)).clip(0)
    return dict(zip(site_ids, means_kw, strict=True))


def _stored_kwh(site_ids: list[int], at: datetime) -> dict[int, float | None]:
    return {
        key: last.stored_kwh
        for key, last in (latest(site_ids) if site_ids else {}).items()
        if last.stored_at and at - last.stored_at <= CHARGE_KNOWN_FOR
    }

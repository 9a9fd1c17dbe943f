"""Stored contracts and assets, as the tables that the flexibility forecast takes."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from django.db.models import Q

from feids.consent.limits import PAUSED
from feids.forecasts.quarters import Quarters
from feids.models import Asset, Site, SiteContract
from feids.models.asset import GENERATORS
from feids.readings.latest import Latest
from timeseries.forecasting.flexibility.assets import column
from timeseries.forecasting.flexibility.devices import Devices
from timeseries.forecasting.flexibility.firm import Equipment
from timeseries.forecasting.flexibility.sites import Terms
from timeseries.intervals import MINUTE
from timeseries.weekly import WeeklyWindows, parse_windows, week_minute

Kind = Asset.Kind
HEAT = (Kind.BOILER, Kind.HEAT_PUMP)
# The share of its rating at which a device counts as running, and the hours at its rating that it
# stores if the register gives no capacity.
DEVICES = {Kind.BOILER: (0.5, 4.0), Kind.HEAT_PUMP: (0.25, 4.0), Kind.EV_CHARGER: (0.5, 6.0)}
# A car on one phase draws little more than this, whatever its charger's rating.
SURELY_RUNNING_KW = 2.5


def terms_of(site_ids: Sequence[int], quarters: Quarters) -> Terms:
    """A site gives nothing outside its contract's days and hours, or its customer's."""
    row_of = _rows(site_ids)
    sites = Site.objects.filter(pk__in=site_ids).values_list("pk", "kind", "contracted_kw")
    connections = {site_id: facts for site_id, *facts in sites}
    up_kw, down_kw = np.zeros((2, len(site_ids), len(quarters)))
    asked = Site.objects.filter(~PAUSED, pk__among=site_ids, retired_at=None)
    contracts = SiteContract.objects.filter(site__in=asked, retired_at=None).order_by()
    for site_id, increase_kw, reduction_kw, first, last, zone, *hours in contracts.values_list(
        *("site", "max_increase_kw", "max_reduction_kw", "valid_from", "valid_until"),
        *("site__portfolio__timezone", "windows", "site__wishes__hours"),
    ):
        agreed, wished = (parse_windows(text or "") for text in hours)
        days, is_open = _calendar(quarters, agreed & wished, zone)
        applies = is_open & (first.toordinal() <= days) & (days <= (last or date.max).toordinal())
        up_kw[row_of[site_id], applies] = increase_kw
        down_kw[row_of[site_id], applies] = reduction_kw
    return Terms(*_connections_kw([connections[key] for key in site_ids]), up_kw, down_kw)


def agreed_terms(contracts: Sequence[SiteContract]) -> Terms:
    """As `terms_of`, whatever the contracts' days and hours."""
    sites = [(contract.site.kind, contract.site.contracted_kw) for contract in contracts]
    up_kw, down_kw = np.transpose([(c.max_increase_kw, c.max_reduction_kw) for c in contracts])
    return Terms(*_connections_kw(sites), column(up_kw), column(down_kw))


def equipment_of(
    site_ids: Sequence[int],
    reports: Mapping[int, Latest],
    known_at: datetime | None = None,
    only: Mapping[int, int] | None = None,
) -> Equipment:
    """A site reports one stored energy for all its batteries.

    `only` has, by site, the one asset that counts there.
    """
    row_of = _rows(site_ids)
    assets = Asset.objects.filter(site__in=site_ids, retired_at=None).order_by()
    if only:
        assets = assets.filter(~Q(site__among=only) | Q(pk__among=only.values()))
    listed = list(
        assets.values_list("site", "kind", "rated_kw", "inverter_kw", "capacity_kwh", "efficiency")
    )
    row = np.array([row_of[asset[0]] for asset in listed], int)
    kind = np.array([asset[1] for asset in listed], str)
    figures: np.ndarray = np.array([asset[2:] for asset in listed], float).reshape(-1, 4).T
    rated_kw, inverter_kw, capacity_kwh, efficiency = figures
    power_kw = np.minimum(rated_kw, np.where(inverter_kw > 0, inverter_kw, np.inf))

    def per_site(values: np.ndarray, *kinds: str, how: np.ufunc = np.add) -> np.ndarray:
        chosen = np.isin(kind, kinds) & (rated_kw > 0)
        found = np.full(len(site_ids), np.inf if how is np.minimum else 0.0)
        how.at(found, row[chosen], values[chosen])
        return column(found)

    habits = np.array([DEVICES.get(each, (0, 0)) for each in kind.tolist()], float).reshape(-1, 2)
    least_kw = np.minimum(habits[:, 0] * rated_kw, SURELY_RUNNING_KW)
    device_kwh = np.where(capacity_kwh > 0, capacity_kwh, habits[:, 1] * rated_kw)
    battery_kwh = per_site(capacity_kwh, Kind.BATTERY)
    # Several batteries act as one only if they empty together, at the pace of the slowest.
    hours = per_site(capacity_kwh / np.maximum(power_kw, 1e-9), Kind.BATTERY, how=np.maximum)
    charges = np.array([_charge(reports.get(key), known_at) for key in site_ids])
    return Equipment(
        is_listed=column(np.bincount(row, minlength=len(site_ids))) > 0,
        flexible_kw=per_site(rated_kw, Kind.FLEXIBLE_LOAD),
        generator_kw=per_site(power_kw, *GENERATORS),
        devices=Devices(
            heat_kw=per_site(rated_kw, *HEAT),
            heat_least_kw=per_site(least_kw, *HEAT, how=np.minimum),
            car_kw=per_site(rated_kw, Kind.EV_CHARGER),
            car_least_kw=per_site(least_kw, Kind.EV_CHARGER, how=np.minimum),
        ),
        heat_kwh=per_site(device_kwh, *HEAT),
        car_kwh=per_site(device_kwh, Kind.EV_CHARGER),
        battery_kw=battery_kwh / np.maximum(hours, 1e-9),
        battery_kwh=battery_kwh,
        round_trip_efficiency=per_site(efficiency, Kind.BATTERY, how=np.minimum).clip(max=1),
        stored_kwh=charges[:, :1],
        stored_at=charges[:, 1:],
    )


def hours_at(moment: datetime) -> float:
    """On the axis that stores are reckoned on."""
    return moment.timestamp() / 3600


def _charge(report: Latest | None, known_at: datetime | None) -> tuple[float, float]:
    if report is None or report.stored_at is None or (known_at and report.stored_at > known_at):
        return np.nan, np.nan
    return report.stored_kwh or 0, hours_at(report.stored_at)


def _connections_kw(sites: Sequence[Sequence[Any]]) -> tuple[np.ndarray, np.ndarray]:
    """In and out, from each site's kind and contracted power. Only a prosumer may feed in."""
    contracted_kw = column(np.array([np.inf if kw is None else kw for _, kw in sites]))
    feeds_in = np.array([[kind == Site.Kind.PROSUMER] for kind, _ in sites])
    return contracted_kw, np.where(feeds_in, contracted_kw, 0)


@lru_cache(maxsize=256)
def _calendar(quarters: Quarters, hours: WeeklyWindows, zone: str) -> tuple[np.ndarray, np.ndarray]:
    """Each quarter hour's local day, and whether it begins or ends within the weekly hours."""
    days, edges = _local_times(quarters, zone)
    return days, np.array([first in hours or last in hours for first, last in edges])


@lru_cache(maxsize=16)
def _local_times(quarters: Quarters, timezone: str) -> tuple[np.ndarray, list[list[int]]]:
    """Each quarter hour's day, and its first and last minute of the week."""
    zone, slots = ZoneInfo(timezone), quarters.span.split()
    edges = [[week_minute(at, zone) for at in (slot.start, slot.end - MINUTE)] for slot in slots]
    return np.array([slot.start.astimezone(zone).toordinal() for slot in slots]), edges


def _rows(site_ids: Sequence[int]) -> dict[int, int]:
    return {site_id: row for row, site_id in enumerate(site_ids)}

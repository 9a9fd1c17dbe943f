"""Stored contracts and assets, as the tables that the flexibility forecast takes."""

from collections.abc import Sequence
from datetime import date, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from feids.forecasts.quarters import Quarters
from feids.models import Asset, Site, SiteContract
from feids.models.asset import GENERATORS
from feids.readings.latest import latest
from timeseries.forecasting.flexibility.assets import Assets, Batteries, Generators, UnmeteredLoads
from timeseries.forecasting.flexibility.sites import Terms
from timeseries.intervals import HOUR, MINUTE, Interval
from timeseries.weekly import parse_windows

# A reported charge stands for this long. Beyond it, a battery or a heat store counts as half full.
CHARGE_HOLDS = 3 * HOUR
USUAL_CHARGE = 0.5


def terms_of(site_ids: Sequence[int], quarters: Quarters, event_hours: float) -> Terms:
    """Only a prosumer may feed in. A site gives nothing outside its contract's days and hours."""
    row_of = _rows(site_ids)
    contracted_kw, export_kw = np.zeros((2, len(site_ids)))
    for site_id, kind, limit_kw in Site.objects.filter(pk__in=site_ids).values_list(
        "pk", "kind", "contracted_kw"
    ):
        row = row_of[site_id]
        contracted_kw[row] = np.inf if limit_kw is None else limit_kw
        export_kw[row] = contracted_kw[row] if kind == Site.Kind.PROSUMER else 0

    up_kw, down_kw = np.zeros((2, len(site_ids), len(quarters)))
    contracts = SiteContract.objects.filter(
        site__in=site_ids, retired_at=None, site__available=True, site__retired_at=None
    ).order_by()
    for site_id, increase_kw, reduction_kw, first, last, windows, zone in contracts.values_list(
        *("site", "max_increase_kw", "max_reduction_kw", "valid_from", "valid_until", "windows"),
        "site__portfolio__timezone",
    ):
        days, is_open = _calendar(quarters, windows, zone)
        applies = is_open & (first.toordinal() <= days) & (days <= (last or date.max).toordinal())
        up_kw[row_of[site_id], applies] = increase_kw
        down_kw[row_of[site_id], applies] = reduction_kw
    return Terms(contracted_kw, export_kw, up_kw, down_kw, event_hours=event_hours)


def assets_of(
    site_ids: Sequence[int],
    quarters: Quarters,
    terms: Terms,
    generation_kw: np.ndarray,
    known_at: datetime | None,
) -> list[Assets]:
    row_of, every_site = _rows(site_ids), np.arange(len(site_ids))
    listed = Asset.objects.filter(site__in=site_ids, retired_at=None).exclude(kind__in=GENERATORS)
    assets = list(listed.order_by())
    batteries = [asset for asset in assets if asset.kind == Asset.Kind.BATTERY]
    loads = [asset for asset in assets if asset.kind != Asset.Kind.BATTERY]
    # Where the register lists nothing that could do it, the contract's word is taken.
    unlisted = np.setdiff1d(every_site, [row_of[asset.site_id] for asset in assets])
    promised_kw = np.maximum(terms.most_up_kw, terms.most_down_kw)[unlisted]
    power_kw = np.array([min(b.rated_kw, b.inverter_kw or np.inf) for b in batteries])
    return [
        Generators(every_site, generation_kw),
        UnmeteredLoads(unlisted, promised_kw),
        UnmeteredLoads(
            np.array([row_of[load.site_id] for load in loads], int),
            rated_kw=np.array([load.rated_kw for load in loads]),
            slack_kwh=USUAL_CHARGE * np.array([load.capacity_kwh or np.inf for load in loads]),
            can_start=np.array([load.kind != Asset.Kind.EV_CHARGER for load in loads]),
        ),
        Batteries(
            np.array([row_of[battery.site_id] for battery in batteries], int),
            capacity_kwh=np.array([battery.capacity_kwh for battery in batteries]),
            charge_kw=power_kw,
            discharge_kw=power_kw,
            state_of_charge=_charge(batteries, quarters, known_at),
            one_way_efficiency=np.sqrt([battery.efficiency for battery in batteries]),
        ),
    ]


def _charge(
    batteries: Sequence[Asset], quarters: Quarters, known_at: datetime | None
) -> np.ndarray:
    """Batteries × quarter hours. A site reports one stored energy for all its batteries."""
    capacity_kwh = dict.fromkeys((battery.site_id for battery in batteries), 0.0)
    for battery in batteries:
        capacity_kwh[battery.site_id] += battery.capacity_kwh or 0
    reports = latest(list(capacity_kwh))
    charge = np.full((len(batteries), len(quarters)), USUAL_CHARGE)
    for row, battery in enumerate(batteries):
        report = reports.get(battery.site_id)
        if not (report and report.stored_at and battery.capacity_kwh):
            continue
        if known_at is None or report.stored_at <= known_at:
            holds = quarters.touched_by(Interval(report.stored_at, report.stored_at + CHARGE_HOLDS))
            charge[row, holds] = min((report.stored_kwh or 0) / capacity_kwh[battery.site_id], 1)
    return charge


@lru_cache(maxsize=256)
def _calendar(quarters: Quarters, windows: str, timezone: str) -> tuple[np.ndarray, np.ndarray]:
    """Each quarter hour's local day, and whether it begins or ends within the weekly windows."""
    zone, weekly, slots = ZoneInfo(timezone), parse_windows(windows), quarters.span.split()
    is_open = [
        weekly.covers(Interval(slot.start, slot.start + MINUTE), zone)
        or weekly.covers(Interval(slot.end - MINUTE, slot.end), zone)
        for slot in slots
    ]
    return np.array([slot.start.astimezone(zone).toordinal() for slot in slots]), np.array(is_open)


def _rows(site_ids: Sequence[int]) -> dict[int, int]:
    return {site_id: row for row, site_id in enumerate(site_ids)}

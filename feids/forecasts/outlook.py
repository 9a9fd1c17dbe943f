"""Gathers what is known of stored sites: their equipment, their load and their gateways' word."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from feids.forecasts.equipment import equipment_of
from feids.forecasts.past import DAY_QUARTERS, Past
from feids.forecasts.quarters import Quarters
from feids.forecasts.stored import Forecasts
from feids.models import Portfolio, Site
from feids.readings.forecasts import GatewayForecasts, gateway_forecasts
from feids.readings.latest import Latest
from timeseries.forecasting.flexibility.firm import Equipment, Outlook, Statement
from timeseries.forecasting.flexibility.like_days import UNSEEN_SPREAD, Band, quantile_kw
from timeseries.forecasting.flexibility.sites import Terms
from timeseries.forecasting.results import Fallback
from timeseries.intervals import HOUR

# The portfolio's typical day stands in for such a site, and says nothing of what it can do.
NEVER_MEASURED = {Fallback.NEW_SITE, Fallback.SILENT_METER}
# Fewer quarter hours than this do not show how low a site's load goes.
LEAST_QUARTERS = 3 * DAY_QUARTERS // 4
DARK_FROM_HOUR, DARK_UNTIL_HOUR = 21, 5


def forecast_outlook(
    site_ids: Sequence[int],
    load: Forecasts,
    terms: Terms,
    reports: Mapping[int, Latest],
    past: Past,
    known_at: datetime | None = None,
    only: Mapping[int, int] | None = None,
) -> Outlook:
    """The load is NaN where neither the platform nor the gateway forecasts it."""
    said = _said_by_gateways(past.meter_ids, load.quarters, known_at)
    equipment = equipment_of(site_ids, reports, known_at, only)
    generation_kw = np.where(np.isnan(said.generation_kw), load.generation_kw, said.generation_kw)
    is_measured = np.array([[_is_measured(each)] for each in load.fallbacks])
    p10_kw, p50_kw, p90_kw = np.where(is_measured, [load.p10_kw, load.p50_kw, load.p90_kw], np.nan)
    # A gateway may know of a holiday, so it widens the platform's band, but never narrows it.
    own_kw = said.load_kw - np.nan_to_num(generation_kw)
    band = Band(np.fmin(p10_kw, own_kw), p50_kw, np.fmax(p90_kw, own_kw))
    issued_at = said.issued_at / 3600
    return Outlook(
        terms,
        equipment,
        band.otherwise(Band.around(own_kw, UNSEEN_SPREAD)),
        base_loads_kw(site_ids, equipment, past),
        generation_kw,
        up=Statement(said.up_kw, said.up_kwh, issued_at),
        down=Statement(said.down_kw, said.down_kwh, issued_at),
    )


def with_history(outlook: Outlook, past: Past, portfolio: Portfolio, quarters: Quarters) -> Outlook:
    """Fills in what no forecast gives from like days; with none, from the site's last days."""
    load = outlook.load
    rows = np.flatnonzero(past.has_readings & ~load.is_known.all(axis=1))
    like = Band.of_days(past.like_days(rows, portfolio, quarters).usual_kw())
    load = load.otherwise(_spread_out(like, rows, load))

    # Nothing says that a Sunday is like a Friday, but the load that never stops will be there.
    rows = np.flatnonzero(past.has_readings & ~load.is_known.all(axis=1))
    recent_kw = _if_enough(past.recent_kw(rows)[0])
    lowest_kw, highest_kw = (quantile_kw(recent_kw, share)[:, None] for share in (0.05, 0.95))
    low_kw = Band.around(lowest_kw, UNSEEN_SPREAD).p10_kw
    load = load.otherwise(_spread_out(Band(low_kw, lowest_kw, highest_kw), rows, load))

    generator_kw, generation_kw = outlook.equipment.generator_kw, outlook.generation_kw
    lacks = (generator_kw > 0) & np.isnan(generation_kw)
    rows = np.flatnonzero(past.has_readings & lacks.any(axis=1))
    metered = Band.of_days(past.like_days(rows, portfolio, quarters, "generation_kw").usual_kw())
    # Without a meter of its own, a plant surely gives what its site feeds in on a dull day.
    low_kw = np.fmax(_spread_out(metered, rows, load).p10_kw, -load.p90_kw).clip(0, generator_kw)
    return replace(outlook, load=load, generation_kw=np.where(lacks, low_kw, generation_kw))


def base_loads_kw(site_ids: Sequence[int], equipment: Equipment, past: Past) -> np.ndarray:
    """A column, NaN for sites without devices or history. Beside PV, only the night shows it."""
    rows = np.flatnonzero(past.has_readings & (equipment.devices.rated_kw[:, 0] > 0))
    recent_kw, quarters = past.recent_kw(rows)
    recent_kw = _if_enough(recent_kw)
    if len(sunny := np.flatnonzero(equipment.generator_kw[rows, 0] > 0)):
        is_dark = _is_dark([site_ids[row] for row in rows[sunny]], quarters[sunny])
        recent_kw[sunny] = np.where(is_dark, recent_kw[sunny], np.nan)
    base_kw = np.full((len(site_ids), 1), np.nan)
    base_kw[rows] = equipment.devices.of(rows).base_kw(recent_kw)
    base_kw[past.is_of_asset] = 0
    return base_kw


def _is_dark(site_ids: Sequence[int], quarters: np.ndarray) -> np.ndarray:
    sites = Site.objects.filter(pk__in=site_ids).order_by()
    zones = dict(sites.values_list("pk", "portfolio__timezone"))
    offsets = [
        datetime.fromtimestamp(900 * last, ZoneInfo(zones[key])).utcoffset()
        for key, last in zip(site_ids, quarters[:, -1].tolist(), strict=True)
    ]
    hour = (quarters / 4 + np.array([[(offset or 0 * HOUR) / HOUR] for offset in offsets])) % 24
    return (hour >= DARK_FROM_HOUR) | (hour < DARK_UNTIL_HOUR)


def _if_enough(power_kw: np.ndarray) -> np.ndarray:
    has_enough = np.isfinite(power_kw).sum(axis=1, keepdims=True) >= LEAST_QUARTERS
    return np.where(has_enough, power_kw, np.nan)


def _spread_out(part: Band, rows: np.ndarray, whole: Band) -> Band:
    """In the shape of `whole`, with NaN in the other rows."""
    quantiles_kw = np.full((3, *whole.p50_kw.shape), np.nan)
    quantiles_kw[:, rows] = [*vars(part).values()]
    return Band(*quantiles_kw)


def _is_measured(fallbacks: Collection[str]) -> bool:
    return not (NEVER_MEASURED.issubset(fallbacks) or Fallback.STUCK_METER in fallbacks)


def _said_by_gateways(
    site_ids: Sequence[int], quarters: Quarters, known_at: datetime | None
) -> GatewayForecasts:
    said = gateway_forecasts(site_ids, quarters.span)
    if known_at is None:
        return said
    is_later = said.issued_at > known_at.timestamp()
    return GatewayForecasts(*(np.where(is_later, np.nan, each) for each in vars(said).values()))

"""How far stored sites can move their load.

It is worked out when asked, so that a gateway's forecast, a battery's charge and a changed
contract all count at once.
"""

from collections.abc import Collection, Sequence
from datetime import datetime

import numpy as np

from feids.forecasts.equipment import assets_of, terms_of
from feids.forecasts.quarters import Quarters
from feids.forecasts.stored import Forecasts, site_forecasts
from feids.models import GatewayForecast
from feids.readings.forecasts import GatewayForecasts, gateway_forecasts
from timeseries.forecasting.flexibility.sites import Flexibility, forecast_flexibility
from timeseries.forecasting.results import Fallback, LoadForecast
from timeseries.intervals import Interval

SITES_AT_ONCE = 2000
# The portfolio's typical day stands in for such a site, and says nothing of what it can do.
NEVER_MEASURED = {Fallback.NEW_SITE, Fallback.SILENT_METER}


def flexibility_kw(
    site_ids: Sequence[int],
    intervals: Sequence[Interval],
    known_at: datetime | None = None,
    *,
    event_hours: float = 1,
) -> Flexibility:
    """What each site can hold throughout each interval, in an event of `event_hours`.

    Both directions are positive, and within the contract. They are NaN where neither the platform
    nor the gateway has a forecast. With `known_at`, later forecasts are left out.
    """
    distinct, order = np.unique(np.array(site_ids, int), return_inverse=True)
    site_ids = distinct.tolist()
    up_kw, down_kw = np.empty((2, len(site_ids), len(intervals)))
    for first in range(0, len(site_ids) if intervals else 0, SITES_AT_ONCE):
        rows, quarters = slice(first, first + SITES_AT_ONCE), Quarters.around(*intervals)
        load = site_forecasts(site_ids[rows], quarters, known_at)
        found = flexibility_under(site_ids[rows], load, known_at, event_hours)
        up_kw[rows] = quarters.least(found.up_kw, intervals)
        down_kw[rows] = quarters.least(found.down_kw, intervals)
    return Flexibility(up_kw[order], down_kw[order])


def flexibility_under(
    site_ids: Sequence[int],
    load: Forecasts,
    known_at: datetime | None = None,
    event_hours: float = 1,
) -> Flexibility:
    """By the quarter hour, if the sites' load is as given."""
    quarters = load.quarters
    said = _said_by_gateways(site_ids, quarters, known_at)
    terms = terms_of(site_ids, quarters, event_hours)
    generation_kw = np.where(np.isnan(said.generation_kw), load.generation_kw, said.generation_kw)
    assets = assets_of(site_ids, quarters, terms, generation_kw, known_at)
    is_measured = np.array([[_is_measured(each)] for each in load.fallbacks])
    p10_kw, p50_kw, p90_kw = np.where(is_measured, [load.p10_kw, load.p50_kw, load.p90_kw], np.nan)
    # Those of the PV forecast are stored among the load's.
    fallbacks = tuple(
        frozenset(kind for kind in Fallback if kind in each) for each in load.fallbacks
    )
    found = forecast_flexibility(
        LoadForecast(quarters.span.start, 15, p10_kw, p50_kw, p90_kw, fallbacks),
        terms,
        assets,
        reported=Flexibility(said.up_kw, said.down_kw),
    )
    return Flexibility(
        np.where(np.isnan(p50_kw) & np.isnan(said.up_kw), np.nan, found.up_kw),
        np.where(np.isnan(p50_kw) & np.isnan(said.down_kw), np.nan, found.down_kw),
    )


def _is_measured(fallbacks: Collection[str]) -> bool:
    return not (NEVER_MEASURED.issubset(fallbacks) or Fallback.STUCK_METER in fallbacks)


def _said_by_gateways(
    site_ids: Sequence[int], quarters: Quarters, known_at: datetime | None
) -> GatewayForecasts:
    span = quarters.span
    said = gateway_forecasts(site_ids, span)
    if known_at:
        later = GatewayForecast.objects.filter(
            site__in=site_ids, start__gte=span.start, start__lt=span.end, issued_at__gt=known_at
        )
        row_of = {site_id: row for row, site_id in enumerate(site_ids)}
        for site_id, start in later.values_list("site", "start"):
            for values_kw in vars(said).values():
                values_kw[row_of[site_id], quarters.column(start)] = np.nan
    return said

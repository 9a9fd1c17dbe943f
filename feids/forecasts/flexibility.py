"""How far stored sites can move their load.

It is worked out when asked, so that a gateway's forecast, a battery's charge and a changed
contract all count at once.
"""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from feids.forecasts.equipment import hours_at, terms_of
from feids.forecasts.outlook import forecast_outlook
from feids.forecasts.past import Past
from feids.forecasts.quarters import Quarters
from feids.forecasts.stored import Forecasts, site_forecasts
from feids.readings.latest import latest
from timeseries import clock
from timeseries.forecasting.flexibility.firm import Statement, firm_offer
from timeseries.forecasting.flexibility.sites import Flexibility
from timeseries.intervals import Interval

SITES_AT_ONCE = 2000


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
    quarters, reports = load.quarters, latest(site_ids)
    past = Past(site_ids, reports, known_at or clock.now())
    terms = terms_of(site_ids, quarters)
    outlook = forecast_outlook(site_ids, load, terms, reports, past, known_at)
    starts = hours_at(quarters.span.start) + np.arange(len(quarters)) / 4

    def held_kw(said: Statement, *, increase: bool) -> np.ndarray:
        firm = firm_offer(
            outlook,
            event_hours,
            lambda stores: stores.unused_kwh(starts),
            said.energy_kwh,
            increase=increase,
        )
        is_known = outlook.load.is_known | np.isfinite(said.power_kw)
        return np.where(is_known, firm.held_kw(event_hours), np.nan)

    return Flexibility(held_kw(outlook.up, increase=True), held_kw(outlook.down, increase=False))

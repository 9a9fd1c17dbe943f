"""Baselines by each site's contract. One of the methods takes the stored forecast."""

from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta

import numpy as np

from feids.forecasts.stored import forecast_load_kw
from feids.models import Portfolio, Site, SiteContract
from feids.readings.baselines import actual_load_kw, days_of, events_of, site_histories, with_agreed
from timeseries import clock
from timeseries.baselines import Accuracy, Baseline, Method, accuracy, baseline, by_method
from timeseries.intervals import DAY, HOUR, QUARTER_HOUR, Interval

TRIAL_DAYS = 30
# A trial event's forecast is the one known this long before its start.
TRIAL_NOTICE = 2 * HOUR


def site_baselines(
    portfolio: Portfolio, contracts: Sequence[SiteContract], intervals: Sequence[Interval]
) -> list[Baseline]:
    """By each contract as it reads now, and with the latest forecasts."""
    site_ids = [contract.site_id for contract in contracts]
    methods = [Method(contract.baseline_method) for contract in contracts]
    forecast_kw = np.full((len(contracts), len(intervals)), np.nan)
    if Method.FORECAST in methods:
        forecast_kw = forecast_load_kw(site_ids, intervals)
    histories = site_histories(portfolio, site_ids, intervals)
    return [
        baseline(method, with_agreed(history, contract.nominated_kw, forecast))
        for method, history, contract, forecast in zip(
            methods, histories, contracts, forecast_kw, strict=True
        )
    ]


def baseline_errors(
    site: Site, nominated_kw: float | None, starts_at: time, length: timedelta
) -> dict[Method, Accuracy | None]:
    """How each method would have done on the latest days on which the site had no event."""
    zone, now = site.portfolio.zone, clock.now()
    span = Interval(now - (TRIAL_DAYS + 1) * DAY, now)
    event_days = days_of(events_of([site.pk], span)[site.pk], zone)
    shape = (TRIAL_DAYS, length // QUARTER_HOUR)
    actual_kw, estimates_kw = np.full(shape, np.nan), np.full((len(Method), *shape), np.nan)
    for row in range(TRIAL_DAYS):
        day = now.astimezone(zone).date() - (row + 1) * DAY
        start = datetime.combine(day, starts_at, zone).astimezone(UTC)
        window = Interval(start, start + length)
        if days_of([window], zone) & event_days:
            continue
        actual_kw[row] = actual_load_kw([site.pk], intervals := window.split())[0]
        if np.isnan(actual_kw[row]).any():
            continue
        forecast_kw = forecast_load_kw([site.pk], intervals, start - TRIAL_NOTICE)[0]
        (history,) = site_histories(site.portfolio, [site.pk], intervals)
        for index, method in enumerate(Method):
            if result := by_method(method, with_agreed(history, nominated_kw, forecast_kw)):
                estimates_kw[index, row] = result.power_kw
    return {m: accuracy(kw, actual_kw) for m, kw in zip(Method, estimates_kw, strict=True)}

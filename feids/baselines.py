"""Baselines for stored sites, from their readings."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import holidays
import numpy as np

from feids.models import Portfolio, Setpoint, SiteContract
from feids.readings.metered import metered
from timeseries.baselines import Baseline, History, Method, baseline
from timeseries.intervals import DAY, HOUR, QUARTER_HOUR, Interval

LOOK_BACK_DAYS = 45
LEAST_COVERAGE = 0.9


def site_baselines(
    portfolio: Portfolio, contracts: Sequence[SiteContract], intervals: Sequence[Interval]
) -> list[Baseline]:
    start, zone = intervals[0].start, portfolio.zone
    today = start.astimezone(zone).date()
    days = [today, *_like_days(today, portfolio.country)]
    lead_in = Interval(start - 4 * HOUR, start - HOUR)
    just_before = Interval(start - QUARTER_HOUR, start)
    slots = [
        _earlier(slot, today - day, zone)
        for day in days
        for slot in (just_before, lead_in, *intervals)
    ]
    site_ids = [contract.site_id for contract in contracts]
    meter = metered(site_ids, slots)
    power_kw = meter.power_kw.reshape(len(site_ids), len(days), len(intervals) + 2)
    is_covered = meter.coverage.reshape(power_kw.shape) >= LEAST_COVERAGE
    is_covered[:, 0, 0] = True  # The last minutes before an event may still be on their way.
    power_kw = np.where(is_covered, power_kw, np.nan)
    events = _events_of(site_ids, Interval(start - (LOOK_BACK_DAYS + 1) * DAY, start))

    baselines = []
    for contract, site_kw in zip(contracts, power_kw, strict=True):
        busy = events[contract.site_id]
        busy_days = {event.start.astimezone(zone).date() for event in busy}
        site_kw[1:][[day in busy_days for day in days[1:]]] = np.nan
        for column, slot in enumerate((just_before, lead_in)):
            if any(event.overlap(slot) for event in busy):
                site_kw[0, column] = np.nan
        history = History(
            days=days[1:],
            window_kw=site_kw[1:, 2:],
            lead_in_kw=site_kw[1:, 1],
            lead_in_today_kw=site_kw[0, 1],
            just_before_kw=site_kw[0, 0],
            nominated_kw=np.nan if contract.nominated_kw is None else contract.nominated_kw,
        )
        baselines.append(baseline(Method(contract.baseline_method), history))
    return baselines


def _like_days(today: date, country: str) -> list[date]:
    is_known = country in holidays.list_supported_countries()
    days_off = holidays.country_holidays(country) if is_known else {}

    def is_working(day: date) -> bool:
        return day.weekday() < 5 and day not in days_off

    earlier = (today - ago * DAY for ago in range(1, LOOK_BACK_DAYS + 1))
    return [day for day in earlier if is_working(day) == is_working(today)]


def _earlier(slot: Interval, ago: timedelta, zone: ZoneInfo) -> Interval:
    """At the same time on the local clock, which is what people's habits follow."""
    start = slot.start.astimezone(zone) - ago if ago else slot.start
    moved = Interval(start, start)
    return Interval(moved.start, moved.start + slot.duration)


def _events_of(site_ids: Sequence[int], span: Interval) -> dict[int, list[Interval]]:
    setpoints = Setpoint.objects.filter(site__in=site_ids, end__gt=span.start, start__lt=span.end)
    events = defaultdict(list)
    for site_id, start, end, cancelled_at in setpoints.values_list(
        "site", "start", "end", "cancelled_at"
    ):
        if cancelled_at is None or cancelled_at > start:
            events[site_id].append(Interval(start, min(end, cancelled_at or end)))
    return events

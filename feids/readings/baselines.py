"""What stored sites' baselines are worked out from: their like days, without their events."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, date, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from django.db.models import F

from feids.models import Portfolio, Setpoint
from feids.readings.metered import metered
from timeseries.baselines.history import History
from timeseries.baselines.methods import LOOK_BACK_DAYS
from timeseries.baselines.statistics import Floats
from timeseries.intervals import DAY, HOUR, MINUTE, QUARTER_HOUR, Interval
from timeseries.zones import holidays_of, is_day_off

LEAST_COVERAGE = 0.9


def site_history(
    portfolio: Portfolio,
    site_ids: Sequence[int],
    intervals: Sequence[Interval],
    meter_ids: Sequence[int] = (),
) -> History:
    """What the meters and the diary say. The caller fills in what was nominated or forecast.

    By default the meters are the sites' own.
    """
    start, zone, country = intervals[0].start, portfolio.zone, portfolio.holiday_country
    today = start.astimezone(zone).date()
    days = _like_days(today, country)
    before = (Interval(start - 4 * HOUR, start - HOUR), Interval(start - QUARTER_HOUR, start))
    slots = [earlier(slot, today - day, zone) for day in days for slot in (*before, *intervals)]
    meter = metered(meter_ids or site_ids, slots)
    power_kw = meter.power_kw.reshape(len(site_ids), len(days), len(intervals) + 2)
    is_covered = meter.coverage.reshape(power_kw.shape) >= LEAST_COVERAGE
    is_covered[:, 0, 1] = True  # The last minutes before an event may still be on their way.
    power_kw = np.where(is_covered, power_kw, np.nan)

    events = events_of(site_ids, Interval(start - (LOOK_BACK_DAYS + 1) * DAY, start))
    past_midnight = (intervals[-1].end - MINUTE).astimezone(zone).date() - today
    had_event = np.zeros(power_kw.shape[:2], bool)
    for row, site_id in enumerate(site_ids):
        if busy := events.get(site_id):
            barred = {day - ago for day in days_of(busy, zone) for ago in (0 * DAY, past_midnight)}
            had_event[row] = [day in barred for day in days]
            for column, slot in enumerate(before):
                if any(event.overlap(slot) for event in busy):
                    power_kw[row, 0, column] = np.nan
    return History(
        days,
        is_holiday=np.array([day in holidays_of(country, day.year) for day in days]),
        hours=np.array([interval.hours for interval in intervals]),
        window_kw=power_kw[..., 2:],
        lead_in_kw=power_kw[..., 0],
        just_before_kw=power_kw[..., 1],
        had_event=had_event,
        nominated_kw=np.full(len(site_ids), np.nan),
        forecast_kw=np.full(power_kw[..., 2:].shape, np.nan),
    )


def actual_load_kw(site_ids: Sequence[int], intervals: Sequence[Interval]) -> Floats:
    meter = metered(site_ids, intervals)
    return np.where(meter.coverage >= LEAST_COVERAGE, meter.power_kw, np.nan)


@lru_cache(maxsize=256)
def _like_days(today: date, country: str) -> list[date]:
    """The day itself; then earlier weekdays for a working day, or else earlier days off."""
    days = [today - ago * DAY for ago in range(LOOK_BACK_DAYS + 1)]
    if is_day_off(today, country):
        return [day for day in days if is_day_off(day, country)]
    return [day for day in days if day.weekday() < 5]


def earlier(slot: Interval, ago: timedelta, zone: ZoneInfo) -> Interval:
    """At the same time on the local clock, which is what people's habits follow."""
    start = (slot.start.astimezone(zone) - ago).astimezone(UTC) if ago else slot.start
    return Interval(start, start + slot.duration)


def days_of(spans: Sequence[Interval], zone: ZoneInfo) -> set[date]:
    moments = (moment for span in spans for moment in (span.start, span.end - MINUTE))
    return {moment.astimezone(zone).date() for moment in moments}


def events_of(site_ids: Sequence[int], span: Interval) -> dict[int, list[Interval]]:
    """Without those that were cancelled, or opted out of, before they began."""
    setpoints = Setpoint.objects.filter(
        site__among=site_ids, end__gt=span.start, start__lt=span.end
    )
    setpoints = setpoints.exclude(opt=Setpoint.Opt.OUT, opted_at__lt=F("start"))
    events = defaultdict(list)
    for site_id, start, end, cancelled_at in setpoints.values_list(
        "site", "start", "end", "cancelled_at"
    ):
        if cancelled_at is None or cancelled_at > start:
            events[site_id].append(Interval(start, min(end, cancelled_at or end)))
    return events

"""What stored sites' baselines are worked out from: their like days, without their events."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, timedelta
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from django.db.models import F

from feids.models import Portfolio, Setpoint
from feids.readings.metered import metered
from timeseries.baselines import (
    Floats,
    History,
    Verdict,
)
from timeseries.intervals import DAY, HOUR, MINUTE, QUARTER_HOUR, Interval

LOOK_BACK_DAYS = 45
LEAST_COVERAGE = 0.9


def with_agreed(history: History, nominated_kw: float | None, forecast_kw: Any) -> History:
    return replace(
        history,
        nominated_kw=np.nan if nominated_kw is None else nominated_kw,
        forecast_kw=np.array(forecast_kw, float),
    )


def site_histories(
    portfolio: Portfolio, site_ids: Sequence[int], intervals: Sequence[Interval]
) -> list[History]:
    start, zone = intervals[0].start, portfolio.zone
    today = start.astimezone(zone).date()
    days, holidays = _like_days(today, portfolio.holiday_country)
    lead_in = Interval(start - 4 * HOUR, start - HOUR)
    just_before = Interval(start - QUARTER_HOUR, start)
    slots = [
        _earlier(slot, today - day, zone)
        for day in (today, *days)
        for slot in (lead_in, just_before, *intervals)
    ]
    meter = metered(site_ids, slots)
    power_kw = meter.power_kw.reshape(len(site_ids), len(days) + 1, len(intervals) + 2)
    is_covered = meter.coverage.reshape(power_kw.shape) >= LEAST_COVERAGE
    is_covered[:, 0, 1] = True  # The last minutes before an event may still be on their way.
    power_kw = np.where(is_covered, power_kw, np.nan)
    events = events_of(site_ids, Interval(start - (LOOK_BACK_DAYS + 1) * DAY, start))
    past_midnight = (intervals[-1].end - MINUTE).astimezone(zone).date() - today

    histories = []
    for site_id, site_kw in zip(site_ids, power_kw, strict=True):
        busy = events[site_id]
        event_days = {day - ago for day in days_of(busy, zone) for ago in (0 * DAY, past_midnight)}
        for column, slot in enumerate((lead_in, just_before)):
            if any(event.overlap(slot) for event in busy):
                site_kw[0, column] = np.nan
        barred = dict.fromkeys(event_days, Verdict.EVENT) | dict.fromkeys(holidays, Verdict.HOLIDAY)
        histories.append(
            History(days, site_kw[1:, 2:], site_kw[1:, :2], site_kw[0, 0], site_kw[0, 1], barred)
        )
    return histories


def actual_load_kw(site_ids: Sequence[int], intervals: Sequence[Interval]) -> Floats:
    meter = metered(site_ids, intervals)
    return np.where(meter.coverage >= LEAST_COVERAGE, meter.power_kw, np.nan)


def is_day_off(day: date, country: str) -> bool:
    return day.weekday() >= 5 or day in _holidays(country, day.year)


@lru_cache(maxsize=256)
def _holidays(country: str, year: int) -> frozenset[date]:
    import holidays

    return frozenset(holidays.country_holidays(country, years=year) if country else ())


@lru_cache(maxsize=256)
def _like_days(today: date, country: str) -> tuple[list[date], set[date]]:
    """Earlier weekdays for a working day, and the holidays among them; else earlier days off."""
    earlier = [today - ago * DAY for ago in range(1, LOOK_BACK_DAYS + 1)]
    if is_day_off(today, country):
        return [day for day in earlier if is_day_off(day, country)], set()
    weekdays = [day for day in earlier if day.weekday() < 5]
    return weekdays, {day for day in weekdays if is_day_off(day, country)}


def _earlier(slot: Interval, ago: timedelta, zone: ZoneInfo) -> Interval:
    """At the same time on the local clock, which is what people's habits follow."""
    start = (slot.start.astimezone(zone) - ago).astimezone(UTC) if ago else slot.start
    return Interval(start, start + slot.duration)


def days_of(spans: Sequence[Interval], zone: ZoneInfo) -> set[date]:
    moments = (moment for span in spans for moment in (span.start, span.end - MINUTE))
    return {moment.astimezone(zone).date() for moment in moments}


def events_of(site_ids: Sequence[int], span: Interval) -> dict[int, list[Interval]]:
    """Without those that were cancelled, or opted out of, before they began."""
    setpoints = Setpoint.objects.filter(site__in=site_ids, end__gt=span.start, start__lt=span.end)
    setpoints = setpoints.exclude(opt=Setpoint.Opt.OUT, opted_at__lt=F("start"))
    events = defaultdict(list)
    for site_id, start, end, cancelled_at in setpoints.values_list(
        "site", "start", "end", "cancelled_at"
    ):
        if cancelled_at is None or cancelled_at > start:
            events[site_id].append(Interval(start, min(end, cancelled_at or end)))
    return events

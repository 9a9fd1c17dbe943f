"""When a site's contract and its customer let us call on it, and what stands in the way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo

from aggregator.planning import Reason
from feids.consent.limits import Consent
from feids.models import SiteContract
from timeseries.intervals import MINUTE, Interval
from timeseries.schedule import Schedule
from timeseries.weekly import parse_windows


@dataclass
class Diary:
    """What is known of one site's time."""

    bookings: list[Interval] = field(default_factory=list)  # in other events
    absences: list[Interval] = field(default_factory=list)  # that it has opted out of
    consent: Consent = field(default_factory=Consent)
    told: Schedule = field(default_factory=Schedule)  # its setpoint here, if that is to stay
    is_silent: bool = False
    is_second_record: bool = False  # of a connection for which another site stands


def noticed_kw(
    contract: SiteContract, intervals: Sequence[Interval], diary: Diary, now: datetime, sign: int
) -> list[float]:
    """Once it is too late for notice, a site may be asked for no more than it has been told."""
    soonest = now + contract.notice_minutes * MINUTE
    return [
        max(sign * diary.told.at(interval.start), 0) if interval.start < soonest else math.inf
        for interval in intervals
    ]


def obstacles(
    contract: SiteContract, intervals: Sequence[Interval], diary: Diary, now: datetime, zone: tzinfo
) -> list[Reason | None]:
    """For each interval, the first thing that keeps the site out of it."""
    first = intervals[0].start.astimezone(zone)
    this_month = sum(
        (start.year, start.month) == (first.year, first.month)
        for start in (booking.start.astimezone(zone) for booking in diary.bookings)
    )
    is_used_up = contract.events_per_month is not None and this_month >= contract.events_per_month
    rest, notice = contract.rest_minutes * MINUTE, contract.notice_minutes * MINUTE
    resting = [Interval(booking.start - rest, booking.end + rest) for booking in diary.bookings]
    windows = parse_windows(contract.windows)

    def obstacle(interval: Interval) -> Reason | None:
        day = interval.start.astimezone(zone).date()
        if not (contract.is_in_force_on(day) and windows.covers(interval, zone)):
            return Reason.CLOSED
        if any(map(interval.overlap, diary.absences)):
            return Reason.OPTED_OUT
        if not diary.consent.is_wished(interval):
            return Reason.CUSTOMER_HOURS
        if any(map(interval.overlap, resting)):
            return Reason.HELD if any(map(interval.overlap, diary.bookings)) else Reason.RESTING
        if is_used_up:
            return Reason.MONTH_FULL
        if notice and interval.start < now + notice and not diary.told.at(interval.start):
            return Reason.NOTICE
        return None

    if not contract.site.available or diary.is_silent:
        return [Reason.SILENT if contract.site.available else Reason.PAUSED] * len(intervals)
    if diary.consent.is_paused:
        return [Reason.CUSTOMER_PAUSED] * len(intervals)
    if diary.is_second_record:
        return [Reason.SECOND_RECORD] * len(intervals)
    return [obstacle(interval) for interval in intervals]

"""When a site's contract lets us call on it."""

from collections.abc import Sequence
from datetime import datetime, tzinfo

from feids.models import SiteContract
from timeseries.intervals import MINUTE, Interval
from timeseries.weekly import parse_windows


def available_intervals(
    contract: SiteContract,
    intervals: Sequence[Interval],
    bookings: Sequence[Interval],
    absences: Sequence[Interval],
    now: datetime,
    zone: tzinfo,
) -> list[bool]:
    """`bookings` are the site's in other events; `absences`, what its gateway opted out of."""
    first = intervals[0].start.astimezone(zone)
    this_month = sum(
        (start.year, start.month) == (first.year, first.month)
        for start in (booking.start.astimezone(zone) for booking in bookings)
    )
    is_used_up = contract.events_per_month is not None and this_month >= contract.events_per_month
    if is_used_up or not contract.site.available:
        return [False] * len(intervals)
    rest, notice = contract.rest_minutes * MINUTE, contract.notice_minutes * MINUTE
    resting = [Interval(booking.start - rest, booking.end + rest) for booking in bookings]
    windows = parse_windows(contract.windows)
    return [
        (not notice or interval.start >= now + notice)
        and contract.is_in_force_on(interval.start.astimezone(zone).date())
        and windows.covers(interval, zone)
        and not any(interval.overlap(span) for span in (*resting, *absences))
        for interval in intervals
    ]

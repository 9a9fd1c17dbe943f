"""Weekly windows in local time, written as `Mon-Fri 08:00-18:00; Sat,Sun 22:00-06:00`."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from functools import lru_cache

from timeseries.errors import InputError
from timeseries.intervals import MINUTE, Interval

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
DAY_MINUTES = 24 * 60
WEEK_MINUTES = 7 * DAY_MINUTES
_TIMES = re.compile(r"(\d{1,2}):([0-5]\d) ?- ?(\d{1,2}):([0-5]\d)$")


@dataclass(frozen=True)
class WeeklyWindows:
    minutes: frozenset[int]

    def covers(self, interval: Interval, zone: tzinfo) -> bool:
        if len(self.minutes) == WEEK_MINUTES:
            return True
        moments = (minute.start.astimezone(zone) for minute in interval.split(MINUTE))
        return all(
            moment.weekday() * DAY_MINUTES + moment.hour * 60 + moment.minute in self.minutes
            for moment in moments
        )


@lru_cache(maxsize=256)
def parse_windows(text: str) -> WeeklyWindows:
    """Blank means always. A window that ends before it starts runs on into the next day."""
    parts = [" ".join(part.split()) for part in text.replace("–", "-").lower().split(";")]
    windows = [_minutes_of(part) for part in parts if part] or [_minutes_of("mon-sun")]
    return WeeklyWindows(frozenset().union(*windows))


def _minutes_of(window: str) -> set[int]:
    first, last, days = 0, DAY_MINUTES, window
    if times := _TIMES.search(window):
        first, last = (int(times[group]) * 60 + int(times[group + 1]) for group in (1, 3))
        days = window[: times.start()]
    if first >= DAY_MINUTES or last > DAY_MINUTES or first == last:
        raise _unreadable(window)
    if last < first:
        last += DAY_MINUTES
    return {
        (day * DAY_MINUTES + minute) % WEEK_MINUTES
        for day in _days_of(days.replace(" ", "") or "mon-sun", window)
        for minute in range(first, last)
    }


def _days_of(text: str, window: str) -> set[int]:
    days: set[int] = set()
    for span in text.split(","):
        names = span.split("-")
        if len(names) > 2 or not set(names) <= set(DAYS):
            raise _unreadable(window)
        first, last = DAYS.index(names[0]), DAYS.index(names[-1])
        days.update((first + step) % 7 for step in range((last - first) % 7 + 1))
    return days


def _unreadable(window: str) -> InputError:
    return InputError(f"Cannot read “{window}”. Write it like Mon-Fri 08:00-18:00; Sat,Sun.")

"""Weekly windows in local time, written as `Mon-Fri 08:00-18:00; Sat,Sun 22:00-06:00`."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cached_property, lru_cache, reduce
from itertools import groupby
from operator import or_

from timeseries.errors import InputError
from timeseries.intervals import MINUTE, Interval

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DAY_MINUTES = 24 * 60
WEEK_MINUTES = 7 * DAY_MINUTES
WEEK_HOURS = 7 * 24
_NOON = DAY_MINUTES // 2
_WEEK = (1 << WEEK_MINUTES) - 1

_SYNONYMS = {
    r"[–—−]|\b(?:to|till|until|through|thru)\b": "-",
    r"\b(?:week ?days?|work(?:ing)? ?days?)\b": "mon-fri",
    r"\bweek ?ends?\b": "sat-sun",
    r"\b(?:daily|every ?day|all week|always|any ?time|24/7)\b": "mon-sun",
    r"\ball day\b": "00:00-24:00",
    r"\b(?:noon|midday)\b": "12pm",
    r"\bmidnight\b": "12am",
    r"\b(?:and|on|at|from|every)\b|[,&]": " ",
}
_TIME = r"(\d{1,2})(?:[:.]([0-5]\d))? ?(?:([ap])\.?m\b\.?|h\b)?"
_TIMES = re.compile(rf" ?{_TIME} ?- ?{_TIME}(?![\d:])\.?")
_DAY_SPAN = re.compile(r" ?([a-z]{3,})\.?(?: ?- ?([a-z]{3,})\.?)?:?")


@dataclass(frozen=True)
class WeeklyWindows:
    bits: int  # one for each minute, from Monday's first

    @classmethod
    def of_hours(cls, hours: Iterable[int]) -> "WeeklyWindows":
        """Hours of the week, counted from 0."""
        return cls(_union(_run(60 * hour, 60) for hour in hours))

    @cached_property
    def minutes(self) -> frozenset[int]:
        return frozenset(
            minute for first, last in _runs(self.bits) for minute in range(first, last)
        )

    def covers(self, interval: Interval, zone: tzinfo) -> bool:
        return self.bits == _WEEK or not _bits_of(interval, zone) & ~self.bits

    def minutes_in(self, hour: int) -> int:
        return (self.bits & _run(60 * hour, 60)).bit_count()

    def __contains__(self, minute: int) -> bool:
        return bool(self.bits >> minute & 1)

    def __and__(self, other: "WeeklyWindows") -> "WeeklyWindows":
        return WeeklyWindows(self.bits & other.bits)

    def __or__(self, other: "WeeklyWindows") -> "WeeklyWindows":
        return WeeklyWindows(self.bits | other.bits)

    def __bool__(self) -> bool:
        return bool(self.bits)

    def __str__(self) -> str:
        """As `parse_windows` reads it. There is no way to write "never"."""
        if self.bits == _WEEK:
            return ""
        days_with = defaultdict[int, int](int)
        for day in range(7):
            if bits := self.bits >> day * DAY_MINUTES & _run(0, DAY_MINUTES):
                days_with[bits] |= 1 << day
        return "; ".join(_written(days, bits) for bits, days in days_with.items())


ALWAYS = WeeklyWindows(_WEEK)


@lru_cache(maxsize=4096)
def parse_windows(text: str, *, is_wary: bool = False) -> WeeklyWindows:
    """Blank means always. A window that ends before it starts runs on into the next day.

    `is_wary` also refuses 9:00-5:00, which in a stored contract means all but four hours.
    """
    parts = [" ".join(part.split()) for part in text.split(";")]
    windows = [_read(part, is_wary) for part in parts if part]
    return WeeklyWindows(_union(windows)) if windows else ALWAYS


def week_minute(moment: datetime, zone: tzinfo) -> int:
    local = moment.astimezone(zone)
    return local.weekday() * DAY_MINUTES + local.hour * 60 + local.minute


def _read(window: str, is_wary: bool) -> int:
    """Days and their times, as often as one likes; or times, and then their days."""
    groups = [list(group) for _, group in groupby(_words(window), key=lambda word: word.re)]
    if groups[0][0].re is _TIMES:
        if len(groups) > 2:
            raise _unreadable(window)
        groups = [groups[1] if len(groups) == 2 else [], groups[0]]
    bits = 0
    for days, times in zip(groups[::2], [*groups[1::2], []], strict=False):
        spans = [_span(each, window, is_wary) for each in times] or [(0, DAY_MINUTES)]
        for day in {day for each in days for day in _days(each, window)} or range(7):
            bits |= _union(_run(day * DAY_MINUTES + first, length) for first, length in spans)
    return (bits | bits >> WEEK_MINUTES) & _WEEK


def _words(window: str) -> Iterator[re.Match[str]]:
    text, at = window.lower(), 0
    for pattern, meaning in _SYNONYMS.items():
        text = re.sub(pattern, meaning, text)
    text = " ".join(text.split())
    while not at or at < len(text):
        if not (word := _TIMES.match(text, at) or _DAY_SPAN.match(text, at)):
            raise _unreadable(window)
        yield word
        at = word.end()


def _days(span: re.Match[str], window: str) -> set[int]:
    ends = []
    for name in filter(None, span.groups()):
        day = next((n for n, full in enumerate(DAYS) if f"{full}s".startswith(name)), None)
        if day is None:
            raise _unreadable(window)
        ends.append(day)
    return {(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)}


def _span(times: re.Match[str], window: str, is_wary: bool) -> tuple[int, int]:
    """Its first minute of the day, and its length."""
    start, end = times.groups("")[:3], times.groups("")[3:]
    first, last = _minute(start, window), _minute(end, window)
    if end[2] and not start[2] and 1 <= int(start[0]) <= 12 and not start[0].startswith("0"):
        # As in 2-5pm and 9-5pm: the nearest such time before the end.
        first = (last - ((last - first) % _NOON or _NOON)) % DAY_MINUTES
    if end[2]:
        last = last or DAY_MINUTES
    if first >= DAY_MINUTES or last > DAY_MINUTES or first == last:
        raise _unreadable(window)
    is_plain = re.fullmatch(r"\d+:\d+ ?- ?\d+:\d+", times[0].strip()) and not is_wary
    may_be_pm = not (end[2] or end[0].startswith("0") or is_plain) and last < first
    if may_be_pm and last < _NOON and (first < _NOON + 60 or first < last + _NOON):
        raise InputError(
            f"“{times[0].strip()}” could end at {_clock(last)} the next morning, or at "
            f"{_clock(last + _NOON)}. Write {_clock(first)}-{_clock(last + _NOON)} or "
            f"{_clock(first)}-{_clock(last)}."
        )
    return first, (last - first) % DAY_MINUTES or DAY_MINUTES


def _minute(time: Sequence[str], window: str) -> int:
    hour, minute, half = time
    if half and not 1 <= int(hour) <= 12:
        raise _unreadable(window)
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    return 60 * hours + int(minute or 0)


@lru_cache(maxsize=4096)
def _bits_of(interval: Interval, zone: tzinfo) -> int:
    """Minute by minute, as the clock may change within it."""
    return _union(1 << week_minute(minute.start, zone) for minute in interval.split(MINUTE))


def _written(days: int, minutes: int) -> str:
    names = [name[:3].title() for name in DAYS]
    spans = (dict.fromkeys([names[first], names[last - 1]]) for first, last in _runs(days))
    times = (f"{_clock(first)}-{_clock(last)}" for first, last in _runs(minutes))
    on = ",".join(map("-".join, spans))
    return on if minutes == _run(0, DAY_MINUTES) else f"{on} {', '.join(times)}"


def _clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def _run(first: int, length: int) -> int:
    return (1 << length) - 1 << first


def _runs(bits: int) -> list[tuple[int, int]]:
    return [run.span() for run in re.finditer("1+", f"{bits:b}"[::-1])]


def _union(parts: Iterable[int]) -> int:
    return reduce(or_, parts, 0)


def _unreadable(window: str) -> InputError:
    return InputError(f"Cannot read “{window}”. Write it like weekdays 8-12; Sat 09:30-18:00.")

"""Dates and times as people write them."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from timeseries.errors import InputError, quote
from timeseries.tables.cells import fold

DAY = 86_400
DATE_ORDERS = ("dmy", "mdy")

_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = 25_569
_MONTH_NAMES = (
    "jan ene gen",
    "feb fev",
    "mar maa mrt mrz",
    "apr avr abr",
    "may mai mei mag maj",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic des",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
# Only abbreviations with one meaning in the markets served: IST and CST have several.
_ZONE_HOURS = {
    **dict.fromkeys(["z", "utc", "gmt", "wet"], 0),
    **dict.fromkeys(["cet", "mez", "bst", "west"], 1),
    **dict.fromkeys(["cest", "mesz", "eet"], 2),
    "eest": 3,
    "aest": 10,
    "aedt": 11,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
_DATE = re.compile(
    r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? +)?(?:"
    r"(?P<iso>\d{4}) ?[-/.年] ?(\d\d?|[a-z]{3,9}) ?[-/.月] ?(\d\d?)[日.]?"
    r"|(?P<compact>(?:19|20)\d\d)(\d\d)(\d\d)"
    r"|(?P<numeric>\d\d?)(?P<mark>[-/.]) ?(\d\d?)(?P=mark) ?(\d{4}|\d\d)(?!\d)"
    r"|(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?:de )?([a-z]{3,10})[-/., ]*(?:de )?(\d{4}|\d\d)(?!\d)"
    r"|(?P<month>[a-z]{3,10})[-/. ]+(\d\d?)(?:st|nd|rd|th)?[-/, ]+(\d{4}|\d\d)(?!\d))"
)
_CLOCK = re.compile(
    r"(?:(\d\d?)[:.h](\d\d)(?:[:.](\d\d)(?:[.,]\d+)?)?|(\d\d)(\d\d)(\d\d)?|(\d\d?)(?= ?[ap]\.?m))"
    r" ?(?:([ap])\.?m\.?|uhr|h)? ?\(?([a-z]{1,4})?(?:([+-])(\d\d?):?(\d\d)?)?\)?(?:\[[\w/+-]+\])?"
)
_RANGE = re.compile(r" (?:-|–|to|bis|tot|a) |(?<=:\d\d)[-–](?=\d\d?:\d\d$)|(?<=[z\d])/(?=\d{4}-)")


class Stamp(NamedTuple):
    """A time as the clock showed it, in seconds since 1970 or, with no date, since midnight."""

    wall: int
    offset: int | None = None
    has_clock: bool = True
    # In seconds, if the text was a range such as `00:00 - 00:15`.
    length: int = 0


def parse_stamp(text: str, date_order: str | None) -> Stamp | None:
    """A date, perhaps with a time or a range of times; None if the text is none of these."""
    text = _normalise(text)
    if counted := _parse_count(text):
        return counted
    match = _DATE.match(text)
    if match is None or (day := _day_number(match[0], date_order)) is None:
        return None
    rest = text[match.end() :].lstrip("t_,: ").removeprefix("at ").removeprefix("- ")
    if not rest:
        return Stamp(day * DAY, has_clock=False)
    if clock := parse_clock(rest):
        return Stamp(day * DAY + clock.wall, clock.offset, length=clock.length)
    first, *others = _RANGE.split(rest)
    start = parse_clock(first)
    end = parse_stamp(others[0], date_order) if len(others) == 1 else None
    if start is None or end is None:
        return None
    start = start._replace(wall=day * DAY + start.wall)
    return start._replace(length=_seconds_between(start, end))


@lru_cache(maxsize=4096)
def parse_clock(text: str) -> Stamp | None:
    """A time of day, or a range of two."""
    text = _normalise(text)
    parts = [_parse_one_clock(part) for part in _RANGE.split(text)]
    match parts:
        case [Stamp() as start, Stamp() as end]:
            length = _seconds_between(start, end) % DAY
            # `10:00:00-05:00` and `00:00-05:00` end in an offset: no interval looks like that.
            is_offset = re.fullmatch(r"\d\d:\d\d:\d\d(\.\d+)?-\d\d:\d\d", text) or length > 3600
            if is_offset and (with_offset := _parse_one_clock(text)):
                return with_offset
            return start._replace(length=length)
        case [only]:
            return only
    return None


def any_stamp(text: str) -> Stamp | None:
    """The text under either date order, for telling dates from other cells."""
    return parse_stamp(text, "dmy") or parse_stamp(text, "mdy")


def find_date_order(
    texts: Iterable[str], stated: str | None = None, within_days: bool = False
) -> tuple[str | None, str]:
    """Whether day or month comes first, and a warning if that rests on weaker evidence.

    Stops at the first text that settles it. The order is None if no date depends on it.
    `within_days` says that the dates belong to several readings a day.
    """
    if stated is not None:
        if stated not in DATE_ORDERS:
            raise InputError("The date order must be dmy or mdy.", field="date_order")
        return stated, ""
    doubtful: dict[str, None] = {}
    times_of_day = set()
    for text in texts:
        match = _DATE.match(text := _normalise(text))
        if match is None or not match["numeric"]:
            continue
        fitting = [order for order in DATE_ORDERS if _day_number(match[0], order) is not None]
        if len(fitting) == 1:
            return fitting[0], ""
        if fitting:
            doubtful[match[0]] = None
            times_of_day.add(text[match.end() :][:9])
    return _weigh_doubtful_dates(list(doubtful), within_days or len(times_of_day) > 1)


def _weigh_doubtful_dates(dates: list[str], within_days: bool) -> tuple[str | None, str]:
    days = {order: [_day_number(text, order) or 0 for text in dates] for order in DATE_ORDERS}
    if days["dmy"] == days["mdy"]:
        return ("dmy" if dates else None), ""
    # No country writes the month first with dots.
    if all("." in text for text in dates):
        return "dmy", ""
    unbroken = [
        order for order, found in days.items() if max(found) - min(found) + 1 == len(set(found))
    ]
    if within_days and len(unbroken) == 1:
        first = "day" if unbroken == ["dmy"] else "month"
        return unbroken[0], (
            f"Dates were read {first} first, because only then do the days follow each other. "
            "State the date order if that is wrong."
        )
    example = next(text for text in dates if _day_number(text, "dmy") != _day_number(text, "mdy"))
    raise InputError(
        f"The date {quote(example)} may have the day or the month first. "
        "State the date order, dmy or mdy, or write dates like 2024-01-31.",
        field="date_order",
    )


def _normalise(text: str) -> str:
    return " ".join((text.lower() if text.isascii() else fold(text)).split())[:120]


def _parse_count(text: str) -> Stamp | None:
    """Unix seconds or milliseconds, or a spreadsheet's count of days, from about 2000 to 2035."""
    if re.fullmatch(r"1\d{9}(\.0*)?|1\d{12}", text):
        return Stamp(int(text[:10]), offset=0)
    if re.fullmatch(r"(3[6-9]|4\d)\d{3}([.,]\d+)?", text):
        days = float(text.replace(",", ".")) - _SPREADSHEET_EPOCH
        return Stamp(round(days * DAY), has_clock=not text.isdigit())
    return None


@lru_cache(maxsize=4096)
def _day_number(text: str, date_order: str | None) -> int | None:
    match = _DATE.match(text)
    assert match is not None
    parts = [part for part in match.groups() if part and part.isalnum()]
    if match["iso"] or match["compact"]:
        year, month, day = parts
    elif match["month"] or (match["numeric"] and date_order == "mdy"):
        month, day, year = parts
    elif match["day"] or date_order == "dmy":
        day, month, year = parts
    else:
        return None
    if len(year) == 2:
        year = ("20" if year < "70" else "19") + year
    number = int(month) if month.isdigit() else _MONTHS.get(month[:4]) or _MONTHS.get(month[:3], 0)
    try:
        return date(int(year), number, int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


def _parse_one_clock(text: str) -> Stamp | None:
    match = _CLOCK.fullmatch(text)
    if match is None:
        return None
    *digits, half_day, zone, sign, zone_hours, zone_minutes = match.groups()
    hour, minute, second = [*(int(part) for part in digits if part), 0, 0][:3]
    if half_day and hour <= 12:
        hour = hour % 12 + 12 * (half_day == "p")
    wall = hour * 3600 + minute * 60 + second
    if minute > 59 or second > 59 or wall > DAY or (zone and zone not in _ZONE_HOURS):
        return None
    if sign:
        offset = int(zone_hours) * 3600 + int(zone_minutes or 0) * 60
        return Stamp(wall, offset if sign == "+" else -offset) if offset <= 14 * 3600 else None
    return Stamp(wall, _ZONE_HOURS[zone] * 3600 if zone else None)


def _seconds_between(start: Stamp, end: Stamp) -> int:
    if start.offset is None or end.offset is None:
        return end.wall - start.wall
    return (end.wall - end.offset) - (start.wall - start.offset)

"""From the time on a local clock to UTC."""

from datetime import datetime, timedelta, timezone, tzinfo
from re import fullmatch
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from timeseries.errors import InputError, quote
from timeseries.tables.stamps import DAY

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 (wall clock time has no zone)


def find_zone(name: str) -> tzinfo:
    """An IANA zone in any letter case, or a fixed offset such as `+01:00`."""
    if fixed := fullmatch(r"(?i)(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == name.strip().lower():
                return ZoneInfo(known)
    raise InputError(
        f"{quote(name)} is no known time zone. Use a name such as Europe/Brussels or UTC.",
        field="timezone",
    )


def zone_needed() -> InputError:
    return InputError(
        "The times carry no UTC offset. State the timezone, such as Europe/Brussels or UTC.",
        field="timezone",
    )


def utc_offsets(wall: np.ndarray, zone: tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """The offsets in seconds before and after any clock change that each wall time falls in.

    They are equal for most times. The first is larger for a time that occurs twice, and smaller
    for one that the clock skips.
    """
    codes, days = pd.factorize(wall // DAY)
    at_dawn = np.array([_offset(int(day) * DAY - 1, zone, 0) for day in days], dtype=np.int64)
    at_dusk = np.array([_offset(int(day + 1) * DAY, zone, 1) for day in days], dtype=np.int64)
    before, after = at_dawn[codes], at_dusk[codes]
    changing = np.flatnonzero(before != after)
    codes, times = pd.factorize(wall[changing])
    for fold, offsets in enumerate((before, after)):
        offsets[changing] = np.array([_offset(int(time), zone, fold) for time in times])[codes]
    return before, after


def _offset(wall: int, zone: tzinfo, fold: int) -> int:
    offset = zone.utcoffset((_EPOCH + timedelta(seconds=wall)).replace(fold=fold))
    assert offset is not None
    return int(offset.total_seconds())

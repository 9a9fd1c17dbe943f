"""Arithmetic on rows that each cover some whole minutes of one owner's timeline.

Rows are structured arrays with `owner`, `start` (minutes since 1970) and `minutes`. A *tick*
packs an owner and a minute into one integer, so that many timelines sort and search as one.
"""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from timeseries.intervals import Interval

SPAN = [("owner", "i8"), ("start", "i8"), ("minutes", "i8")]
# Over 4,000 years, and a whole number of days, so that ticks keep the clock's grid.
TIMELINE = 1440 * 2**21


def moment(minute: float) -> datetime:
    return datetime.fromtimestamp(60 * float(minute), UTC)


def minute_of(time: datetime) -> float:
    return time.timestamp() / 60


def edges(intervals: Sequence[Interval]) -> tuple[np.ndarray, np.ndarray]:
    starts = np.array([minute_of(interval.start) for interval in intervals])
    return starts, np.array([minute_of(interval.end) for interval in intervals])


def ticks(rows: np.ndarray) -> np.ndarray:
    return rows["owner"] * TIMELINE + rows["start"]


def ranges(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return rows["owner"], rows["start"], rows["start"] + rows["minutes"]


def extent(rows: np.ndarray) -> Interval:
    return Interval(moment(rows["start"].min()), moment((rows["start"] + rows["minutes"]).max()))


def distinct(numbers: np.ndarray) -> np.ndarray:
    """As `np.unique`, but neighbours are mostly equal, and dropping those spares most sorting."""
    return np.unique(numbers[np.diff(numbers, prepend=-1) != 0])


def count_up(first: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`count[i]` integers from `first[i]` on, for each i: every one's i, and the integers."""
    row = np.repeat(np.arange(len(count)), count)
    return row, np.arange(len(row)) + (first - np.cumsum(count) + count)[row]


def merged(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fewest ranges that cover the same, in order."""
    order = np.argsort(starts, kind="stable")
    starts, reach = starts[order], np.maximum.accumulate(ends[order])
    is_first = np.ones(len(starts), bool)
    is_first[1:] = starts[1:] > reach[:-1]
    return starts[is_first], reach[np.roll(is_first, -1)]


def positions(wanted: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of `wanted` are in the sorted `among`, and where those are."""
    at = np.searchsorted(among, wanted)
    found = at < len(among)
    found[found] = among[at[found]] == wanted[found]
    return found, at[found]


def last_wins(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each minute to the last row that covers it.

    Returns the pieces that remain, sorted, and the index of the row that each is from.
    """
    order = np.argsort(start := ticks(rows), kind="stable")
    if (np.diff(start[order]) >= rows["minutes"][order[:-1]]).all():
        return rows.take(order), order
    row, tick = count_up(start, rows["minutes"])
    tick, last = np.unique(tick[::-1], return_index=True)
    row = row[::-1][last]
    firsts = np.flatnonzero(np.diff(row, prepend=-1))
    pieces = rows.take(row[firsts])
    pieces["start"] = tick[firsts] % TIMELINE
    pieces["minutes"] = np.diff(firsts, append=len(tick))
    return pieces, row[firsts]


def overlaps(
    rows: np.ndarray, owners: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every meeting of a range with one of the sorted, disjoint `rows`: range, row and minutes."""
    begin, base = ticks(rows), owners * TIMELINE
    first = np.searchsorted(begin + rows["minutes"], base + np.floor(starts).astype(int), "right")
    stop = np.searchsorted(begin, base + np.ceil(ends).astype(int))
    asked, row = count_up(first, np.maximum(stop - first, 0))
    row_start = rows["start"][row]
    row_end = row_start + rows["minutes"][row]
    return asked, row, np.minimum(row_end, ends[asked]) - np.maximum(row_start, starts[asked])


def integrals(
    rows: np.ndarray, field: str, owners: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each range, the sum of `field` times minutes, and the minutes for which it is known."""
    rows = rows[~np.isnan(rows[field])]
    asked, row, minutes = overlaps(rows, owners, starts, ends)
    total = np.bincount(asked, rows[field][row] * minutes, len(starts))
    return total, np.bincount(asked, minutes, len(starts))


def meet(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each row shares time with any of the sorted, disjoint `others`."""
    start, begin = ticks(rows), ticks(others)
    first = np.searchsorted(begin + others["minutes"], start, "right")
    return np.searchsorted(begin, start + rows["minutes"]) > first


def mean(total: np.ndarray, minutes: np.ndarray) -> np.ndarray:
    return total / np.where(minutes > 0, minutes, np.nan)

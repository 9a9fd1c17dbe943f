"""Which columns of a table tell the time, and what they say."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import tzinfo
from functools import lru_cache
from itertools import chain

import numpy as np

from timeseries.errors import InputError
from timeseries.readers import vocabulary
from timeseries.readers.options import Findings, ReadOptions
from timeseries.readers.outline import Outline, is_written_date
from timeseries.readers.records import NO_OFFSET, Clock, new_records
from timeseries.tables.cells import Block, Column, Row, clean
from timeseries.tables.numbers import is_number
from timeseries.tables.stamps import (
    DAY,
    Stamp,
    any_stamp,
    find_date_order,
    parse_clock,
    parse_stamp,
)
from timeseries.tables.table import CellError, not_a_time
from timeseries.tables.zones import find_zone

_UNREADABLE = (np.iinfo(np.int64).min, 0, 0)
_MOST_SLOTS = 1500
_CACHED_TEXTS = 150_000
_ZONES_IN_TITLES = {
    r"\b(?:utc|gmt) ?([+-]\d\d?(?::?\d\d)?)": None,
    r"\bcet ?/ ?cest\b|\bmez ?/ ?mesz\b": "Europe/Brussels",
    r"\beet ?/ ?eest\b": "Europe/Helsinki",
    r"\bwet ?/ ?west\b|\bgmt ?/ ?bst\b": "Europe/Lisbon",
    r"utc\b|\bgmt\b": "UTC",
}


@dataclass(frozen=True)
class _Moment:
    """A date column, perhaps completed by a column of clock times or of interval numbers."""

    title: str
    date: int
    clock: int | None = None
    slot: int | None = None


class TimeColumns:
    def __init__(
        self,
        outline: Outline,
        options: ReadOptions,
        findings: Findings,
        *,
        dates_only: bool = False,
    ) -> None:
        """With `dates_only`, each row is a day, and the caller knows its times from the header."""
        self._outline, self._findings = outline, findings
        day = _Moment(outline.name(outline.date_column), outline.date_column)
        moments = [day] if dates_only else _find_moments(outline)
        self.columns = {c for m in moments for c in (m.date, m.clock, m.slot) if c is not None}
        self._moment, self._end = _choose(moments, outline)
        self.clock = Clock(self._zone(), "interval" if dates_only else self._label())
        within_days = dates_only or (self._moment.clock, self._moment.slot) != (None, None)
        order, warning = find_date_order(self._all_dates(), options.date_order, within_days)
        findings.warn(warning)
        findings.detected["time"] = self._moment.title
        if order:
            findings.detected["date_order"] = order
        self._dates = _cached(lambda text: parse_stamp(text, order))
        self._clocks = _cached(parse_clock)
        self._slots = _cached(_parse_slot)

    def read(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """A record for each row with its time filled in, and which rows have a readable time."""
        records = new_records(len(block))
        records["line"] = block.lines
        wall, offset, length, readable = self._read_moment(block, self._moment)
        if self._moment.slot is not None:
            slot = _parse_column(block.column(self._moment.slot), self._slots)[0]
            readable &= slot != _UNREADABLE[0]
            records["slot"] = slot
            if vocabulary.HOUR.find(self._outline.title(self._moment.slot)):
                length[:] = 3600
        if self._end:
            end, end_offset, _, has_end = self._read_moment(block, self._end)
            has_offsets = (offset != NO_OFFSET) & (end_offset != NO_OFFSET)
            length = np.where(has_end, end - wall - has_offsets * (end_offset - offset), 0)
            if self._end.date == self._moment.date:
                length %= DAY
        records["wall"], records["offset"] = wall, offset
        records["length"] = length.clip(0, 1000 * DAY)
        return records, readable

    def pass_over(self, row: Row, value_columns: list[int]) -> None:
        """Accept a row without a readable time as a note or a total, or else refuse it."""
        if not any(is_number(row.cell(column)) for column in value_columns):
            return
        date = row.cell(self._moment.date)
        is_total = any(vocabulary.TOTAL.find(cell) for cell in row.cells[:3])
        if is_total or not any(map(str.isdigit, date)):
            self._findings.tally("Rows with a number but no time were left out.", [row.line])
            return
        column = self._moment.date
        if self._dates(date) != _UNREADABLE:
            column = next(c for c in (self._moment.clock, self._moment.slot) if c is not None)
        raise CellError(row.line, self._outline.name(column), str(not_a_time(row.cell(column))))

    def _read_moment(self, block: Block, moment: _Moment) -> tuple[np.ndarray, ...]:
        wall, offset, length = _parse_column(block.column(moment.date), self._dates)
        readable = wall != _UNREADABLE[0]
        if moment.clock is not None:
            clock, clock_offset, length = _parse_column(block.column(moment.clock), self._clocks)
            readable &= clock != _UNREADABLE[0]
            wall = wall + clock
            offset = np.where(clock_offset == NO_OFFSET, offset, clock_offset)
        return wall, offset, length, readable

    def _all_dates(self) -> Iterator[str]:
        """Read only as far as it takes to tell day from month."""
        column = self._moment.date
        sample = self._outline.values(column)
        yield from sample
        if not all(parse_stamp(text, None) for text in sample):
            for block in self._outline.sheet.blocks_from(self._outline.first_line):
                yield from map(clean, block.column(column).texts)

    def _zone(self) -> tzinfo | None:
        stated = [value for name, value in self._outline.facts if vocabulary.TIME_ZONE.find(name)]
        for text in stated:
            try:
                return find_zone(text)
            except InputError:
                continue
        return _zone_in(" ".join([self._moment.title, *stated]))

    def _label(self) -> str | None:
        stamp = _first_stamp(self._outline, self._moment)
        if self._end or self._moment.slot is not None or stamp.length:
            return "interval"
        if vocabulary.END.find(self._moment.title):
            return "end"
        if vocabulary.START.find(self._moment.title):
            return "start"
        return None


def _find_moments(outline: Outline) -> list[_Moment]:
    columns = range(outline.width)
    dates = [c for c in columns if c == outline.date_column or outline.mostly(c, is_written_date)]
    days = [c for c in dates if outline.holds_whole_days(c)]
    moments = {c: [_Moment(outline.name(c), c)] for c in dates}
    if days:
        clocks = [c for c in columns if c not in dates and _holds_clock_times(outline, c)]
        slots = [c for c in columns if c not in dates and _holds_slots(outline, c)]
        for column in clocks or slots[:1]:
            date = max((day for day in days if day < column), default=days[0])
            title = f"{outline.name(date)} {outline.name(column)}"
            whole = _Moment(title, date, column) if clocks else _Moment(title, date, slot=column)
            moments[date] = [*(m for m in moments[date] if m.title != outline.name(date)), whole]
    return [moment for of_date in moments.values() for moment in of_date]


def _choose(moments: list[_Moment], outline: Outline) -> tuple[_Moment, _Moment | None]:
    """The moment that places each row, and the one that ends its interval."""

    def merit(moment: _Moment) -> tuple[bool, ...]:
        stamp = _first_stamp(outline, moment)
        is_bare_date = moment.clock is None and outline.holds_whole_days(moment.date)
        return (
            not vocabulary.BOOKKEEPING_TIME.find(moment.title),
            moment.slot is not None or not is_bare_date,
            stamp.offset is not None or _zone_in(moment.title) is not None,
        )

    best_merit = max(map(merit, moments))
    best = [moment for moment in moments if merit(moment) == best_merit]
    ends = [moment for moment in best if vocabulary.END.find(moment.title)]
    starts = [moment for moment in best if moment not in ends]
    named_starts = [moment for moment in starts if vocabulary.START.find(moment.title)]
    if not starts:
        return ends[0], None
    return (named_starts or starts)[0], ends[0] if ends else None


def _first_stamp(outline: Outline, moment: _Moment) -> Stamp:
    if moment.clock is None:
        return next(filter(None, map(any_stamp, outline.values(moment.date))))
    return next(filter(None, map(parse_clock, outline.values(moment.clock))))


def _holds_clock_times(outline: Outline, column: int) -> bool:
    title = outline.title(column)
    # Without its title, 0015 or 12.30 is a number.
    is_named = vocabulary.TIME.find(title) or vocabulary.HOUR.find(title)
    return outline.mostly(column, lambda text: parse_clock(text) and (is_named or ":" in text))


def _holds_slots(outline: Outline, column: int) -> bool:
    title = outline.title(column)
    is_named = vocabulary.HOUR.find(title) or vocabulary.PERIOD.find(title)
    is_reading = vocabulary.UNIT.find(title) or vocabulary.VALUE.find(title)
    return bool(is_named) and not is_reading and outline.mostly(column, _parse_slot)


def _parse_slot(text: str) -> Stamp | None:
    match = re.fullmatch(r"(\d{1,4})([.,]0+)?", text)
    return Stamp(int(match[1])) if match and int(match[1]) <= _MOST_SLOTS else None


def _zone_in(title: str) -> tzinfo | None:
    for pattern, name in _ZONES_IN_TITLES.items():
        if match := re.search(pattern, title.lower().replace("_", " ")):
            return find_zone(name or match[1])
    return None


_Parser = Callable[[str], tuple[int, int, int]]


def _cached(parse: Callable[[str], Stamp | None]) -> _Parser:
    @lru_cache(maxsize=_CACHED_TEXTS)
    def parse_cell(cell: str) -> tuple[int, int, int]:
        if (stamp := parse(clean(cell))) is None:
            return _UNREADABLE
        return stamp.wall, NO_OFFSET if stamp.offset is None else stamp.offset, stamp.length

    return parse_cell


def _parse_column(cells: Column, parse: _Parser) -> np.ndarray:
    """Wall times, offsets and lengths."""
    parsed = np.fromiter(chain.from_iterable(map(parse, cells.texts)), dtype=np.int64)
    return parsed.reshape(-1, 3).T.take(cells.codes, axis=1)

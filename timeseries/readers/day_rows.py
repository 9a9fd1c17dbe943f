"""Tables with one row a day, whose header lists the day's intervals."""

import re
from dataclasses import dataclass, replace

from timeseries.readers import vocabulary
from timeseries.readers.intervals import slot_length
from timeseries.readers.outline import Outline
from timeseries.tables.stamps import DAY, parse_clock

_FEWEST_SLOTS = 23
_NUMBERED_TITLE = re.compile(r"[^\d:]{0,16}(\d{1,4})\D{0,8}")
_CLOCK_IN_TITLE = re.compile(r"\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?")


@dataclass(frozen=True)
class ValueColumn:
    index: int
    # The words that describe its channel.
    title: str = ""
    meter: str | None = None
    # In a table with one row a day: the number and length of its interval.
    slot: int | None = None
    length: int = 0


def find_day_columns(outline: Outline) -> list[ValueColumn]:
    """The columns of a table with one row a day; none if it is another kind of table."""
    if not outline.holds_whole_days(outline.date_column):
        return []
    titles = dict(enumerate(outline.titles))
    columns = _by_clock_time(titles) or _by_number(titles)
    if columns and columns[-1].index == len(outline.titles) - 1:
        # The day of 25 hours may run on past the header.
        last, extra = columns[-1], range(1, 3600 // columns[-1].length + 1)
        columns += [replace(last, index=last.index + n, slot=(last.slot or 0) + n) for n in extra]
    return columns


def _by_clock_time(titles: dict[int, str]) -> list[ValueColumn]:
    clocks = {
        column: clock.wall
        for column, title in titles.items()
        if (match := _CLOCK_IN_TITLE.search(title))
        and (clock := parse_clock(match[0]))
        and not vocabulary.STATUS.find(title)
    }
    times = list(clocks.values())
    if len(times) < _FEWEST_SLOTS or (length := times[1] - times[0]) <= 0:
        return []
    ends = times[0] == length
    return [
        ValueColumn(column, slot=(time - ends * length) % DAY // length + 1, length=length)
        for column, time in clocks.items()
    ]


def _by_number(titles: dict[int, str]) -> list[ValueColumn]:
    numbers = {
        column: int(match[1])
        for column, title in titles.items()
        if (match := _NUMBERED_TITLE.fullmatch(title)) and not vocabulary.STATUS.find(title)
    }
    found = list(numbers.values())
    if len(found) < _FEWEST_SLOTS or found not in (
        [*range(len(found))],
        [*range(1, len(found) + 1)],
    ):
        return []
    if any(terms.find(titles[next(iter(numbers))]) for terms in vocabulary.METER_IDS):
        return []
    length = slot_length(len(found))
    return [ValueColumn(c, slot=slot, length=length) for slot, c in enumerate(numbers, start=1)]

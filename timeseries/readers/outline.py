"""The outline of a table over time: title rows, header, and a sample of the rows below."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from timeseries.errors import InputError
from timeseries.readers import vocabulary
from timeseries.tables.cells import Block, Row, column_key
from timeseries.tables.numbers import NumberFormat, is_missing, is_number
from timeseries.tables.sheets import Sheet, check_width
from timeseries.tables.stamps import DAY, any_stamp
from timeseries.tables.table import CellError, missing_columns

_LONG_RUN = 4
_LONGEST_UNIT = 12
_UNIT = re.compile(r"(?i)[(\[]?(([\w€$£]+/)?[kmg]?wh?|°[cf]|-|%|m/s|w/m[2²])[)\]]?")
_TIME_WITHIN_COLUMNS = 40


@dataclass(frozen=True)
class Outline:
    sheet: Sheet
    preamble: Sequence[Row]
    titles: Sequence[str]
    sample: Sequence[Row]
    first_line: int
    date_column: int

    def title(self, column: int) -> str:
        return self.titles[column] if column < len(self.titles) else ""

    def name(self, column: int) -> str:
        return self.title(column) or f"column {column + 1}"

    @cached_property
    def width(self) -> int:
        return max(len(self.titles), *(len(row.cells) for row in self.sample))

    def values(self, column: int) -> list[str]:
        """The sample's cells that hold something."""
        return [text for row in self.sample if not is_missing(text := row.cell(column))]

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        values = self.values(column)[:40]
        return bool(values) and 2 * sum(bool(test(text)) for text in values) >= len(values)

    def holds_whole_days(self, column: int) -> bool:
        stamps = filter(None, map(any_stamp, self.values(column)))
        return all(stamp.wall % DAY == 0 and not stamp.length for stamp in stamps)

    def numbers(self, block: Block, column: int, number_format: NumberFormat) -> np.ndarray:
        """A column as floats, NaN for missing. Raises CellError at the first other text."""
        values, faults = number_format.floats(cells := block.column(column))
        if faults:
            row = np.isin(cells.codes, list(faults)).argmax()
            fault = faults[cells.codes[row]]
            raise CellError(int(block.lines[row]), self.name(column), str(fault), field=fault.field)
        return values

    def number_format(self, columns: Sequence[int], decimal: str | None) -> NumberFormat:
        number_format = NumberFormat(decimal, self.sheet.separator)
        number_format.learn(row.cell(column) for row in self.sample for column in columns)
        return number_format

    def check_width(self, block: Block, width: int = 0) -> None:
        """Refuse decimal commas that were taken for separators."""
        if self.sheet.separator == "," and self.titles:
            check_width(block, max(width, len(self.titles)))

    def find(self, name: str, field: str) -> int:
        """A column by its title, which may leave out a unit in brackets."""
        names = [self.name(column) for column in range(self.width)]
        for titles in (names, [re.sub(r"[(\[][^(\[]*$", "", title) for title in names]):
            if (keys := [column_key(title) for title in titles]).count(column_key(name)) == 1:
                return keys.index(column_key(name))
        raise InputError(str(missing_columns([name], names)), field=field)

    @cached_property
    def facts(self) -> list[tuple[str, str]]:
        """The names and values in the title rows, side by side or one above the other."""
        facts = [fact for row in self.preamble if (fact := fact_in(row))]
        for above, below in pairwise(self.preamble):
            if len(above.cells) > 2 and len(below.cells) > 2:
                facts += zip(above.cells, below.cells, strict=False)
        return facts


def fact_in(row: Row) -> tuple[str, str] | None:
    cells = [cell for cell in row.cells if cell]
    if len(cells) == 1:
        cells = [part.strip() for part in cells[0].split(":", 1)]
    return (cells[0], cells[1]) if len(cells) == 2 else None


def is_written_date(text: str) -> bool:
    return not is_number(text) and any_stamp(text) is not None


def find_outline(sheet: Sheet) -> Outline:
    columns = range(min(_TIME_WITHIN_COLUMNS, max(len(row.cells) for row in sheet.head)))
    written = [found for c in columns if (found := _outline_by(sheet, c, is_written_date))]
    best = max(written, key=lambda outline: len(outline.sample), default=None)
    if best and len(best.sample) >= _LONG_RUN:
        return best
    # Dates like 20240131 and Unix times could as well be readings, so they are the last resort.
    counted = [found for c in columns if (found := _outline_by(sheet, c, any_stamp))]
    named = [o for o in counted if vocabulary.TIME.find(o.title(o.date_column))]
    if candidates := named or ([best] if best else counted):
        return max(candidates, key=lambda outline: len(outline.sample))
    raise InputError(
        "The file has no rows with a date and a number. Write times like 2024-01-31 14:30."
    )


def _outline_by(sheet: Sheet, column: int, is_date: Callable[[str], object]) -> Outline | None:
    head = sheet.head
    dated = [bool(is_date(row.cell(column))) for row in head]
    runs = [list(run) for hit, run in groupby(range(len(head)), dated.__getitem__) if hit]
    runs = [run for run in runs if len(run) >= _LONG_RUN or _has_value(head, run, column)]
    if not runs:
        return None
    # Title rows hold dates too, but in short runs of another shape than the data.
    typical = head[max(runs, key=len)[0]]
    first = next(
        run[0] for run in runs if len(run) >= _LONG_RUN or _same_shape(head[run[0]], typical)
    )
    sample = [row for row, hit in zip(head[first:], dated[first:], strict=True) if hit]
    while first and _is_damaged_data(head[first - 1], typical, column):
        first -= 1
    preamble, titles = _split_header(head[:first])
    return Outline(sheet, preamble, titles, sample, head[first].line, column)


def _has_value(head: Sequence[Row], run: list[int], date_column: int) -> bool:
    cells = (cell for i in run for c, cell in enumerate(head[i].cells) if c != date_column)
    return any(map(is_number, cells))


def _same_shape(row: Row, typical: Row) -> bool:
    return list(map(is_number, row.cells)) == list(map(is_number, typical.cells))


def _is_damaged_data(row: Row, typical: Row, date_column: int) -> bool:
    return sum(map(str.isdigit, row.cell(date_column))) > 3 and _same_shape(row, typical)


def _split_header(rows: Sequence[Row]) -> tuple[Sequence[Row], Sequence[str]]:
    if not rows or len(rows[-1].cells) < 2:
        return rows, []
    *above, header = rows
    if above and _is_unit_row(header, above[-1]):
        names = above.pop().cells
        units = [header.cell(column).strip("-") for column in range(len(names))]
        return above, [
            f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=True)
        ]
    return above, header.cells


def _is_unit_row(row: Row, above: Row) -> bool:
    fits_under = len(above.cells) >= len(row.cells) and not any(map(is_number, above.cells))
    if not fits_under or any(vocabulary.TIME.find(cell) for cell in row.cells):
        return False
    has_unit = any(map(_UNIT.fullmatch, row.cells))
    has_titles_above = any(map(vocabulary.TIME.find, above.cells)) and len(above.cells) > 2
    is_terse = all(len(cell) <= _LONGEST_UNIT for cell in row.cells[1:])
    return is_terse and (has_unit or (has_titles_above and not all(row.cells)))

"""Finding a table's header under its title rows, and reading the rows below it."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from timeseries.errors import InputError, quote
from timeseries.tables import limits
from timeseries.tables.cells import Column, Row, column_key
from timeseries.tables.numbers import NumberFormat
from timeseries.tables.sheets import Sheet, check_width, find_in_sheets
from timeseries.tables.source import Source, open_file
from timeseries.tables.table import Table, missing_columns

_TOTAL_WORDS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "totaal", "totale"}


def read_table(
    source: Source,
    *,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    max_rows: int = limits.MAX_TABLE_ROWS,
) -> Table:
    """Read a CSV, TSV, gzip or xlsx table from a path or a seekable binary file.

    Columns named in `required` or `optional` take that spelling, whatever their letter case and
    punctuation in the file; `aliases` maps further titles to them. Other columns keep their titles.
    """
    names = {column_key(name): name for name in (*required, *optional)}
    names |= {column_key(alias): name for alias, name in (aliases or {}).items()}

    def find(candidate: Sheet) -> tuple[Sheet, Row]:
        header = _find_header(candidate.head, names)
        titles = [names.get(column_key(title), title) for title in header.cells]
        if lacking := [name for name in required if name not in titles]:
            raise missing_columns(lacking, header.cells)
        return candidate, Row(header.line, titles)

    with open_file(source) as file:
        found, header = find_in_sheets(file, find, name=sheet, encoding=encoding)
        titles = _distinct_titles(header)
        rows = _read_rows(found, header, names, max_rows)
    warnings = [] if encoding else encoding_warnings(found)
    if _ends_in_total(rows, NumberFormat(decimal, found.separator)):
        warnings.append(f"Line {rows.pop().line} adds up the rows above it, and was left out.")
    return Table(
        columns={title: [row.cells[index] for row in rows] for index, title in titles.items()},
        lines=[row.line for row in rows],
        absent=[name for name in optional if name not in header.cells],
        number_format=NumberFormat(decimal, found.separator),
        date_order=date_order,
        warnings=warnings,
    )


def encoding_warnings(sheet: Sheet) -> list[str]:
    if sheet.encoding is None or sheet.encoding.startswith("utf"):
        return []
    return [f"The file is not UTF-8 and was read as {sheet.encoding}. Check accented letters."]


def _find_header(head: list[Row], names: Mapping[str, str]) -> Row:
    def known_titles(row: Row) -> int:
        return len(names.keys() & map(column_key, row.cells))

    best = max(head, key=known_titles)
    if known_titles(best):
        return best
    widths = Counter(len(row.cells) for row in head)
    usual_width = max(widths, key=lambda width: widths[width] * width)
    return next(row for row in head if len(row.cells) >= usual_width)


def _distinct_titles(header: Row) -> dict[int, str]:
    titles = {index: title for index, title in enumerate(header.cells) if title}
    uses = Counter(column_key(title) or title for title in titles.values())
    for title in titles.values():
        if uses[column_key(title) or title] > 1:
            raise InputError(f"Line {header.line} has two columns {quote(title)}. Rename one.")
    return titles


def _read_rows(sheet: Sheet, header: Row, names: Mapping[str, str], max_rows: int) -> list[Row]:
    width = len(header.cells)
    max_rows = min(max_rows, limits.MAX_TABLE_CELLS // width)
    rows: list[Row] = []
    for block in sheet.blocks_from(header.line + 1):
        # A worksheet's cells cannot shift, so whatever stands beside its table is a note.
        if sheet.separator:
            check_width(block, width)
        columns = [block.column(index).cleaned() for index in range(width)]
        for line, *cells in zip(block.lines.tolist(), *columns, strict=True):
            if any(cells) and not _repeats(header, cells, names):
                rows.append(Row(line, cells))
        if len(rows) > max_rows:
            raise InputError(f"The table has more than the limit of {max_rows:,} rows. Split it.")
    return rows


def _ends_in_total(rows: list[Row], number_format: NumberFormat) -> bool:
    """The word alone does not tell: a customer may be called Total."""
    if len(rows) < 3 or not any(column_key(cell) in _TOTAL_WORDS for cell in rows[-1].cells):
        return False
    for cells in zip(*(row.cells for row in rows), strict=True):
        values, _ = number_format.floats(Column.of(cells))
        if values[-1] and np.isclose(np.nansum(values[:-1]), values[-1]):
            return True
    return False


def _repeats(header: Row, cells: Sequence[str], names: Mapping[str, str]) -> bool:
    """Whether a row is the header again, as in files that were joined end to end."""
    return len(cells) > 1 and all(
        title in (cell, names.get(column_key(cell)))
        for title, cell in zip(header.cells, cells, strict=True)
    )

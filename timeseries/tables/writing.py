"""Tables for download. No cell can become a formula, and `read_table` reads each back."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from itertools import chain
from typing import IO, Any, Literal

import openpyxl
from openpyxl.cell import WriteOnlyCell

from timeseries.tables.cells import FORMULA_STARTS, clean
from timeseries.xml_text import fit_for_xml

Rows = Iterable[Sequence[object]]

_SPREADSHEET_DIGITS = 15


def write_table(
    file: IO[bytes], header: Sequence[str], rows: Rows, *, format: Literal["csv", "xlsx"] = "csv"
) -> None:
    """Write text, numbers, booleans, dates and times; None and NaN become blank cells."""
    if format == "csv":
        file.writelines(csv_lines(header, rows))
        return
    workbook = openpyxl.Workbook(write_only=True)
    sheet = workbook.create_sheet()
    sheet.freeze_panes = "A2"
    for row in chain([header], rows):
        sheet.append([_workbook_cell(sheet, value) for value in row])
    workbook.save(file)


def csv_lines(header: Sequence[str], rows: Rows) -> Iterator[bytes]:
    """The lines of a CSV file, for a streamed response."""
    # Without the byte-order mark, Excel reads UTF-8 as the local code page.
    yield "\ufeff".encode()
    line = io.StringIO()
    plain, quoted = csv.writer(line), csv.writer(line, quoting=csv.QUOTE_ALL)
    for row in chain([header], rows):
        cells = [_guard(value) if isinstance(value, str) else _text(value) for value in row]
        # A spreadsheet set to another separator must not find the start of a cell inside one.
        has_separator = any(mark in cell for cell in cells for mark in ";\t|")
        (quoted if has_separator else plain).writerow(cells)
        yield line.getvalue().encode()
        line.seek(0)
        line.truncate()


def _guard(text: str) -> str:
    text = text.strip()
    return f"'{text}" if text.startswith(FORMULA_STARTS) or clean(text) != text else text


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case float() if math.isnan(value):
            return ""
        case Decimal():
            return f"{value:f}"
        case int() | float():
            return str(value)
        case date():
            return value.isoformat()
    text = str(value)
    return text if text.lstrip("-").replace(".", "", 1).isdigit() else _guard(text)


def _workbook_cell(sheet: Any, value: object) -> Any:
    if isinstance(value, str):
        # The cell's type keeps it from being a formula; guard only what the reader would unwrap.
        text = value.strip() if clean(value) == value.strip() else _guard(value)
    else:
        text = _text(value)
    if not text:
        return None
    is_number = isinstance(value, int | float | Decimal) and not isinstance(value, bool)
    if is_number and sum(map(str.isdigit, text)) <= _SPREADSHEET_DIGITS:
        return value
    cell = WriteOnlyCell(sheet, fit_for_xml(text))
    cell.data_type = "s"
    cell.number_format = "@"
    return cell

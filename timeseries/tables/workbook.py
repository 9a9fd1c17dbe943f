"""The sheets of an xlsx workbook, with every cell as text."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any
from zipfile import ZipFile

import openpyxl

from timeseries.errors import InputError
from timeseries.tables import limits
from timeseries.tables.cells import Block, Row, TypedNumber, gather_blocks
from timeseries.tables.crowding import refuse_crowding
from timeseries.tables.source import File, damaged

_EXCEL_ROWS = 1_048_576
# A spreadsheet keeps 15 digits of a number, and makes up the rest.
_EXACT_BELOW = 10**15


def visible_worksheets(file: File) -> list[Any]:
    with _reading():
        with ZipFile(file.raw) as archive:
            refuse_crowding(archive)
        workbook = openpyxl.load_workbook(
            file.raw, read_only=True, data_only=True, keep_links=False
        )
    return [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]


def worksheet_blocks(worksheet: Any) -> Iterator[Block]:
    blocks = gather_blocks(_rows(worksheet))
    while True:
        with _reading():
            block = next(blocks, None)
        if block is None:
            return
        yield block


@contextmanager
def _reading() -> Iterator[None]:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            yield
        except InputError:
            raise
        # openpyxl has no error type of its own: a bad part raises whatever its parser meets.
        except Exception as error:
            raise damaged() from error


def _rows(worksheet: Any) -> Iterator[Row]:
    # Many exporters declare a wrong size, which would cut the sheet short.
    worksheet.reset_dimensions()
    cell_count = 0
    for line, cells in enumerate(worksheet.iter_rows(), start=1):
        cell_count += len(cells)
        if line > _EXCEL_ROWS or cell_count > limits.MAX_TABLE_CELLS:
            raise InputError(
                f"The sheet is over the limit of {_EXCEL_ROWS:,} rows or "
                f"{limits.MAX_TABLE_CELLS:,} cells. Save it as CSV."
            )
        yield Row(line, [_text(cell) for cell in cells])


def _text(cell: Any) -> str:
    match cell.value:
        case None:
            return ""
        case bool(value):
            return str(value).lower()
        case int(value) | float(value):
            return _number_text(value, cell.number_format)
        case datetime(year=1900, month=1, day=1, hour=0, minute=0):
            return "24:00:00"
        case datetime() as value:
            # Times are stored as fractions of a day, and come back a hair off.
            value = (value + timedelta(milliseconds=500)).replace(microsecond=0)
            shows_clock = "h" in cell.number_format.lower() or value.time() != time()
            return value.isoformat(" ") if shows_clock else value.date().isoformat()
        case time() as value:
            return _clock_text(datetime.combine(datetime.min, value) - datetime.min)  # noqa: DTZ901
        case timedelta() as value:
            return _clock_text(value)
        case value:
            return str(value)


def _number_text(value: float, number_format: str) -> str:
    if abs(value) >= _EXACT_BELOW:
        return TypedNumber(f"{value:.14E}")
    if value == int(value):
        zero_padded = re.fullmatch("0+", number_format)
        return TypedNumber(str(int(value)).zfill(len(number_format) if zero_padded else 0))
    return TypedNumber(f"{Decimal(f'{value:.15g}'):f}")


def _clock_text(since_midnight: timedelta) -> str:
    minutes, seconds = divmod(round(since_midnight.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"

"""Numeric columns over time, held in memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from timeseries.errors import InputError
from timeseries.readers.options import Findings, ReadOptions
from timeseries.readers.outline import Outline, find_outline
from timeseries.readers.time_columns import TimeColumns
from timeseries.readers.timeline import Timeline
from timeseries.tables import limits
from timeseries.tables.numbers import is_number
from timeseries.tables.sheets import Sheet, find_in_sheets
from timeseries.tables.source import File, Source, open_file

# Given a table and its columns that hold numbers, the column to read under each name.
Chooser = Callable[[Outline, list[int]], dict[str, int]]


@dataclass(frozen=True)
class TimeTable:
    """`frame` has a sorted, unique UTC index of interval starts. Gaps in time are not filled."""

    frame: pd.DataFrame
    # The end of each row's interval.
    end: pd.DatetimeIndex
    warnings: Sequence[str]

    @property
    def interval(self) -> timedelta:
        """The commonest, if they vary."""
        return pd.Series(self.end - self.frame.index).mode()[0].to_pytimedelta()


def read_columns(
    source: Source, names: Sequence[str], options: ReadOptions | None = None
) -> TimeTable:
    """The named columns as floats, with NaN for missing. Names match in any letter case."""

    def choose(outline: Outline, _numeric: list[int]) -> dict[str, int]:
        return {name: outline.find(name, "columns") for name in names}

    with open_file(source) as file:
        return read_chosen(file, choose, options or ReadOptions())


def read_chosen(file: File, choose: Chooser, options: ReadOptions) -> TimeTable:
    def read(sheet: Sheet) -> TimeTable:
        outline, findings = find_outline(sheet), Findings.about(sheet, options)
        times = TimeColumns(outline, options, findings)
        others = [column for column in range(outline.width) if column not in times.columns]
        chosen = choose(outline, [column for column in others if outline.mostly(column, is_number)])
        records, values = _read_rows(outline, times, list(chosen.values()), options)
        # One number stands for the row when the timeline looks for padding and repeats.
        records["value"] = pd.DataFrame(values).sum(axis=1, min_count=1)
        placed = Timeline(times.clock, options, findings).place(records, records["meter"])
        if not len(placed.rows):
            raise InputError("The file has no rows with a time that exists in its time zone.")
        frame = pd.DataFrame(values[placed.rows], utc_index(placed.start), list(chosen))
        return TimeTable(frame, utc_index(placed.start + placed.length, "end"), findings.warnings)

    return find_in_sheets(file, read, name=options.sheet, encoding=options.encoding)


def utc_index(seconds: np.ndarray, name: str = "start") -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.to_datetime(seconds, unit="s", utc=True), name=name)


def _read_rows(
    outline: Outline, times: TimeColumns, columns: list[int], options: ReadOptions
) -> tuple[np.ndarray, np.ndarray]:
    number_format = outline.number_format(columns, options.decimal)
    all_records, all_values, count = [], [], 0
    for block in outline.sheet.blocks_from(outline.first_line):
        records, has_time = times.read(block)
        for index in np.flatnonzero(~has_time).tolist():
            times.pass_over(block.row(index), columns)
        block = block.select(has_time)
        outline.check_width(block)
        all_records.append(records[has_time])
        all_values.append(np.transpose([outline.numbers(block, c, number_format) for c in columns]))
        if (count := count + len(block)) > limits.MAX_READINGS_PER_METER:
            raise InputError(f"The file has over {limits.MAX_READINGS_PER_METER:,} rows. Split it.")
    return np.concatenate(all_records), np.concatenate(all_values)

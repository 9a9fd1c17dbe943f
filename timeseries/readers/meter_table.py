"""Meter readings in a table of any layout."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from timeseries.errors import InputError
from timeseries.readers import vocabulary
from timeseries.readers.channels import Direction, describe, unit_in
from timeseries.readers.day_rows import ValueColumn, find_day_columns
from timeseries.readers.meter_layout import find_layout, identifier_rank
from timeseries.readers.options import Findings, ReadOptions
from timeseries.readers.outline import fact_in, find_outline
from timeseries.readers.quality_flags import QualityFlags
from timeseries.readers.records import RecordSource, flag
from timeseries.readers.time_columns import TimeColumns
from timeseries.tables.cells import Block, Row, clean
from timeseries.tables.numbers import is_missing, is_number
from timeseries.tables.sheets import Sheet
from timeseries.tables.table import CellError, check_identifier

_NOT_READ = -1
_LONGEST_IDENTIFIER = 200


class _Section(NamedTuple):
    """Rows under one header. Some exports repeat the header for each meter, channel or day."""

    first_line: int
    meter: str
    titles: Row


class MeterTable(RecordSource):
    format = "table"
    has_revisions = False

    def __init__(self, sheet: Sheet, options: ReadOptions, findings: Findings) -> None:
        super().__init__()
        self._findings = findings
        self._outline = outline = find_outline(sheet)
        days = find_day_columns(outline)
        self._times = TimeColumns(outline, options, findings, dates_only=bool(days))
        self.clock = self._times.clock
        self._layout = layout = find_layout(outline, self._times.columns, days, options, findings)
        self._value_columns = [column.index for column in layout.values]
        self._numbers = outline.number_format(self._value_columns, options.decimal)
        taken = {*self._times.columns, layout.meter_column}
        self._flags = QualityFlags(outline, self._value_columns, taken, findings)
        self._sections = [_Section(0, _meter_among(outline.facts) or "", Row(0, outline.titles))]
        # The title rows describe whatever the columns do not.
        above = [cell for row in outline.preamble for cell in row.cells]
        units = {
            unit for cell in [*above, *outline.titles] if describe(cell) and (unit := unit_in(cell))
        }
        self._default_unit = units.pop() if len(units) == 1 else None
        kinds = [value for name, value in outline.facts if vocabulary.CHANNEL.find(name)]
        self._default_channel = describe(" ".join(kinds))
        self._meter_code = lru_cache(maxsize=None)(self._find_meter_code)
        self._channel_code = lru_cache(maxsize=4096)(self._find_channel_code)
        findings.detected["layout"] = "one row a day" if days else "one row an interval"
        if layout.meter_column is not None:
            findings.detected["meter_column"] = outline.name(layout.meter_column)
        if not days:
            findings.detected["columns"] = ", ".join(map(outline.name, self._value_columns[:20]))

    def records(self) -> Iterator[np.ndarray]:
        for block in self._outline.sheet.blocks_from(self._outline.first_line):
            rows, has_time = self._times.read(block)
            if not has_time.all():
                for index in np.flatnonzero(~has_time).tolist():
                    self._read_note(block.row(index))
                block, rows = block.select(has_time), rows[has_time]
            if len(block):
                self._outline.check_width(block, max(self._value_columns) + 1)
                yield self._read_values(block, rows)
        if self._numbers.decimal:
            self._findings.detected["decimal"] = self._numbers.decimal

    def _read_note(self, row: Row) -> None:
        current = self._sections[-1]
        if meter := _meter_among(list(filter(None, [fact_in(row)]))):
            self._sections.append(current._replace(first_line=row.line, meter=meter))
        elif self._is_header(row):
            self._sections.append(current._replace(first_line=row.line, titles=row))
        else:
            self._times.pass_over(row, self._value_columns)

    def _is_header(self, row: Row) -> bool:
        if row.cells and list(row.cells) == list(self._outline.titles):
            return True
        date, value = row.cell(self._outline.date_column), row.cell(self._value_columns[0])
        is_text = not is_number(value) and not any(map(str.isdigit, date))
        return (
            bool(date) and is_text and len(row.cells) == len(self._outline.titles) and bool(value)
        )

    def _read_values(self, block: Block, rows: np.ndarray) -> np.ndarray:
        first_lines = [section.first_line for section in self._sections]
        rows["section"] = np.searchsorted(first_lines, block.lines) - 1
        labels, label_texts = self._labels(block, rows["section"])
        if self._layout.values[0].meter is None:
            rows["meter"] = self._meter_codes(block, rows["section"])
        parts, slots_seen, qualities = [], set(), self._flags.read(block)
        for column in self._layout.values:
            part = rows.copy() if len(self._layout.values) > 1 else rows
            codes = [self._channel_code(self._title(column, s), text) for s, text in label_texts]
            part["channel"] = np.array(codes)[labels]
            part["value"] = self._outline.numbers(block, column.index, self._numbers)
            if column.index in qualities:
                flag(part, qualities[column.index])
            wanted = part["channel"] != _NOT_READ
            self._findings.tally(
                "Values other than active power or energy were left out.", part["line"][~wanted]
            )
            if column.meter is not None:
                part["meter"] = self.meters.code(column.meter)
            if column.slot is not None:
                part["slot"], part["length"] = column.slot, column.length
                # Columns for the repeated hour stay blank on every other day.
                if column.slot in slots_seen or column.slot * column.length > 86_400:
                    wanted &= ~np.isnan(part["value"])
                slots_seen.add(column.slot)
            parts.append(part if wanted.all() else part[wanted])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _labels(
        self, block: Block, sections: np.ndarray
    ) -> tuple[np.ndarray, list[tuple[int, str]]]:
        """The distinct pairs of section and channel text, and which of them each row has."""
        codes = sections.astype(np.int64) - sections[0]
        columns = [block.column(column) for column in self._layout.channel_columns]
        for cells in columns:
            codes = pd.factorize(codes * len(block) + cells.codes)[0]
        codes, distinct = pd.factorize(codes)
        examples = np.zeros(len(distinct), dtype=int)
        examples[codes] = np.arange(len(codes))
        texts = [" ".join(clean(cells[row]) for cells in columns) for row in examples]
        return codes, list(zip(sections[examples].tolist(), texts, strict=True))

    def _title(self, column: ValueColumn, section: int) -> str:
        """A lone value column takes its words from the header that it stands under."""
        if len(self._layout.values) > 1 or not column.title:
            return column.title
        titles = self._sections[section].titles
        time_title = titles.cell(self._outline.date_column)
        directions = (vocabulary.GRID_IMPORT, vocabulary.GRID_EXPORT)
        return " ".join([titles.cell(column.index), *(d.find(time_title) for d in directions)])

    def _find_channel_code(self, title: str, label: str) -> int:
        channel, by_label = describe(f"{label} {title}"), describe(label)
        if channel is None or by_label is None:
            return _NOT_READ
        if by_label.direction:
            channel = replace(channel, direction=by_label.direction)
        elif not channel.direction and self._default_channel:
            channel = replace(channel, direction=self._default_channel.direction)
        if re.search(r"(?i)\bnet\b", label) and channel.rank < 4:
            channel = replace(channel, direction=Direction.NET, rank=0)
        unit = by_label.unit or channel.unit or self._default_unit
        return self.channels.code(replace(channel, unit=unit))

    def _meter_codes(self, block: Block, sections: np.ndarray) -> np.ndarray:
        if (column := self._layout.meter_column) is None:
            codes, distinct = pd.factorize(sections)
            return np.array([self.meters.code(self._sections[s].meter) for s in distinct])[codes]
        cells, meters = block.column(column), []
        for index, cell in enumerate(cells.texts):
            try:
                meters.append(self._meter_code(cell))
            except InputError as error:
                line = int(block.lines[np.argmax(cells.codes == index)])
                raise CellError(line, self._outline.name(column), str(error)) from None
        return np.array(meters)[cells.codes]

    def _find_meter_code(self, cell: str) -> int:
        if is_missing(text := clean(cell)) or len(text) > _LONGEST_IDENTIFIER:
            raise InputError(f"the meter needs an id of 1 to {_LONGEST_IDENTIFIER} characters.")
        return self.meters.code(check_identifier(text))


def _meter_among(facts: list[tuple[str, str]]) -> str | None:
    """The value of the fact that most surely names a meter or connection."""
    ranked = [(identifier_rank(name), value) for name, value in facts]
    named = [(rank, value) for rank, value in ranked if rank in (0, 1) and value]
    return min(named, key=lambda pair: pair[0] or 0)[1][:_LONGEST_IDENTIFIER] if named else None

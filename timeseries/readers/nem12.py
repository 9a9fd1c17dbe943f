"""NEM12, the interval data format of Australia's National Electricity Market."""

from collections.abc import Iterator

import numpy as np

from timeseries.errors import InputError, quote
from timeseries.quality import Quality
from timeseries.readers.channels import UNITS, Channel, Direction
from timeseries.readers.options import Findings
from timeseries.readers.records import RecordSource, flag, new_records
from timeseries.tables.cells import Column, Row
from timeseries.tables.numbers import NumberFormat
from timeseries.tables.sheets import Sheet
from timeseries.tables.stamps import DAY, parse_stamp

# Market time is UTC+10 all year, in every state.
_MARKET_OFFSET = 10 * 3600
_DIRECTIONS = {"E": Direction.IMPORT, "B": Direction.EXPORT}
_INTERVAL_MINUTES = ("1", "5", "10", "15", "30", "60")
_KINDS = ("100", "200", "300", "400", "500", "900")
# Substituted, finally substituted, forecast and null. "V" leaves it to the 400 records.
_QUALITIES = dict.fromkeys("SFE", Quality.ESTIMATED) | {"N": Quality.MISSING}
_BATCH_DAYS = 500


def is_nem12(sheet: Sheet) -> bool:
    kinds = [row.cell(0) for row in sheet.head[:10]]
    is_named = any(
        row.cell(0) == "100" and row.cell(1).upper() == "NEM12" for row in sheet.head[:5]
    )
    return is_named or kinds[:2] == ["200", "300"]


class Nem12(RecordSource):
    format = "NEM12"

    def __init__(self, sheet: Sheet, findings: Findings) -> None:
        super().__init__()
        self._sheet, self._findings = sheet, findings
        self._numbers = NumberFormat(separator=sheet.separator)

    def records(self) -> Iterator[np.ndarray]:
        days: list[np.ndarray] = []
        template, is_complete = None, False
        for block in self._sheet.blocks():
            for row in map(block.row, range(len(block))):
                match row.cell(0):
                    case "200":
                        template, is_complete = self._blank_day(row), False
                    case "300" if template is None:
                        raise InputError(f"Line {row.line} comes before any 200 record.")
                    case "300" if template is not None and len(template):
                        if len(days) == _BATCH_DAYS:
                            yield np.concatenate(days)
                            days = []
                        days.append(self._read_day(row, template))
                    case "400" if days and template is not None and len(template):
                        _apply_quality(row, days[-1])
                    case "900":
                        is_complete = True
                    case kind if template is not None and kind not in _KINDS and row.cell(2):
                        raise InputError(f"Line {row.line}: {quote(kind)} is no NEM12 record type.")
        if not is_complete:
            self._findings.warn("The file lacks its closing 900 record, and may be cut short.")
        if days:
            yield np.concatenate(days)

    def _blank_day(self, row: Row) -> np.ndarray:
        """A day of the stream that a 200 record opens; empty if the stream is not read."""
        meter, suffix, unit, minutes = row.cell(1), row.cell(4).upper(), row.cell(7), row.cell(8)
        if minutes not in _INTERVAL_MINUTES:
            raise InputError(f"Line {row.line}: {quote(minutes)} is no NEM12 interval length.")
        if suffix[:1] not in _DIRECTIONS or unit.lower() not in UNITS:
            self._findings.tally("Streams other than active energy were left out.", [row.line])
            return new_records(0)
        length = 60 * int(minutes)
        day = new_records(DAY // length)
        day["wall"] = np.arange(0, DAY, length)
        day["length"], day["offset"], day["meter"] = length, _MARKET_OFFSET, self.meters.code(meter)
        channel = Channel(_DIRECTIONS[suffix[0]], UNITS[unit.lower()], tariff=suffix)
        day["channel"] = self.channels.code(channel)
        return day

    def _read_day(self, row: Row, template: np.ndarray) -> np.ndarray:
        date = parse_stamp(row.cell(1), None)
        if date is None:
            raise InputError(f"Line {row.line}: {quote(row.cell(1))} is no date like 20240131.")
        cells, quality = row.cells[2 : 2 + len(template)], row.cell(2 + len(template))
        values, faults = self._numbers.floats(Column.of(cells))
        if faults or not quality[:1].isalpha():
            raise InputError(
                f"Line {row.line} must hold {len(template)} numbers and then a quality flag."
            )
        day = template.copy()
        day["wall"] += date.wall
        day["line"], day["value"] = row.line, values
        flag(day, _quality_of(quality))
        return day


def _apply_quality(row: Row, day: np.ndarray) -> None:
    first, last = row.cell(1), row.cell(2)
    if not all(number.isdecimal() and len(number) < 5 for number in (first, last)):
        raise InputError(f"Line {row.line} must give the first and last interval that it concerns.")
    flag(day[int(first) - 1 : int(last)], _quality_of(row.cell(3)))


def _quality_of(method: str) -> Quality:
    return _QUALITIES.get(method[:1].upper(), Quality.MEASURED)

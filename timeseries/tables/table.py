"""A table with named columns, held in memory."""

import math
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import cached_property
from itertools import chain
from re import fullmatch
from typing import TypeVar

import numpy as np

from timeseries.errors import InputError, quote
from timeseries.tables.cells import column_key
from timeseries.tables.numbers import NumberFormat, is_missing
from timeseries.tables.stamps import Stamp, find_date_order, parse_stamp
from timeseries.tables.zones import find_zone, zone_needed

Value = TypeVar("Value")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_BOOLEANS = {
    **dict.fromkeys(["true", "yes", "y", "1", "x", "ja", "oui", "si", "wahr", "waar"], True),
    **dict.fromkeys(["false", "no", "n", "0", "nee", "nein", "non", "falsch", "onwaar"], False),
}


class CellError(InputError):
    """A fault in one cell."""

    def __init__(self, line: int, column: str, problem: str, *, field: str | None = None) -> None:
        super().__init__(f"Line {line}, column {quote(column)}: {problem}", field=field)
        self.line, self.column, self.problem = line, column, problem


@dataclass(frozen=True)
class Table:
    """Text cells by column. Ask for a column by any spelling of its name.

    The typed readers give None for a blank cell, and for each row of an optional column that the
    file lacks. They raise CellError at a bad cell, or a blank one if `required`. Given a list as
    `errors`, they add every fault to it instead, and give None for those cells.
    """

    columns: Mapping[str, Sequence[str]]
    lines: Sequence[int]
    absent: Sequence[str] = ()
    number_format: NumberFormat = field(default_factory=NumberFormat)
    date_order: str | None = None
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return column_key(name) in self._by_key

    def rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row's line number and cells."""
        for index, line in enumerate(self.lines):
            cells = {name: column[index] for name, column in self.columns.items()}
            yield line, dict.fromkeys(self.absent, "") | cells

    def text(self, name: str) -> Sequence[str]:
        if name in self:
            return self._by_key[column_key(name)]
        if name in self.absent:
            return [""] * len(self)
        raise missing_columns([name], list(self.columns))

    def identifiers(
        self,
        name: str,
        *,
        required: bool = False,
        unique: bool = False,
        errors: list[CellError] | None = None,
    ) -> list[str | None]:
        """Text that no spreadsheet has rounded to a number like `5.41449E+17`."""
        uses = Counter(unicodedata.normalize("NFC", text) for text in self.text(name))

        def parse(text: str) -> str:
            text = check_identifier(text)
            if unique and uses[text] > 1:
                raise InputError(f"{quote(text)} occurs {uses[text]} times. Keep one row for it.")
            return text

        return self.parse(name, parse, required=required, errors=errors)

    def numbers(self, name: str, *, required: bool = False) -> np.ndarray:
        """Floats, with NaN for missing."""
        values = self.decimals(name, required=required)
        return np.array([math.nan if value is None else float(value) for value in values])

    def decimals(
        self, name: str, *, required: bool = False, errors: list[CellError] | None = None
    ) -> list[Decimal | None]:
        self.number_format.learn(self.text(name))
        self.number_format.decimal = self.number_format.decimal or self._mark_of_other_columns
        return self.parse(name, self.number_format.exact, required=required, errors=errors)

    def booleans(
        self, name: str, *, required: bool = False, errors: list[CellError] | None = None
    ) -> list[bool | None]:
        def parse(text: str) -> bool:
            if column_key(text) not in _BOOLEANS:
                raise InputError(f"{quote(text)} is neither yes nor no.")
            return _BOOLEANS[column_key(text)]

        return self.parse(name, parse, required=required, errors=errors)

    def dates(
        self, name: str, *, required: bool = False, errors: list[CellError] | None = None
    ) -> list[date | None]:
        def parse(text: str) -> date | None:
            return None if is_missing(text) else self._clock_time(text)[0].date()

        return self.parse(name, parse, required=required, errors=errors)

    def times(
        self,
        name: str,
        *,
        timezone: str | None = None,
        required: bool = False,
        errors: list[CellError] | None = None,
    ) -> list[datetime | None]:
        """Times in UTC. `timezone` applies to those that carry no offset."""
        zone = find_zone(timezone) if timezone else None

        def parse(text: str) -> datetime | None:
            if is_missing(text):
                return None
            wall, stamp = self._clock_time(text)
            if stamp.offset is not None:
                return wall - timedelta(seconds=stamp.offset)
            if zone is None:
                raise zone_needed()
            local = wall.replace(tzinfo=zone)
            if local.utcoffset() != local.replace(fold=1).utcoffset():
                raise InputError(f"{quote(text)} falls in a clock change. Add its UTC offset.")
            return local.astimezone(UTC)

        return self.parse(name, parse, required=required, errors=errors)

    def parse(
        self,
        name: str,
        convert: Callable[[str], Value | None],
        *,
        required: bool = False,
        errors: list[CellError] | None = None,
    ) -> list[Value | None]:
        """A column through `convert`, which raises InputError for a bad cell."""
        values: list[Value | None] = []
        for line, text in zip(self.lines, self.text(name), strict=True):
            try:
                value = convert(text) if text else None
                if value is None and required:
                    raise InputError("the value is missing. Fill it in.")
            except InputError as error:
                fault = CellError(line, name, str(error), field=error.field)
                if errors is None:
                    raise fault from None
                errors.append(fault)
                value = None
            values.append(value)
        return values

    def _clock_time(self, text: str) -> tuple[datetime, Stamp]:
        stamp = parse_stamp(text, None)
        if stamp is None and isinstance(self._settled_date_order, InputError):
            raise self._settled_date_order.with_traceback(None)
        stamp = stamp or parse_stamp(text, str(self._settled_date_order))
        if stamp is None:
            raise not_a_time(text)
        return _EPOCH + timedelta(seconds=stamp.wall), stamp

    @cached_property
    def _settled_date_order(self) -> str | InputError | None:
        try:
            order, warning = find_date_order(chain(*self.columns.values()), self.date_order)
        except InputError as error:
            return error
        if warning:
            self.warnings.append(warning)
        return order

    @cached_property
    def _mark_of_other_columns(self) -> str | None:
        formats = [NumberFormat() for _ in self.columns]
        for number_format, cells in zip(formats, self.columns.values(), strict=True):
            number_format.learn(cells)
        marks = {number_format.decimal for number_format in formats} - {None}
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def _by_key(self) -> dict[str, Sequence[str]]:
        return {column_key(name): cells for name, cells in self.columns.items()}


def check_identifier(text: str) -> str:
    if fullmatch(r"\d[.,]\d+[eE]\+\d\d", text):
        raise InputError(
            f"{quote(text)} is an identifier that a spreadsheet rounded. "
            "Format the column as text and enter it again."
        )
    return unicodedata.normalize("NFC", str(text))


def not_a_time(text: str) -> InputError:
    return InputError(f"{quote(text)} is not a date or time. Write it like 2024-01-31 14:30.")


def missing_columns(wanted: Sequence[str], found: Sequence[str]) -> InputError:
    listed = ", ".join(quote(title) for title in found[:30] if title)
    return InputError(
        f"The file has no column {', '.join(map(quote, wanted))}. Its columns are {listed}."
    )

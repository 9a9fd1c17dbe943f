"""Numbers as people write them: either decimal mark, grouped thousands, words for missing."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal

import numpy as np

from timeseries.errors import InputError, quote
from timeseries.tables.cells import Column, TypedNumber, clean

MISSING = frozenset(
    ["", "-", "--", "---", "–", "—", "?", "na", "n/a", "n.a.", "n/e", "nan", "null", "none", "#n/a"]
)
_SPACING = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))")
_ACCOUNTANTS_MINUS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\{group}\d{{2,3}})*\{group}\d{{3}})(?:\{mark}\d*)?"
        rf"|\{mark}\d+)(?:[eE][+-]?\d{{1,2}})?"
    )
    for mark, group in (".,", ",.")
}
# All that a column may hold for float() to be trusted with it: it also takes "inf" and "1_0".
_PLAIN = {mark: re.compile(rf"[0-9{mark}+\- ]*") for mark in ".,"}
_LONGEST = 60


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def is_number(text: str) -> bool:
    return bool(_readings(text))


def _readings(text: str) -> dict[str, str]:
    """The number in Python's spelling, under each decimal mark that fits the text."""
    if len(text) > _LONGEST:
        return {}
    if isinstance(text, TypedNumber):
        return dict.fromkeys(".,", text)
    text = _SPACING.sub("", text).replace("−", "-")
    if accountants := _ACCOUNTANTS_MINUS.fullmatch(text):
        text = f"-{accountants[1] or accountants[2]}"
    return {
        mark: text.replace(group, "").replace(mark, ".")
        for mark, group in (".,", ",.")
        if _SPELLINGS[mark].fullmatch(text)
    }


class NumberFormat:
    """A file's decimal mark: stated, or learned from the first number that has one reading."""

    def __init__(self, decimal: str | None = None, separator: str | None = None) -> None:
        if decimal not in (None, ".", ","):
            raise InputError("The decimal mark must be '.' or ','.", field="decimal")
        self.decimal = decimal
        self._separator = separator

    def learn(self, cells: Iterable[str]) -> None:
        if self.decimal is None:
            for cell in cells:
                if not cell.isdigit() and len(marks := _readings(clean(cell))) == 1:
                    (self.decimal,) = marks
                    return

    def exact(self, text: str) -> Decimal | None:
        return None if is_missing(text) else Decimal(self._spell(text))

    def floats(self, cells: Column) -> tuple[np.ndarray, dict[int, InputError]]:
        """The cells as floats, NaN where missing or unreadable, and the fault of each such code."""
        codes, distinct = cells.codes, cells.texts
        self.learn(distinct)
        if (plain := self._plain_floats(distinct)) is not None:
            return plain[codes], {}
        values, faults = np.full(len(distinct), math.nan), {}
        for index, cell in enumerate(distinct):
            if not is_missing(text := clean(cell)):
                try:
                    values[index] = float(self._spell(text))
                except InputError as error:
                    faults[index] = error
        return values[codes], faults

    def _plain_floats(self, cells: np.ndarray) -> np.ndarray | None:
        if self.decimal and _PLAIN[self.decimal].fullmatch("".join(cells)):
            if self.decimal == ",":
                cells = np.array(";".join(cells).replace(",", ".").split(";"), dtype=object)
            with suppress(ValueError):
                values = np.where(cells == "", "nan", cells).astype(float)
                return None if np.isinf(values).any() else values
        return None

    def _spell(self, text: str) -> str:
        readings = _readings(text)
        if not readings:
            raise InputError(f"{quote(text)} is not a number. Write it like 1234.5.")
        if self.decimal is None and len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        mark = self.decimal or self._customary_mark(text)
        if mark not in readings:
            raise InputError(
                f"{quote(text)} does not fit the file's decimal mark {mark!r}. "
                "Use one mark throughout.",
                field="decimal",
            )
        return readings[mark]

    def _customary_mark(self, text: str) -> str:
        """For `1.234` or `1,234`, when no other number in the file settles it."""
        mark = "," if "," in text else "."
        # Semicolons separate cells where the comma is taken as the decimal mark.
        if mark == ("," if self._separator == ";" else "."):
            return mark
        raise InputError(
            f"{quote(text)} may have decimals or thousands. State the decimal mark, '.' or ','.",
            field="decimal",
        )

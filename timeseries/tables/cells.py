"""Cells as text, and the blocks of rows in which every kind of file delivers them."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from timeseries.errors import InputError
from timeseries.tables import limits

FORMULA_STARTS = ("=", "+", "-", "@")
_FIRST_BLOCK_ROWS = 500
_BLOCK_CELLS = 500_000
_PADDING = " \t\r\n\0\x1a\xa0\u200b\u202f\u3000\ufeff"
_GUARDED = re.compile(r"'[=+\-@'\d]")
_LETTERS_WITHOUT_ACCENT_FORM = str.maketrans({"ø": "o", "ł": "l", "æ": "ae", "đ": "d"})


class TypedNumber(str):
    """A workbook's numeric cell, whose point is a decimal mark whatever the text cells use."""


class Row(NamedTuple):
    line: int
    cells: Sequence[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Column:
    """Raw cells as indices into their distinct texts, so that each text is parsed only once."""

    codes: np.ndarray
    texts: np.ndarray

    @classmethod
    def of(cls, cells: Sequence[str] | np.ndarray) -> "Column":
        return cls(*pd.factorize(np.asarray(cells, dtype=object)))

    def __getitem__(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def select(self, rows: np.ndarray | slice) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        return Column(codes, self.texts[used])

    def cleaned(self) -> np.ndarray:
        return np.array([clean(text) for text in self.texts], dtype=object)[self.codes]


@dataclass(frozen=True)
class Block:
    """Consecutive rows, column by column."""

    lines: np.ndarray
    columns: Sequence[Column]

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, index: int) -> Column:
        if index < len(self.columns):
            return self.columns[index]
        return Column.of([""] * len(self))

    def select(self, rows: np.ndarray | slice) -> "Block":
        return Block(self.lines[rows], [column.select(rows) for column in self.columns])

    def without_blank_rows(self) -> "Block":
        blank = np.ones(len(self), dtype=bool)
        for column in self.columns:
            blank &= (column.texts == "")[column.codes]
            if not blank.any():
                return self
        return self.select(~blank)

    def row(self, index: int) -> Row:
        cells = [clean(column[index]) for column in self.columns]
        while cells and not cells[-1]:
            cells.pop()
        return Row(int(self.lines[index]), cells)


def gather_blocks(rows: Iterable[Row]) -> Iterator[Block]:
    batch: list[Row] = []
    # Blocks start small, so that a look at the first rows does not parse the whole file.
    width, most_rows = 0, _FIRST_BLOCK_ROWS
    for row in rows:
        if len(row.cells) > limits.MAX_COLUMNS:
            raise InputError(
                f"Line {row.line} has more than the limit of {limits.MAX_COLUMNS:,} columns."
            )
        if not any(row.cells):
            continue
        if len(batch) > min(most_rows, _BLOCK_CELLS // max(width, len(row.cells))):
            yield _pad(batch, width)
            batch, width, most_rows = [], 0, 10 * most_rows
        batch.append(row)
        width = max(width, len(row.cells))
    if batch:
        yield _pad(batch, width)


def _pad(rows: list[Row], width: int) -> Block:
    grid = np.array([[*cells, *[""] * (width - len(cells))] for _, cells in rows], dtype=object)
    return Block(np.array([row.line for row in rows]), [Column.of(cells) for cells in grid.T])


def clean(cell: str) -> str:
    """Take off padding, and the wrappers that keep a spreadsheet from interpreting text."""
    if isinstance(cell, TypedNumber):
        return cell
    cell = cell.strip(_PADDING)
    if cell.startswith('="') and cell.endswith('"') and len(cell) > 2:
        return cell[2:-1]
    if cell.startswith("'") and _GUARDED.match(cell):
        return cell[1:]
    return cell


def fold(text: str) -> str:
    """Lower case without accents, for comparing words."""
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_LETTERS_WITHOUT_ACCENT_FORM))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def column_key(title: str) -> str:
    """Equal for `Min kWh`, `min_kwh` and `MIN-KWH`."""
    return re.sub(r"[\W_]+", "", fold(title))

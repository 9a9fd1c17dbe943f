"""One face for text files and worksheets: rows of text that can be streamed again and again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import TypeVar

import numpy as np

from timeseries.errors import InputError, quote
from timeseries.tables.cells import Block, Row, clean
from timeseries.tables.delimited import DelimitedText
from timeseries.tables.source import File
from timeseries.tables.workbook import visible_worksheets, worksheet_blocks

HEAD_ROWS = 300

Found = TypeVar("Found")


@dataclass
class Sheet:
    blocks: Callable[[], Iterator[Block]]
    name: str = ""
    separator: str | None = None
    encoding: str | None = None

    @cached_property
    def head(self) -> list[Row]:
        """The first rows that are not blank, cleaned."""
        rows = (block.row(index) for block in self.blocks() for index in range(len(block)))
        return list(islice((row for row in rows if row.cells), HEAD_ROWS))

    def blocks_from(self, line: int) -> Iterator[Block]:
        for block in self.blocks():
            if block.lines[0] >= line:
                yield block
            elif block.lines[-1] >= line:
                yield block.select(slice(int(np.searchsorted(block.lines, line)), None))


def find_in_sheets(
    file: File, find: Callable[[Sheet], Found], *, name: str | None, encoding: str | None
) -> Found:
    """What `find` makes of the first sheet that it accepts; else the fullest sheet's error."""
    refusals = []
    for sheet in _sheets(file, name, encoding):
        if sheet.head:
            try:
                return find(sheet)
            except InputError as error:
                refusals.append((sum(len(row.cells) for row in sheet.head), error))
    if not refusals:
        raise InputError("The file is empty.")
    raise max(refusals, key=lambda refusal: refusal[0])[1]


def _sheets(file: File, name: str | None, encoding: str | None) -> list[Sheet]:
    if file.kind == "xml":
        raise InputError("The file is XML or HTML, not a table. Save the data as CSV or xlsx.")
    if file.kind == "text":
        text = DelimitedText(file, encoding)
        return [Sheet(text.blocks, separator=text.separator, encoding=text.encoding)]
    sheets = [Sheet(partial(worksheet_blocks, s), s.title) for s in visible_worksheets(file)]
    if name is None:
        return sheets
    if named := [sheet for sheet in sheets if sheet.name.casefold() == name.casefold()]:
        return named
    names = ", ".join(quote(sheet.name) for sheet in sheets)
    raise InputError(f"The workbook has no sheet {quote(name)}. It has {names}.", field="sheet")


def check_width(block: Block, width: int) -> None:
    """Refuse cells beyond the header, the sign of a row whose cells have shifted."""
    for column in block.columns[width:]:
        if any(map(clean, column.texts)):
            row = block.row(int(np.argmax(column.cleaned() != "")))
            raise InputError(
                f"Line {row.line} has {len(row.cells)} cells, but the table has {width} "
                "columns. Put quotation marks around values that contain the separator."
            )

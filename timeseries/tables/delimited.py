"""CSV and its relatives, in blocks of bounded size."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from timeseries.errors import InputError
from timeseries.tables import limits
from timeseries.tables.cells import Block, Column, Row, gather_blocks
from timeseries.tables.encoding import check_encoding, detect_encoding, unknown_encoding
from timeseries.tables.source import File

_SAMPLE_BYTES = 4 * limits.MIB
# The opening is short, because its title rows keep it from the fast parser.
_OPENING_CHARACTERS = 64 * 1024
_BLOCK_CHARACTERS = 4 * limits.MIB
_TEXT = pa.dictionary(pa.int32(), pa.string())
_UNDECODED_BYTE = re.compile(r"[\udc80-\udcff]")
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?\s*\n', re.IGNORECASE)


class DelimitedText:
    def __init__(self, file: File, encoding: str | None) -> None:
        self._file = file
        sample = file.open().read(_SAMPLE_BYTES)
        self.encoding = check_encoding(encoding) if encoding else detect_encoding(sample)
        opening = sample[: limits.MIB].decode(self.encoding, errors="replace")
        self.separator = _detect_separator(re.sub(r"\r\n?", "\n", opening.lstrip("\ufeff")))

    def blocks(self) -> Iterator[Block]:
        stream = io.TextIOWrapper(
            self._file.open(), encoding=self.encoding, errors="surrogateescape"
        )
        try:
            yield from self._read(stream)
        except UnicodeError as error:
            raise unknown_encoding() from error

    def _read(self, stream: io.TextIOWrapper) -> Iterator[Block]:
        lines_read = 0
        text = stream.read(_OPENING_CHARACTERS).lstrip("\ufeff")
        while text:
            text = (text + _read_line(stream)).replace("\0", "")
            _check_decoded(text, lines_read)
            if lines_read and (block := self._parse_regular(text, lines_read)):
                lines_read += len(block)
                if block := block.without_blank_rows():
                    yield block
            else:
                rows = _IrregularRows(text, stream, self.separator, lines_read)
                yield from gather_blocks(rows)
                lines_read = rows.lines_read
            if lines_read > limits.MAX_STREAMED_ROWS:
                raise InputError(
                    f"The file has more than the limit of {limits.MAX_STREAMED_ROWS:,} lines. "
                    "Split it."
                )
            text = stream.read(_BLOCK_CHARACTERS)

    def _parse_regular(self, text: str, lines_read: int) -> Block | None:
        """The fast way, for text with one row a line and as many cells in each."""
        widest = text[: text.find("\n")].count(self.separator) + 1
        has_quotes = '"' in text
        if widest > limits.MAX_COLUMNS or not self.separator.isascii():
            return None
        if has_quotes and (text.count('"') % 2 or f'{self.separator} "' in text):
            return None
        content = text.encode()
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(content),
                arrow_csv.ReadOptions(
                    autogenerate_column_names=True, block_size=len(content) + 1, use_threads=False
                ),
                arrow_csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(column_types={f"f{n}": _TEXT for n in range(widest)}),
            )
        except pa.ArrowInvalid:
            return None
        is_text = all(column.type == _TEXT for column in table.columns)
        if not is_text or (has_quotes and len(table) != text.count("\n", 0, -1) + 1):
            return None
        columns = [
            Column(cells.indices.to_numpy(), cells.dictionary.to_numpy(zero_copy_only=False))
            for cells in (column.combine_chunks() for column in table.columns)
        ]
        return Block(np.arange(len(table)) + lines_read + 1, columns)


class _IrregularRows:
    """The rows of any text. A quoted cell that runs past its end is finished from the stream."""

    def __init__(
        self, text: str, stream: io.TextIOWrapper, separator: str, lines_read: int
    ) -> None:
        self._lines = io.StringIO(text).readlines()
        self._stream, self._separator = stream, separator
        self.lines_read = lines_read

    def __iter__(self) -> Iterator[Row]:
        before = self.lines_read
        reader = csv.reader(self._feed(), delimiter=self._separator, skipinitialspace=True)
        while reader.line_num < len(self._lines):
            line = self.lines_read + 1
            try:
                cells = next(reader)
            except csv.Error as error:
                raise InputError(
                    f"Line {line} has a quotation mark that is never closed, or a cell of over "
                    f"{csv.field_size_limit():,} characters."
                ) from error
            self.lines_read = before + reader.line_num
            if line > 1 or not _SEPARATOR_HINT.match(self._lines[0]):
                yield Row(line, cells)

    def _feed(self) -> Iterator[str]:
        yield from self._lines
        while line := _read_line(self._stream):
            _check_decoded(line, self.lines_read)
            yield line
        raise csv.Error


def _check_decoded(text: str, lines_before: int) -> None:
    if not text.isascii() and (fault := _UNDECODED_BYTE.search(text)):
        raise unknown_encoding(lines_before + text.count("\n", 0, fault.start()) + 1)


def _read_line(stream: io.TextIOWrapper) -> str:
    line = stream.readline(limits.MAX_LINE_CHARACTERS)
    if len(line) == limits.MAX_LINE_CHARACTERS:
        raise InputError(
            f"A line is longer than the limit of {limits.MAX_LINE_CHARACTERS:,} characters."
        )
    return line


def _detect_separator(text: str) -> str:
    """The separator that splits the most lines."""
    if hint := _SEPARATOR_HINT.match(text):
        return hint[1]
    unquoted = re.sub(r'"[^"]*"', "", text)
    lines = [line for line in unquoted.split("\n", 300)[:300] if line]
    splits = {mark: sum(mark in line for line in lines) for mark in ";\t|"}
    best = max(splits, key=splits.__getitem__)
    # Beside another separator, a comma between digits is likely a decimal mark.
    comma = re.compile(r"(?<!\d),|,(?!\d)" if splits[best] > len(lines) / 2 else ",")
    commas = sum(bool(comma.search(line)) for line in lines)
    return best if splits[best] >= max(commas, 1) else ","

"""CSV and its relatives, in blocks of bounded size."""

import io
import re
from collections.abc import Iterable, Iterator

import chardet
import numpy as np
import pyarrow as pa
from pyarrow import csv

from timeseries.errors import InputError
from timeseries.tables import limits
from timeseries.tables.cells import Block, Column, Row, gather_blocks
from timeseries.tables.source import File

_SAMPLE_BYTES = 4 * limits.MIB
# The opening is short, so that a look at the first rows does not parse the whole file.
_OPENING_CHARACTERS = 64 * 1024
_BLOCK_CHARACTERS = 4 * limits.MIB
# What spreadsheets save. Among all that chardet knows, a rare one often wins on a short file.
_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1250"),
    *("cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman", "cp932", "cp949", "gb18030"),
)
# chardet weighs only the first 16 KiB, so it is spared plain lines and NUL padding.
_UNTELLING = re.compile(rb"^(?:[\t\r -~]*+\n)++|\0(?<=[\t-~]{3}\0)\0*", re.MULTILINE)
_UNDECODED_BYTE = re.compile(r"[\udc80-\udcff]")
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?\s*\n', re.IGNORECASE)
_PADDED_QUOTE = re.compile(r'^ *("[^"]*+(?:""[^"]*+)*+)', re.MULTILINE)
_TEXT = pa.dictionary(pa.int32(), pa.string())
_ROW_BREAK = "\n\0\n"
# The rows, the count of their lines, and the text of a last row whose quoted cell is still open.
_Rows = tuple[Iterable[Block], int, str]


def _telling(sample: bytes) -> bytes:
    """Without a last line that the sample cuts short."""
    is_cut = len(sample) == _SAMPLE_BYTES and b"\0" not in sample
    return _UNTELLING.sub(b"", sample[: sample.rfind(b"\n") + 1 or None] if is_cut else sample)


class DelimitedText:
    def __init__(self, file: File, encoding: str | None) -> None:
        self._file = file
        sample = file.open().read(_SAMPLE_BYTES)
        encoding = encoding or chardet.detect(
            _telling(sample), include_encodings=_ENCODINGS, compat_names=False
        ).get("encoding")
        if not encoding:
            raise InputError("The file is not text. Save the data as CSV or xlsx.")
        try:
            opening = sample[: limits.MIB].decode(encoding, errors="replace")
        except (LookupError, ValueError) as error:
            message = f"{encoding!r} is no known encoding. Use a name such as utf-8 or cp1252."
            raise InputError(message, field="encoding") from error
        self.encoding = encoding
        self.separator = _detect_separator(re.sub(r"\r\n?", "\n", opening.lstrip("\ufeff")))

    def blocks(self) -> Iterator[Block]:
        stream = io.TextIOWrapper(self._file.open(), self.encoding, errors="surrogateescape")
        try:
            yield from self._read(stream)
        except UnicodeError as error:
            raise _undecodable("The file") from error

    def _read(self, stream: io.TextIOWrapper) -> Iterator[Block]:
        line = 1
        text = stream.read(_OPENING_CHARACTERS).lstrip("\ufeff")
        if _SEPARATOR_HINT.match(text):
            text = text[text.index("\n") :]
        while text:
            text = (text + _read_line(stream)).replace("\0", "")
            text += "" if text.endswith("\n") else "\n"
            if not text.isascii() and (fault := _UNDECODED_BYTE.search(text)):
                line += text.count("\n", 0, fault.start())
                raise _undecodable(f"Line {line}")
            blocks, count, rest = _even_rows(text, self.separator, line) or _any_rows(
                text, self.separator, line
            )
            yield from filter(None, map(Block.without_blank_rows, blocks))
            line += count
            if line > limits.MAX_STREAMED_ROWS + 1:
                raise InputError(
                    f"The file has more than the limit of {limits.MAX_STREAMED_ROWS:,} lines. "
                    "Split it."
                )
            text = rest + stream.read(_BLOCK_CHARACTERS)
            if rest and (text == rest or len(rest) > limits.MAX_LINE_CHARACTERS):
                raise InputError(f"Line {line} has a quotation mark that is never closed.")


def _parse(text: str, separator: str, **columns: object) -> list[Column]:
    content = text.encode()
    table = csv.read_csv(
        pa.BufferReader(content),
        csv.ReadOptions(block_size=len(content) + 1, use_threads=False, **columns),
        csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
        csv.ConvertOptions(default_column_type=_TEXT),
    )
    return [
        Column(cells.indices.to_numpy(), cells.dictionary.to_numpy(zero_copy_only=False))
        for cells in (column.combine_chunks() for column in table.columns)
    ]


def _even_rows(text: str, separator: str, line: int) -> _Rows | None:
    """Text with one row a line and as many cells in each, which pyarrow takes as it is."""
    widest, has_quotes = text.count(separator, 0, text.index("\n")) + 1, '"' in text
    is_padded = has_quotes and ' "' in text and f"{separator} " in text.replace("\n", separator)
    if widest > limits.MAX_COLUMNS or is_padded or text.startswith(" "):
        return None
    try:
        columns = _parse(text, separator, autogenerate_column_names=True)
    except ValueError:
        return None
    count = len(columns[0].codes)
    if has_quotes and (count != text.count("\n") or "\n" in columns[-1][-1]):
        return None
    return [Block(line + np.arange(count), columns)], count, ""


def _any_rows(text: str, separator: str, line: int) -> _Rows:
    """pyarrow refuses uneven rows, so it gets one cell a line, and a NUL cell after each row."""
    listed = text.replace("\n", _ROW_BREAK).replace(separator, "\n").replace("\x1f", " ")
    [cells] = _parse(_PADDED_QUOTE.sub(r"\1", listed), "\x1f", column_names=["cell"])
    ends = np.flatnonzero((cells.texts == np.array("\0", object))[cells.codes])
    breaks = np.array([cell.count("\0") for cell in cells.texts])[cells.codes]
    lines = np.r_[0, breaks.cumsum()[ends]]
    cells.texts[:] = [
        "\n".join(part.replace("\n", separator) for part in cell.split(_ROW_BREAK)).lstrip(" \0")
        for cell in cells.texts
    ]
    rows = np.split(cells.texts[cells.codes], ends + 1)[:-1]
    blocks = gather_blocks(map(Row, line + lines, (row[:-1].tolist() for row in rows)))
    return blocks, lines[-1], text.split("\n", lines[-1])[-1]


def _undecodable(place: str) -> InputError:
    return InputError(
        f"{place} has characters that cannot be decoded. "
        "Save the file as UTF-8, or state its encoding, such as cp1252.",
        field="encoding",
    )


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

"""Small CSV files of numbers by time. The platform's readers need pandas, too heavy here."""

import csv
import io
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from site_agent.afm import MAX_KW, YEARS
from timeseries.errors import InputError

MAX_BYTES = 4 * 1024 * 1024
MAX_ROWS = 20_000


def read_rows(path: Path, columns: Sequence[str]) -> dict[datetime, dict[str, float]]:
    """In order of their `start`. A blank cell is missing, and other columns are ignored."""
    text = _text_of(path)
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
    rows: dict[datetime, dict[str, float]] = {}
    try:
        names = [name.strip().lower() for name in next(reader, [])]
        if "start" not in names or not set(names) & set(columns):
            raise ValueError(f"Name the columns: start, and any of {', '.join(columns)}")
        if any(names.count(name) > 1 for name in ("start", *columns)):
            raise ValueError("A column is named twice")
        for row in reader:
            if not "".join(row).strip():
                continue
            if len(row) != len(names):
                raise ValueError(f"There are {len(row)} cells under {len(names)} names")
            cells = {name: cell.strip() for name, cell in zip(names, row, strict=True)}
            values = {name: _number(name, cells[name]) for name in columns if cells.get(name)}
            if rows.setdefault(_time(cells["start"]), values) != values:
                raise ValueError("This start is given twice, with different values")
            if len(rows) > MAX_ROWS:
                raise ValueError(f"The file may have {MAX_ROWS} rows")
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {max(reader.line_num, 1)}: {error}.") from None
    if not rows:
        raise InputError(f"{path} has no rows.")
    return dict(sorted(rows.items()))


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is longer than {MAX_BYTES} bytes.")
    # Names, times and numbers are ASCII, so any text in other columns may be garbled.
    encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    return content.decode(encoding, errors="replace").strip("\r\n")


def _time(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
        if moment.tzinfo and moment.year in YEARS:
            return moment.astimezone(UTC)
    except ValueError:
        pass
    raise ValueError("Write start with its zone, like 2025-01-31T18:00:00+01:00")


def _number(name: str, text: str) -> float:
    try:
        if abs(value := float(text)) <= MAX_KW:
            return value
    except ValueError:
        pass
    raise ValueError(f"Write {name} as a number like -1.5, within a million")

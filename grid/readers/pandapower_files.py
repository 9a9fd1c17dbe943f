"""The tables of a pandapower net, from its JSON and Excel files or from memory.

pandapower's own `from_json` imports modules and opens paths that the file names, so it is not used.
"""

import io
import json
import math
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from timeseries.errors import InputError

MAX_UNPACKED_BYTES = 200_000_000
MAX_CELLS = 5_000_000
MAX_INDEX = 2**53
OPTIONS = "user_pf_options"
STEP_TABLES = ("trafo_characteristic_table", "shunt_characteristic_table")


@dataclass(frozen=True)
class Row:
    table: str
    index: int
    cells: Mapping[str, Any]

    def get(self, column: str, default: Any = None) -> Any:
        value = self.cells.get(column)
        blank = value is None or value == "" or (isinstance(value, float) and math.isnan(value))
        return default if blank else value

    def number(self, column: str, default: float | None = None) -> float:
        try:
            value = float(self.get(column, default))
        except (TypeError, ValueError, OverflowError):
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{self} needs a number in {column}.")
        return value

    def optional(self, column: str) -> float | None:
        """A rating or a limit, which may be blank or infinite."""
        return None if self.get(column) in (None, math.inf, -math.inf) else self.number(column)

    def reference(self, column: str) -> int:
        return _as_index(self.number(column), f"{column} of {self}")

    def flag(self, column: str, default: bool) -> bool:
        word = str(self.get(column, default)).strip().lower()
        if word not in ("true", "1", "1.0", "false", "0", "0.0"):
            raise InputError(f"{self} needs true or false in {column}.")
        return word[0] in "t1"

    def __str__(self) -> str:
        return self.table if self.table == OPTIONS else f"{self.table} {self.index}"


@dataclass(frozen=True)
class Tables:
    settings: Row
    options: Row
    by_name: Mapping[str, list[Row]]

    def __getitem__(self, table: str) -> list[Row]:
        return self.by_name.get(table, [])

    def in_service(self, table: str) -> list[Row]:
        return [row for row in self[table] if row.flag("in_service", True)]


def tables_from_net(net: Mapping[str, Any]) -> Tables:
    tables = {}
    for name, frame in net.items():
        if _is_input(name) and hasattr(frame, "columns"):
            cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
            tables[name] = _rows(name, frame.columns, zip(frame.index, cells, strict=True))
    return Tables(Row("net", 0, net), Row(OPTIONS, 0, net.get(OPTIONS) or {}), tables)


def tables_from_json(data: bytes) -> Tables:
    try:
        document = json.loads(data)
        net = _unwrapped(document) if "_object" in document else document
        tables = {}
        for name, entry in net.items():
            if _is_input(name) and isinstance(entry, dict) and entry.get("_class") == "DataFrame":
                frame = _unwrapped(entry)
                rows = zip(frame["index"], frame["data"], strict=True)
                tables[name] = _rows(name, frame["columns"], rows)
        options = {name: _plain(value) for name, value in (net.get(OPTIONS) or {}).items()}
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise InputError("This is not a network as pandapower's to_json writes it.") from error
    return Tables(Row("net", 0, net), Row(OPTIONS, 0, options), tables)


def tables_from_excel(data: bytes) -> Tables:
    sheets = _read_sheets(data)
    tables = {
        name: _rows(name, header[1:], ((row[0], row[1:]) for row in rows))
        for name, (header, *rows) in sheets.items()
        if _is_input(name)
    }
    header, *rows = sheets.get("parameters", [()])
    by_row = "parameter" in header  # the layout before pandapower 2.2
    settings = [row[:2] for row in rows] if by_row else zip(header, *rows[:1], strict=False)
    net = Row("net", 0, {pair[0]: pair[-1] for pair in settings})
    options = {pair[0]: pair[-1] for pair in zip(*sheets.get(OPTIONS, [])[:2], strict=False)}
    options.pop(None, None)  # the index column
    return Tables(net, Row(OPTIONS, 0, options), tables)


def _read_sheets(data: bytes) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl  # slow to import, and most processes never read a workbook

    from timeseries.tables.crowding import refuse_crowding

    sheets: dict[str, list[tuple[Any, ...]]] = {}
    cells = 0
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"It unpacks to more than {MAX_UNPACKED_BYTES // 10**6} MB.")
            refuse_crowding(archive)
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True):
            for row in sheet.iter_rows(values_only=True):
                if (cells := cells + len(row) + 1) > MAX_CELLS:
                    raise InputError(f"It has more than {MAX_CELLS:,} cells.")
                if any(cell is not None for cell in row):
                    sheets.setdefault(sheet.title, []).append(row)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError("This is not a workbook as pandapower's to_excel writes it.") from error
    return sheets


def _is_input(name: str) -> bool:
    ignored = name.startswith(("_", "res_")) or name.endswith(("std_types", "profiles", "_table"))
    others = ("parameters", "dtypes", "loadcases", "group", OPTIONS)
    return name in STEP_TABLES or not (ignored or name in others)


def _plain(value: Any) -> Any:
    """A NumPy scalar is written with its type around it, and a NumPy boolean as text."""
    value = value.get("_object", value) if isinstance(value, dict) else value
    return json.loads(value) if value in ("true", "false") else value


def _unwrapped(entry: dict[str, Any]) -> Any:
    content = entry["_object"]
    return json.loads(content) if isinstance(content, str) else content


def _rows(
    table: str, columns: Sequence[str], rows: Iterable[tuple[Any, Sequence[Any]]]
) -> list[Row]:
    if table not in STEP_TABLES and not {"in_service", "closed", "x"} & set(columns):
        return []  # no part of the circuit: costs, measurements, a user's own table
    names = list(columns)
    return [
        Row(table, _as_index(index, f"An index of {table}"), dict(zip(names, cells, strict=False)))
        for index, cells in rows
    ]


def _as_index(value: Any, subject: str) -> int:
    try:
        if float(value).is_integer() and 0 <= float(value) < MAX_INDEX:
            return int(float(value))
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{subject} must be a whole number, not {value!r:.40}.")

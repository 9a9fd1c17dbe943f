"""Moves arrays to and from PostgreSQL in its binary formats, with no Python loop over rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import psycopg
from django.db import connection

from feids.readings.spans import TIMELINE, moment

_EPOCH_SECONDS = 946_684_800  # PostgreSQL counts microseconds from the year 2000.
_COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_COPY_TRAILER = b"\xff\xff"
# Few enough for the socket to hold, so that the server stores them while the next are packed.
_ROWS_AT_ONCE = 4000

# Makes rows of what `tick_ranges` returns.
RANGES = """(
    SELECT owner, to_timestamp(60 * since) AS since, to_timestamp(60 * until) AS until
    FROM unnest(%(owners)s::bigint[], %(sinces)s::bigint[], %(untils)s::bigint[])
         AS minutes(owner, since, until)
)"""


def to_timestamp(seconds: Any) -> Any:
    return np.rint((seconds - _EPOCH_SECONDS) * 1e6).astype(np.int64)


def to_seconds(timestamps: np.ndarray) -> np.ndarray:
    return timestamps // 1_000_000 + _EPOCH_SECONDS


def array(integers: np.ndarray) -> str:
    """Many times faster than the driver's own adapter for lists."""
    return "{" + repr(integers.tolist())[1:-1] + "}"


def tick_ranges(starts: np.ndarray, ends: np.ndarray) -> dict[str, Any]:
    """Parameters for `RANGES`; and `earliest` and `latest`, which let partitions be skipped."""
    owners, sinces = np.divmod(starts, TIMELINE)
    untils = sinces + ends - starts
    return {
        "owners": array(owners),
        "sinces": array(sinces),
        "untils": array(untils),
        "earliest": moment(sinces.min()),
        "latest": moment(untils.max()),
    }


def execute(statement: str, parameters: Mapping[str, Any]) -> list[Any]:
    """On Django's connection, whose own cursors would spell every parameter out as text."""
    connection.ensure_connection()
    with connection.wrap_database_errors, psycopg.Cursor(connection.connection) as cursor:
        cursor.execute(statement.encode(), parameters, binary=True)
        return cursor.fetchall() if cursor.description else []


def fetch(query: str, parameters: Mapping[str, Any], columns: Mapping[str, Any]) -> np.ndarray:
    """The rows of a query with no nulls and columns of fixed width, in no sure order."""
    layout: list[Any] = [("", "V4")]
    for name, dtype in columns.items():
        layout += [("", "V8"), (name, dtype)]  # Each value follows its type and its length.
    packing = f"SELECT string_agg(record_send(found), '') FROM ({query}) AS found"
    [(packed,)] = execute(packing, parameters)
    return np.frombuffer(packed or b"", np.dtype(layout))


def copy(table: str, count: int, columns: Mapping[str, Any]) -> None:
    """Append rows. A column is an array or a scalar, of its SQL type's width.

    NaN is null, and so are raw bytes that are all zero.
    """
    if not count:
        return
    arrays = [np.broadcast_to(column, count) for column in columns.values()]
    # Rows with their nulls in the same columns have one layout, and are packed together.
    nulls = np.zeros(count, np.int64)
    for index, column in enumerate(arrays):
        if column.dtype.kind in "fV" and (is_null := _is_null(column)).any():
            nulls += is_null * (1 << index)
    statement = f"COPY {table} ({', '.join(columns)}) FROM STDIN (FORMAT binary)"
    with connection.wrap_database_errors, connection.cursor() as cursor:  # noqa: SIM117
        with cursor.copy(statement) as stream:
            stream.write(_COPY_HEADER)
            for pattern in np.flatnonzero(np.bincount(nulls)):
                chosen = nulls == pattern
                alike = arrays if chosen.all() else [a[chosen] for a in arrays]
                for first in range(0, len(alike[0]), _ROWS_AT_ONCE):
                    stream.write(_packed([a[first : first + _ROWS_AT_ONCE] for a in alike]))
            stream.write(_COPY_TRAILER)


def _is_null(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind == "V":
        return column.view(np.uint8).reshape(len(column), -1).max(axis=1) == 0
    return np.isnan(column)


def _packed(columns: list[np.ndarray]) -> memoryview:
    fields: list[tuple[Any, Any]] = [(">i2", len(columns))]
    for column in columns:
        if column.dtype.kind in "fV" and _is_null(column[:1])[0]:
            fields.append((">i4", -1))
        elif column.dtype.kind == "S" and not column[0]:
            fields.append((">i4", 0))
        else:
            fields += [(">i4", column.itemsize), (column.dtype.newbyteorder(">"), column)]
    # One row has all that is the same in each, which is cheaper to repeat than to fill in.
    varying = {f"f{n}": v for n, (_, v) in enumerate(fields) if np.ndim(v) and v.strides != (0,)}
    first = tuple(values[0] if np.ndim(values) else values for _, values in fields)
    layout = np.dtype([("", dtype) for dtype, _ in fields])
    packed = bytearray(np.array([first], layout).tobytes()) * len(columns[0])
    rows = np.frombuffer(packed, layout)
    for name, values in varying.items():
        rows[name] = values
    return memoryview(packed)

"""What outlasts a restart: unsent readings, the site's history and a few documents, in SQLite."""

import json
import sqlite3
import threading
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from timeseries.errors import InputError

FILE_NAME = "agent.sqlite3"
READINGS_KEPT = timedelta(days=30)
HISTORY_KEPT = timedelta(days=60)
SCHEMA = """
PRAGMA journal_mode = WAL;
CREATE TABLE IF NOT EXISTS documents (name TEXT PRIMARY KEY, content TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS history (
    name TEXT, start INTEGER, value REAL NOT NULL, PRIMARY KEY (name, start)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS readings (
    id INTEGER PRIMARY KEY AUTOINCREMENT, vector TEXT NOT NULL, start INTEGER NOT NULL,
    minutes INTEGER NOT NULL, power_kw REAL NOT NULL, generation_kw REAL, stored_kwh REAL
);
"""


class Reading(NamedTuple):
    vector: str
    start: datetime
    minutes: int
    power_kw: float
    generation_kw: float | None = None
    stored_kwh: float | None = None


class Store:
    """Any thread may use it."""

    def __init__(self, folder: Path | None) -> None:
        """With no folder, nothing outlasts the process."""
        path = folder / FILE_NAME if folder else ":memory:"
        self._lock = threading.Lock()
        try:
            self._database = sqlite3.connect(path, check_same_thread=False)
            self._database.executescript(SCHEMA)
        except sqlite3.Error as error:
            raise InputError(f"Cannot use {path}: {error}.") from None

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def document(self, name: str) -> Any:
        rows = self._read("SELECT content FROM documents WHERE name = ?", name)
        return json.loads(rows[0][0]) if rows else None

    def keep_document(self, name: str, content: Any) -> None:
        self._write("REPLACE INTO documents VALUES (?, ?)", [(name, json.dumps(content))])

    def history(self, name: str, since: datetime | None = None) -> dict[int, float]:
        """By the Unix time of each quarter hour."""
        query = "SELECT start, value FROM history WHERE name = ? AND start >= ? ORDER BY start"
        return dict(self._read(query, name, since.timestamp() if since else 0))

    def keep_history(self, start: datetime, values: Mapping[str, float]) -> None:
        rows = [(name, int(start.timestamp()), value) for name, value in values.items()]
        self._write("REPLACE INTO history VALUES (?, ?, ?)", rows)

    def buffer(self, readings: Sequence[Reading]) -> None:
        rows = [(r.vector, int(r.start.timestamp()), *r[2:]) for r in readings]
        self._write("INSERT INTO readings VALUES (NULL, ?, ?, ?, ?, ?, ?)", rows)

    def buffered(self, until: datetime, limit: int, after: int = 0) -> dict[int, Reading]:
        """The oldest readings, by their ids. Those stamped by a clock that ran ahead wait."""
        query = "SELECT * FROM readings WHERE id > ? AND start <= ? ORDER BY id LIMIT ?"
        return {
            key: Reading(vector, datetime.fromtimestamp(start, UTC), *values)
            for key, vector, start, *values in self._read(query, after, until.timestamp(), limit)
        }

    def mark_sent(self, ids: Sequence[int]) -> None:
        self._write("DELETE FROM readings WHERE id = ?", [(key,) for key in ids])

    def prune(self, now: datetime) -> None:
        self._write("DELETE FROM readings WHERE start < ?", [((now - READINGS_KEPT).timestamp(),)])
        self._write("DELETE FROM history WHERE start < ?", [((now - HISTORY_KEPT).timestamp(),)])

    def _read(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._database.execute(query, values).fetchall()

    def _write(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        with self._lock, self._database:
            self._database.executemany(statement, rows)

"""The table of readings as they came, and the table of those that were replaced, as arrays."""

from typing import Any

import numpy as np

from feids.models.reading import Mark
from feids.readings import spans, wire
from timeseries import clock
from timeseries.quality import Quality

LONGEST_MINUTES = 60
POWERS = ("power_kw", "consumption_kw", "generation_kw")
QUANTITIES = (*POWERS, "stored_kwh")
_VERDICT = ("quality", "sent_quality", "marks")
_CODES = ("source", *_VERDICT)
READING = np.dtype(
    [
        *spans.SPAN,
        *((name, "f8") for name in QUANTITIES),
        ("received_at", "i8"),
        *((name, "i2") for name in _CODES),
    ]
)
_FETCHED = (
    {"owner": ">i8", "start": ">i8", "minutes": ">i2", "received_at": ">i8"}
    | dict.fromkeys(_CODES, ">i2")
    | dict.fromkeys(QUANTITIES, ">f8")
)
# OFFSET 0 keeps this one index scan for each range, whatever the statistics say.
_OVERLAPPING = f"""
    SELECT reading.* FROM {wire.RANGES} AS wanted, LATERAL (
        SELECT site_id, start, minutes, coalesce(received_at, start), {", ".join(_CODES)}, power_kw,
               coalesce(consumption_kw, 'NaN'), coalesce(generation_kw, 'NaN'),
               coalesce(stored_kwh, 'NaN')
        FROM {{table}}
        WHERE site_id = wanted.owner AND {{condition}}
          AND start > wanted.since - interval '{LONGEST_MINUTES} minutes' AND start < wanted.until
          AND start + minutes * interval '1 minute' > wanted.since
          AND start > %(earliest)s - interval '{LONGEST_MINUTES} minutes' AND start < %(latest)s
        OFFSET 0
    ) AS reading
"""
_IS_SUSPECT = f"quality = {Quality.SUSPECT}"
_ALL_MINUTES = 1440 * 366 * 300
_READINGS = "feids_reading"
_DELETE = f"""
    DELETE FROM {{table}} USING {wire.RANGES} AS doomed
    WHERE site_id = doomed.owner AND start = doomed.since AND {{condition}}
      AND start >= %(earliest)s AND start < %(latest)s
"""


def overlapping(
    starts: np.ndarray, ends: np.ndarray, condition: str = "true", table: str = _READINGS
) -> np.ndarray:
    """The readings that meet these ranges of ticks, sorted."""
    rows = fetch(table, starts, ends, condition)
    return rows.take(np.unique(spans.ticks(rows), return_index=True)[1])


def starting(starts: np.ndarray, ends: np.ndarray, *, only_suspect: bool = False) -> np.ndarray:
    is_wanted = _IS_SUSPECT if only_suspect else "true"
    return overlapping(starts, ends, f"start >= wanted.since AND {is_wanted}")


def all_of(site_ids: np.ndarray, *, only_suspect: bool = False) -> np.ndarray:
    return starting(*whole_timelines(site_ids), only_suspect=only_suspect)


def all_marked(site_ids: np.ndarray, mark: Mark) -> np.ndarray:
    return overlapping(*whole_timelines(site_ids), f"marks & {mark.value} != 0")


def whole_timelines(site_ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return site_ids * spans.TIMELINE, site_ids * spans.TIMELINE + _ALL_MINUTES


def has_mark(rows: np.ndarray, marks: Mark) -> np.ndarray:
    return rows["marks"] & marks.value != 0


def set_mark(rows: np.ndarray, mark: Mark, is_set: Any, at: Any = slice(None)) -> None:
    rows["marks"][at] = rows["marks"][at] & ~mark.value | mark.value * is_set


def append(rows: np.ndarray, table: str = _READINGS) -> None:
    wire.copy(table, len(rows), _columns(rows))


def delete(rows: np.ndarray, table: str = _READINGS, condition: str = "true") -> None:
    if len(rows):
        statement = _DELETE.format(table=table, condition=condition)
        wire.execute(statement, wire.tick_ranges(spans.ticks(rows), spans.ticks(rows) + 1))


def record_corrections(rows: np.ndarray, new_power_kw: np.ndarray, author: str) -> None:
    facts = {
        "new_power_kw": new_power_kw,
        "corrected_at": wire.to_timestamp(clock.now().timestamp()),
        "corrected_by": np.bytes_(author.encode(errors="replace")),
    }
    wire.copy("feids_correction", len(rows), _columns(rows) | facts)


def are_on_record(rows: np.ndarray) -> np.ndarray:
    """Whether each is among the corrections already."""
    starts, key = spans.ticks(rows), ["owner", "start", "minutes", "power_kw"]
    known = set(fetch("feids_correction", starts, starts + 1, "true")[key].tolist())
    return np.array([each in known for each in rows[key].tolist()], bool)


def fetch(table: str, starts: np.ndarray, ends: np.ndarray, condition: str) -> np.ndarray:
    if not len(starts):
        return np.empty(0, READING)
    query = _OVERLAPPING.format(table=table, condition=condition)
    found = wire.fetch(query, wire.tick_ranges(*spans.merged(starts, ends)), _FETCHED)
    rows = np.empty(len(found), READING)
    for name in _FETCHED:
        rows[name] = found[name]
    rows["start"] = wire.to_seconds(rows["start"]) // 60
    return rows


def _columns(rows: np.ndarray) -> dict[str, Any]:
    return {
        "site_id": rows["owner"],
        "start": wire.to_timestamp(60 * rows["start"]),
        "minutes": rows["minutes"].astype(np.int16),
        **{name: rows[name] for name in ("source", "received_at")},
        # The table's own defaults, of null and 0, are cheaper than sending them.
        **{name: rows[name] for name in QUANTITIES if not np.isnan(rows[name]).all()},
        **{name: rows[name] for name in _VERDICT if rows[name].any()},
    }

"""The table of readings as they came, and the table of those that were replaced, as arrays."""

from typing import Any

import numpy as np

from feids.readings import spans, wire
from timeseries import clock

LONGEST_MINUTES = 60
POWERS = ("power_kw", "consumption_kw", "generation_kw")
QUANTITIES = (*POWERS, "stored_kwh")
READING = np.dtype(
    [*spans.SPAN, *((name, "f8") for name in QUANTITIES), ("received_at", "i8"), ("source", "i8")]
)
# OFFSET 0 keeps this one index scan for each range, whatever the statistics say.
_OVERLAPPING = f"""
    SELECT reading.* FROM {wire.RANGES} AS wanted, LATERAL (
        SELECT site_id, start, minutes, source, received_at, power_kw,
               coalesce(consumption_kw, 'NaN'), coalesce(generation_kw, 'NaN'),
               coalesce(stored_kwh, 'NaN')
        FROM feids_reading
        WHERE site_id = wanted.owner
          AND start > wanted.since - interval '{LONGEST_MINUTES} minutes' AND start < wanted.until
          AND start + minutes * interval '1 minute' > wanted.since
          AND start > %(earliest)s - interval '{LONGEST_MINUTES} minutes' AND start < %(latest)s
        OFFSET 0
    ) AS reading
"""
_FETCHED = {"owner": ">i8", "start": ">i8", "minutes": ">i2", "source": ">i2", "received_at": ">i8"}
_DELETE = f"""
    DELETE FROM feids_reading USING {wire.RANGES} AS doomed
    WHERE site_id = doomed.owner AND start = doomed.since
      AND start >= %(earliest)s AND start < %(latest)s
"""


def overlapping(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The readings that meet these ranges of ticks, sorted."""
    if not len(starts):
        return np.empty(0, READING)
    columns = _FETCHED | dict.fromkeys(QUANTITIES, ">f8")
    found = wire.fetch(_OVERLAPPING, wire.tick_ranges(*spans.merged(starts, ends)), columns)
    rows = np.empty(len(found), READING)
    for name in columns:
        rows[name] = found[name]
    rows["start"] = wire.to_seconds(rows["start"]) // 60
    return rows.take(np.unique(spans.ticks(rows), return_index=True)[1])


def append(rows: np.ndarray) -> None:
    wire.copy("feids_reading", len(rows), _columns(rows))


def move_to_corrections(rows: np.ndarray, new_power_kw: np.ndarray, author: str) -> None:
    if not len(rows):
        return
    facts = {
        "new_power_kw": new_power_kw,
        "corrected_at": wire.to_timestamp(clock.now().timestamp()),
        "corrected_by": np.bytes_(author.encode(errors="replace")),
    }
    wire.copy("feids_correction", len(rows), _columns(rows) | facts)
    wire.execute(_DELETE, wire.tick_ranges(spans.ticks(rows), spans.ticks(rows) + 1))


def _columns(rows: np.ndarray) -> dict[str, Any]:
    return {
        "site_id": rows["owner"],
        "start": wire.to_timestamp(60 * rows["start"]),
        "minutes": rows["minutes"].astype(np.int16),
        "source": rows["source"].astype(np.int16),
        **{name: rows[name] for name in (*QUANTITIES, "received_at")},
    }

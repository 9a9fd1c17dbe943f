from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from django.db import connection, transaction
from numpy.typing import NDArray

from feids.models import Reading
from feids.signals import readings_stored
from timeseries.intervals import Interval

_STAGE = """
    CREATE TEMPORARY TABLE IF NOT EXISTS incoming_reading (
        position bigint GENERATED ALWAYS AS IDENTITY,
        site_id bigint, start bigint, minutes smallint, power_kw float8
    ) ON COMMIT DELETE ROWS
"""
_MERGE = """
    WITH incoming AS (DELETE FROM incoming_reading RETURNING *)
    INSERT INTO feids_reading (site_id, start, minutes, power_kw)
    SELECT DISTINCT ON (site_id, start) site_id, to_timestamp(start), minutes, power_kw
    FROM incoming ORDER BY site_id, start, position DESC
    ON CONFLICT (site_id, start)
    DO UPDATE SET minutes = excluded.minutes, power_kw = excluded.power_kw
"""


@dataclass(frozen=True, eq=False)
class Batch:
    """Readings as columns of equal length. `start` is in Unix seconds."""

    site_id: NDArray[np.int64]
    start: NDArray[np.int64]
    minutes: NDArray[np.int64]
    power_kw: NDArray[np.float64]


@transaction.atomic
def store_readings(batch: Batch) -> None:
    """A reading for a site and start that is already stored replaces it."""
    if not len(batch.start):
        return
    columns = (batch.site_id, batch.start, batch.minutes, batch.power_kw)
    with connection.cursor() as cursor:
        cursor.execute(_STAGE)
        with cursor.copy(
            "COPY incoming_reading (site_id, start, minutes, power_kw) FROM STDIN"
        ) as copy:
            for row in zip(*(column.tolist() for column in columns), strict=True):
                copy.write_row(row)
        cursor.execute(_MERGE)
    edges = (batch.start.min(), (batch.start + 60 * batch.minutes).max())
    span = Interval(*(datetime.fromtimestamp(int(edge), UTC) for edge in edges))
    readings_stored.send(Reading, site_ids=np.unique(batch.site_id).tolist(), span=span)

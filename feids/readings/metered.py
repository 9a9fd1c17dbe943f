from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from django.db import connection
from numpy.typing import NDArray

from timeseries.intervals import Interval

LONGEST_READING_MINUTES = 60
_MEAN_POWER = f"""
    SELECT reading.site_id, slot.position - 1,
           sum(reading.power_kw * overlap.seconds) / sum(overlap.seconds), sum(overlap.seconds)
    FROM unnest(%(starts)s::timestamptz[], %(ends)s::timestamptz[])
         WITH ORDINALITY AS slot(start, stop, position)
    JOIN feids_reading AS reading
      ON reading.site_id = ANY(%(sites)s)
     AND reading.start > slot.start - interval '{LONGEST_READING_MINUTES} minutes'
     AND reading.start < slot.stop,
    LATERAL (
        SELECT date_part('epoch', least(reading.start + reading.minutes * interval '1 minute',
                                        slot.stop) - greatest(reading.start, slot.start))
    ) AS overlap(seconds)
    WHERE overlap.seconds > 0
    GROUP BY 1, 2
"""


@dataclass(frozen=True)
class Metered:
    """Sites × intervals. Power is the mean over the part that readings cover, or else NaN."""

    power_kw: NDArray[np.float64]
    coverage: NDArray[np.float64]


def metered(site_ids: Sequence[int], intervals: Sequence[Interval]) -> Metered:
    power_kw = np.full((len(site_ids), len(intervals)), np.nan)
    seconds = np.zeros_like(power_kw)
    with connection.cursor() as cursor:
        cursor.execute(
            _MEAN_POWER,
            {
                "sites": list(site_ids),
                "starts": [interval.start for interval in intervals],
                "ends": [interval.end for interval in intervals],
            },
        )
        row_of = {site_id: row for row, site_id in enumerate(site_ids)}
        for site_id, column, mean_kw, covered in cursor.fetchall():
            power_kw[row_of[site_id], column] = mean_kw
            seconds[row_of[site_id], column] = covered
    lengths = np.array([interval.duration.total_seconds() for interval in intervals])
    return Metered(power_kw, np.minimum(seconds / lengths, 1))

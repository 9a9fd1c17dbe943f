"""The last that is known of each site."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from feids.models.reading import Source
from feids.readings import wire
from timeseries.quality import Quality

_LATEST = f"""
    SELECT site.id, newest.*, battery.* FROM unnest(%(sites)s::bigint[]) AS site(id)
    JOIN LATERAL (
        SELECT start + minutes * interval '1 minute', minutes, power_kw,
               CASE source WHEN {Source.GATEWAY} THEN received_at END
        FROM feids_reading WHERE site_id = site.id AND quality < {Quality.SUSPECT}
        ORDER BY start DESC LIMIT 1
    ) AS newest ON true
    LEFT JOIN LATERAL (
        SELECT stored_kwh, start + minutes * interval '1 minute' FROM feids_reading
        WHERE site_id = site.id AND stored_kwh IS NOT NULL AND quality < {Quality.SUSPECT}
        ORDER BY start DESC LIMIT 1
    ) AS battery ON true
"""


@dataclass(frozen=True)
class Latest:
    """Of a site's newest reading; and of the newest that gave its stored energy."""

    reported_until: datetime
    minutes: int
    power_kw: float
    # When it arrived; None if it came from a file.
    heard_at: datetime | None
    stored_kwh: float | None
    stored_at: datetime | None


def latest(site_ids: Sequence[int]) -> dict[int, Latest]:
    """Suspect readings do not count, and sites without any other are left out."""
    rows = wire.execute(_LATEST, {"sites": wire.array(np.array(site_ids, np.int64))})
    return {site_id: Latest(*facts) for site_id, *facts in rows}

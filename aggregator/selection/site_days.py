"""Which of some sites' past days have readings, and which were changed by an event."""

from collections.abc import Sequence
from datetime import date, datetime, time, tzinfo

import numpy as np

from feids.forecasts.history import QUARTERS_OF_A_SITE, disturbances
from feids.models import SiteContract
from feids.models.asset import FEEDERS
from feids.readings import spans, wire
from feids.readings.rollups import BLOCK, QUARTER
from timeseries.intervals import DAY, MINUTE, Interval

_ENDS = """
    SELECT ends.* FROM unnest(%(meters)s::bigint[]) AS meter(id),
    LATERAL (SELECT min(start), max(start) FROM feids_rollup WHERE site_id = meter.id) AS ends
"""


def load_meter(contract: SiteContract) -> int:
    """The meter that shows what there is to shed: a load's own if it is settled on that."""
    is_load = contract.settled_on and contract.settled_on.kind not in FEEDERS
    return contract.meter_id if is_load else contract.site_id


def metered_spans(meter_ids: Sequence[int]) -> list[Interval]:
    """From each meter's first reading to its last, to six hours. One with none is left out."""
    rows = wire.execute(_ENDS, {"meters": wire.array(np.array(meter_ids, np.int64))})
    return [Interval(first, last + BLOCK * MINUTE) for first, last in rows if first]


def days_from(first: date, last: date) -> list[date]:
    return [first + ahead * DAY for ahead in range((last - first).days + 1)]


def whole_day(day: date, zone: tzinfo) -> Interval:
    return Interval(*(datetime.combine(each, time(), zone) for each in (day, day + DAY)))


def event_days(site_ids: Sequence[int], days: Sequence[date], zone: tzinfo) -> np.ndarray:
    """Sites × `days`, which are in order: whether an event or its rebound fell on the day."""
    wholes = [whole_day(day, zone) for day in days]
    starts, stops = disturbances(site_ids, Interval(wholes[0].start, wholes[-1].end))
    timelines = np.array(site_ids, np.int64)[:, None] * QUARTERS_OF_A_SITE
    since, until = (timelines + edge.astype(np.int64) // QUARTER for edge in spans.edges(wholes))
    return np.searchsorted(starts, until) > np.searchsorted(stops, since, "right")

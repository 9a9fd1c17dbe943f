"""Which of some sites' past days have readings, and which were changed by an event."""

from collections.abc import Sequence
from datetime import date, datetime, time, tzinfo

import numpy as np
from django.db.models import OuterRef, Subquery

from feids.forecasts.history import QUARTERS_OF_A_SITE, disturbances
from feids.models import Site
from feids.models.reading import Rollup
from feids.readings import spans
from feids.readings.rollups import BLOCK, QUARTER
from timeseries.intervals import DAY, MINUTE, Interval


def metered_spans(site_ids: Sequence[int]) -> list[Interval]:
    """From each site's first reading to its last, to six hours. One with none is left out."""
    starts = Rollup.objects.filter(site=OuterRef("pk")).values("start")
    ends = Site.objects.filter(pk__among=site_ids).order_by()
    rows = ends.values_list(*(Subquery(starts.order_by(way)[:1]) for way in ("start", "-start")))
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

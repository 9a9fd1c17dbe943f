"""What the opt schedules come to, for the planner."""

from collections import defaultdict
from collections.abc import Collection
from datetime import datetime

from feids.models import Setpoint
from feids.protocols.openadr.v2.models import OptSchedule
from timeseries.intervals import Interval


def absences(site_ids: Collection[int], since: datetime) -> dict[int, list[Interval]]:
    """For every site, the spans from `since` on that its VEN has opted out of."""
    found = defaultdict[int, list[Interval]](list)
    standing = OptSchedule.objects.filter(site__among=site_ids, cancelled_at=None, end__gt=since)
    for schedule in standing:
        spans = found[schedule.site_id]
        for period in map(Interval, schedule.starts, schedule.ends):
            if schedule.opt == Setpoint.Opt.IN:
                spans[:] = [part for span in spans for part in _without(span, period)]
            elif period.end > since:
                spans.append(period)
    return found


def _without(span: Interval, period: Interval) -> list[Interval]:
    before = Interval(span.start, min(span.end, period.start))
    after = Interval(max(span.start, period.end), span.end)
    return [part for part in (before, after) if part.start < part.end]

"""How a community is doing, by its agents' reports and by its meters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feids.communities.models import Community, CommunityMember
from feids.readings.metered import metered
from timeseries.intervals import Interval
from timeseries.schedule import Schedule

LEAST_COVERAGE = 0.5


def true_total_kw(members: Sequence[CommunityMember]) -> float | None:
    """The uncontrolled demand of those that report, which is what each node estimates."""
    demands_kw = [m.demand_kw for m in members if m.is_reporting and m.demand_kw is not None]
    return math.fsum(demands_kw) if demands_kw else None


@dataclass(frozen=True)
class Course:
    """One value for each interval; NaN where there is none."""

    cap_kw: list[float]
    load_kw: list[float]
    partial_load_kw: list[float]
    """Where only some members' readings are in, the sum of those."""


def course(community: Community, intervals: Sequence[Interval]) -> Course:
    site_ids = list(community.members.values_list("site", flat=True))
    readings = metered(site_ids, intervals)
    is_known = readings.coverage >= LEAST_COVERAGE
    sum_kw = np.where(is_known, readings.power_kw, 0).sum(axis=0)
    has_some, has_all = is_known.any(axis=0), is_known.all(axis=0)
    periods = community.periods.filter(end__gt=intervals[0].start, start__lt=intervals[-1].end)
    caps = Schedule.of([Interval(p.start, p.end) for p in periods], (p.power_kw for p in periods))
    return Course(
        cap_kw=caps.sample(intervals, outside=math.nan),
        load_kw=np.where(has_some & has_all, sum_kw, np.nan).tolist(),
        partial_load_kw=np.where(has_some & ~has_all, sum_kw, np.nan).tolist(),
    )

"""Spans of time. Each is `[start, end)`, and is labelled by its start."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise

MINUTE = timedelta(minutes=1)
QUARTER_HOUR = timedelta(minutes=15)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)


def floor_time(moment: datetime, step: timedelta) -> datetime:
    seconds = step.total_seconds()
    return datetime.fromtimestamp(math.floor(moment.timestamp() / seconds) * seconds, UTC)


def ceil_time(moment: datetime, step: timedelta) -> datetime:
    floor = floor_time(moment, step)
    return floor if floor == moment.astimezone(UTC) else floor + step


def iso(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


@dataclass(frozen=True, order=True)
class Interval:
    start: datetime
    end: datetime

    def __post_init__(self) -> None:
        # Arithmetic between local times ignores clock changes.
        object.__setattr__(self, "start", self.start.astimezone(UTC))
        object.__setattr__(self, "end", self.end.astimezone(UTC))

    @property
    def duration(self) -> timedelta:
        return self.end - self.start

    @property
    def hours(self) -> float:
        return self.duration / HOUR

    def __contains__(self, moment: datetime) -> bool:
        return self.start <= moment < self.end

    def overlap(self, other: "Interval") -> timedelta:
        return max(timedelta(0), min(self.end, other.end) - max(self.start, other.start))

    def split(self, step: timedelta = QUARTER_HOUR) -> list["Interval"]:
        """Cut at the clock's multiples of `step`, so the first and last part may be shorter."""
        if self.end <= self.start:
            return []
        edges = [self.start]
        while (edge := floor_time(edges[-1], step) + step) < self.end:
            edges.append(edge)
        return [Interval(start, end) for start, end in pairwise([*edges, self.end])]

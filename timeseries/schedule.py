"""Power over time, as steps. Orders, plans, setpoints and baselines are all schedules."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from operator import add
from typing import Any

from timeseries.intervals import HOUR, Interval, iso

WATT_DECIMALS = 3


@dataclass(frozen=True)
class Schedule:
    """Power in each of some ordered intervals, and none outside them."""

    intervals: tuple[Interval, ...] = ()
    power_kw: tuple[float, ...] = ()

    @classmethod
    def of(cls, intervals: Sequence[Interval], power_kw: Iterable[float]) -> "Schedule":
        return cls(tuple(intervals), tuple(round(float(kw), WATT_DECIMALS) + 0 for kw in power_kw))

    @classmethod
    def from_json(cls, steps: Sequence[dict[str, Any]]) -> "Schedule":
        read = datetime.fromisoformat
        intervals = [Interval(read(step["start"]), read(step["end"])) for step in steps]
        return cls.of(intervals, (step["power_kw"] for step in steps))

    def to_json(self) -> list[dict[str, Any]]:
        return [
            {"start": iso(interval.start), "end": iso(interval.end), "power_kw": power_kw}
            for interval, power_kw in self
        ]

    def __iter__(self) -> Iterator[tuple[Interval, float]]:
        return zip(self.intervals, self.power_kw, strict=True)

    def __len__(self) -> int:
        return len(self.intervals)

    @property
    def span(self) -> Interval:
        return Interval(self.intervals[0].start, self.intervals[-1].end)

    @property
    def volume_kwh(self) -> float:
        """Energy moved, whichever its direction."""
        return sum(abs(power_kw) * interval.hours for interval, power_kw in self)

    def at(self, moment: datetime) -> float:
        return next((power_kw for interval, power_kw in self if moment in interval), 0.0)

    def sample(self, intervals: Sequence[Interval], outside: float = 0.0) -> list[float]:
        """The power at the start of each interval."""
        starts = [step.start for step in self.intervals]
        found = ((bisect_right(starts, at.start) - 1, at.start) for at in intervals)
        return [
            self.power_kw[index] if index >= 0 and moment < self.intervals[index].end else outside
            for index, moment in found
        ]

    def mean_over(self, window: Interval) -> float:
        energy_kwh = sum(kw * (interval.overlap(window) / HOUR) for interval, kw in self)
        return energy_kwh / window.hours

    def means(self, intervals: Sequence[Interval]) -> list[float]:
        """The mean power over each of many intervals, to the milliwatt."""
        ends = [step.end for step in self.intervals]
        means = []
        for at in intervals:
            index, total = bisect_right(ends, at.start), 0.0
            while index < len(ends) and self.intervals[index].start < at.end:
                total += self.power_kw[index] * (self.intervals[index].overlap(at) / at.duration)
                index += 1
            means.append(round(total, 6) + 0)
        return means

    def __add__(self, other: "Schedule") -> "Schedule":
        """With a step from each edge of either to the next."""
        steps = (*self.intervals, *other.intervals)
        edges = sorted({edge for step in steps for edge in (step.start, step.end)})
        parts = [Interval(start, end) for start, end in pairwise(edges)]
        return Schedule.of(parts, map(add, self.sample(parts), other.sample(parts)))

    def within(self, span: Interval) -> "Schedule":
        kept = [(step, power_kw) for step, power_kw in self if step.overlap(span)]
        parts = [Interval(max(s.start, span.start), min(s.end, span.end)) for s, _ in kept]
        return Schedule.of(parts, (power_kw for _, power_kw in kept))

    def until(self, moment: datetime) -> "Schedule":
        kept = [Interval(i.start, min(i.end, moment)) for i in self.intervals if i.start < moment]
        return Schedule(tuple(kept), self.power_kw[: len(kept)])

    def merged(self) -> "Schedule":
        """With each run of equal steps as one."""
        intervals: list[Interval] = []
        power_kw: list[float] = []
        for interval, kw in self:
            if intervals and (intervals[-1].end, power_kw[-1]) == (interval.start, kw):
                intervals[-1] = Interval(intervals[-1].start, interval.end)
            else:
                intervals.append(interval)
                power_kw.append(kw)
        return Schedule(tuple(intervals), tuple(power_kw))

    def trimmed(self) -> "Schedule":
        """Without the idle steps at either end."""
        busy = [index for index, power_kw in enumerate(self.power_kw) if power_kw]
        kept = slice(busy[0], busy[-1] + 1) if busy else slice(0)
        return Schedule(self.intervals[kept], self.power_kw[kept])

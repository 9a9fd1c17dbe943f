"""Turns what the sensors show at each moment into readings to send, and a history to learn from."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta

from site_agent.afm import Vector
from site_agent.drivers.base import GENERATION, METERS
from site_agent.store import Reading, Store
from timeseries.intervals import MINUTE, QUARTER_HOUR, Interval, floor_time

STORED = "stored_kwh"


class Periods:
    """Flows are averaged over each period, and levels taken at its end. A flow that was measured
    for less than half of a period is missing from it."""

    def __init__(self, length: timedelta) -> None:
        self.length = length
        self._start: datetime | None = None
        self._sums: dict[str, float] = defaultdict(float)
        self._shares: dict[str, float] = defaultdict(float)

    def add(
        self, span: Interval, flows: Mapping[str, float], levels: Mapping[str, float]
    ) -> Iterator[tuple[datetime, dict[str, float]]]:
        """Yields each period that the span completes."""
        for part in span.split(self.length):
            if (start := floor_time(part.start, self.length)) != self._start:
                self._start = start
                self._sums.clear()
                self._shares.clear()
            for name, value in flows.items():
                self._sums[name] += value * (part.duration / self.length)
                self._shares[name] += part.duration / self.length
            if part.end == start + self.length:
                means = {name: self._sums[name] / s for name, s in self._shares.items() if s >= 0.5}
                yield start, {name: round(value, 4) for name, value in {**means, **levels}.items()}


class Recorder:
    def __init__(self, store: Store, reading_minutes: int) -> None:
        self._store, self._minutes = store, reading_minutes
        self._readings, self._history = Periods(reading_minutes * MINUTE), Periods(QUARTER_HOUR)

    def add(self, span: Interval, flows: Mapping[str, float], levels: Mapping[str, float]) -> None:
        for start, values in self._readings.add(span, flows, levels):
            self._store.buffer([*self._readings_in(start, values)])
        for start, values in self._history.add(span, flows, levels):
            self._store.keep_history(start, values)
            self._store.prune(start)

    def _readings_in(self, start: datetime, values: Mapping[str, float]) -> Iterator[Reading]:
        for vector, meter in METERS.items():
            if meter in values:
                is_electric = vector is Vector.ELECTRICITY
                more = (values.get(GENERATION), values.get(STORED)) if is_electric else ()
                yield Reading(vector.value, start, self._minutes, values[meter], *more)

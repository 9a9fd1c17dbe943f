"""The activations that the site has accepted, and the baselines that they count from.

A baseline is frozen when the first activation for its step arrives. Later plans would otherwise
move the very thing that delivery is measured against.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise, starmap
from typing import Any, Self

from site_agent.afm import Vector
from site_agent.twins.base import Band
from timeseries.errors import InputError
from timeseries.intervals import Interval, floor_time, iso
from timeseries.schedule import Schedule

MAX_ORDERS = 300
# An asset that was let out of its user's preferences has this long to get back into them.
RECOVERY = timedelta(hours=2)

Baselines = Mapping[tuple[Vector, datetime], float]


@dataclass(frozen=True)
class Order:
    """Change the load by `change`; or, with a `level`, hold it at that.

    Orders add up, except that of those with a `sent_at`, a later one displaces an earlier.
    """

    vector: Vector
    change: Schedule
    level: Schedule = field(default_factory=Schedule)
    accepted: tuple[str, ...] = ()
    rebound_not_before: datetime | None = None
    sent_at: datetime | None = None

    @property
    def span(self) -> Interval:
        """With the time after it in which the site may not yet catch up."""
        start, end = self.change.span.start, self.change.span.end
        return Interval(start, max(end, self.rebound_not_before or end))

    def displaced_by(self, others: Iterable["Order"]) -> Self:
        covered = [
            part
            for other in others
            if self.sent_at and other.sent_at and other.sent_at > self.sent_at
            for part in other.change.intervals
            if other.vector is self.vector and part.overlap(self.change.span)
        ]
        if not covered:
            return self
        edges = {
            edge for part in (*self.change.intervals, *covered) for edge in (part.start, part.end)
        }
        left = [
            part
            for part in starmap(Interval, pairwise(sorted(edges)))
            if any(map(part.overlap, self.change.intervals)) and not any(map(part.overlap, covered))
        ]
        return replace(self, change=Schedule.of(left, self.change.sample(left)))

    def to_json(self) -> dict[str, Any]:
        return {
            "vector": self.vector.value,
            "change": self.change.to_json(),
            "level": self.level.to_json(),
            "accepted": self.accepted,
            "rebound_not_before": self.rebound_not_before and iso(self.rebound_not_before),
            "sent_at": self.sent_at and iso(self.sent_at),
        }

    @classmethod
    def from_json(cls, kept: Mapping[str, Any]) -> Self:
        return cls(
            Vector(kept["vector"]),
            Schedule.from_json(kept["change"]),
            Schedule.from_json(kept["level"]),
            tuple(kept["accepted"]),
            kept["rebound_not_before"] and datetime.fromisoformat(kept["rebound_not_before"]),
            kept["sent_at"] and datetime.fromisoformat(kept["sent_at"]),
        )


@dataclass(frozen=True)
class Commitments:
    step: timedelta
    orders: Mapping[str, Order] = field(default_factory=dict)
    baselines: Baselines = field(default_factory=dict)

    def revised(self, orders: Mapping[str, Order | None], now: datetime) -> Self:
        """An order replaces the one with its key, and None withdraws it."""
        merged = {key: order for key, order in {**self.orders, **orders}.items() if order}
        standing = {key: order.displaced_by(merged.values()) for key, order in merged.items()}
        live = {key: o for key, o in standing.items() if o.change and o.span.end + RECOVERY > now}
        if len(live) > MAX_ORDERS:
            raise InputError(f"The site already holds {MAX_ORDERS} activations.")
        revised = replace(self, orders=live)
        kept = {key: kw for key, kw in self.baselines.items() if revised.needs_baseline(*key)}
        return replace(revised, baselines=kept)

    def frozen(self, baselines: Baselines) -> Self:
        """With those of the baselines that are needed, and were not yet frozen."""
        needed = {key: kw for key, kw in baselines.items() if self.needs_baseline(*key)}
        return replace(self, baselines={**needed, **self.baselines})

    def lacks_baselines(self, starts: Iterable[datetime]) -> bool:
        keys = ((vector, start) for start in starts for vector in Vector)
        return any(key not in self.baselines and self.needs_baseline(*key) for key in keys)

    def needs_baseline(self, vector: Vector, start: datetime) -> bool:
        step = Interval(start, start + self.step)
        return self._is_activated(vector, step) or bool(self._paused(vector, step))

    def band(self, vector: Vector, span: Interval) -> Band:
        """Where the site's mean power must lie over a span, which is within one step."""
        start = floor_time(span.start, self.step)
        if (baseline_kw := self.baselines.get((vector, start))) is None:
            return Band()
        if self._is_activated(vector, Interval(start, start + self.step)):
            target_kw = baseline_kw + self._changes[vector].mean_over(span)
            for level in self._levels[vector]:
                target_kw += sum(
                    (kw - baseline_kw) * (part.overlap(span) / span.duration) for part, kw in level
                )
            return Band(target_kw, target_kw)
        if paused := self._paused(vector, span):
            has_reduced = sum(paused.change.power_kw) < 0
            return Band(high=baseline_kw) if has_reduced else Band(low=baseline_kw)
        return Band()

    def accepted(self, span: Interval) -> frozenset[str]:
        return frozenset(
            asset
            for order in self.orders.values()
            for part, change_kw in order.change
            if change_kw and span.overlap(Interval(part.start, part.end + RECOVERY))
            for asset in order.accepted
        )

    @cached_property
    def _changes(self) -> dict[Vector, Schedule]:
        changes = dict.fromkeys(Vector, Schedule())
        for order in self.orders.values():
            if not order.level:
                changes[order.vector] = (changes[order.vector] + order.change).merged()
        return changes

    @cached_property
    def _levels(self) -> dict[Vector, list[Schedule]]:
        absolute = [order for order in self.orders.values() if order.level]
        return {vector: [o.level for o in absolute if o.vector is vector] for vector in Vector}

    def _is_activated(self, vector: Vector, span: Interval) -> bool:
        is_changed = any(kw and part.overlap(span) for part, kw in self._changes[vector])
        return is_changed or any(level.span.overlap(span) for level in self._levels[vector])

    def _paused(self, vector: Vector, span: Interval) -> Order | None:
        for order in self.orders.values():
            is_waiting = order.vector is vector and order.rebound_not_before
            if is_waiting and span.overlap(Interval(order.change.span.end, order.span.end)):
                return order
        return None

    def to_json(self) -> dict[str, Any]:
        return {
            "step_seconds": self.step.total_seconds(),
            "orders": {key: order.to_json() for key, order in self.orders.items()},
            "baselines": [[vector, iso(at), kw] for (vector, at), kw in self.baselines.items()],
        }

    @classmethod
    def from_json(cls, kept: Mapping[str, Any] | None, step: timedelta) -> Self:
        if not kept:
            return cls(step)
        orders = {key: Order.from_json(order) for key, order in kept["orders"].items()}
        rows = kept["baselines"] if kept["step_seconds"] == step.total_seconds() else []
        baselines = {(Vector(vector), datetime.fromisoformat(at)): kw for vector, at, kw in rows}
        return cls(step, orders, baselines)

"""A network's congestion outlook, in a few figures."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from aggregator.models import CongestionPoint
from aggregator.selection.outlook import Congestion, congestion_outlook
from grid.congestion import Breach
from grid.models import Network
from timeseries.errors import InputError
from timeseries.intervals import Interval, iso

PLACES_KEPT = 5


@dataclass(frozen=True)
class Bottleneck:
    """One element that is forecast to break a limit, from the first such quarter to the last."""

    place: str
    kind: str
    start: datetime
    end: datetime
    worst: float
    relief_kw: float | None

    @property
    def is_overload(self) -> bool:
        return self.kind == Breach.OVERLOAD


@dataclass(frozen=True)
class GridOutlook:
    network_id: int
    name: str
    peak_loading_percent: float | None = None
    places: int = 0
    bottlenecks: list[Bottleneck] = field(default_factory=list)  # the earliest few
    error: str = ""

    def to_json(self) -> dict[str, Any]:
        spans = [asdict(b) | {"start": iso(b.start), "end": iso(b.end)} for b in self.bottlenecks]
        return asdict(self) | {"bottlenecks": spans}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "GridOutlook":
        bottlenecks = [
            Bottleneck(**b | {edge: datetime.fromisoformat(b[edge]) for edge in ("start", "end")})
            for b in stored["bottlenecks"]
        ]
        return replace(cls(**stored), bottlenecks=bottlenecks)


def grid_outlook(
    network: Network, intervals: Sequence[Interval], points: Sequence[CongestionPoint]
) -> GridOutlook:
    try:
        outlook = congestion_outlook(network, intervals, points)
    except InputError as error:
        return GridOutlook(network.pk, network.name, error=str(error))
    by_place: dict[tuple[Any, Breach], list[Congestion]] = {}
    for found in outlook.listed:
        by_place.setdefault((found.violation.element, found.violation.kind), []).append(found)
    peak = float(np.fmax.reduce(outlook.flow.loading_percent, axis=None, initial=np.nan))
    return GridOutlook(
        network.pk,
        network.name,
        None if math.isnan(peak) else peak,
        len(by_place),
        [_bottleneck(quarters) for quarters in [*by_place.values()][:PLACES_KEPT]],
    )


def _bottleneck(quarters: Sequence[Congestion]) -> Bottleneck:
    worst = max(quarters, key=lambda found: abs(found.violation.value - found.violation.limit))
    return Bottleneck(
        str(worst.point or worst.violation.element),
        worst.violation.kind.value,
        quarters[0].interval.start,
        quarters[-1].interval.end,
        float(worst.violation.value),
        worst.relief_kw,
    )

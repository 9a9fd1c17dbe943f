"""Congestion that the forecast loads would bring, with its price tier and the relief it needs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import groupby

from aggregator.models import CongestionPoint, DsoContract
from aggregator.selection.loading import expected_loads
from grid.congestion import Breach, Limits, Violation, find_violations, relief_needed_kw
from grid.models import Network
from grid.powerflow import Flow, run_flow
from timeseries.intervals import Interval


@dataclass(frozen=True, eq=False)
class Congestion:
    """An unbroken span in which one element breaks one limit, at one price.

    `point` and the price are known only where a DSO has named the element.
    """

    interval: Interval
    violation: Violation  # the worst in the span
    point: CongestionPoint | None
    price_per_mwh: Decimal | None
    flow: Flow
    limits: Limits

    @property
    def excess(self) -> float:
        """As a share of the limit."""
        return abs(self.violation.value / self.violation.limit - 1)

    @cached_property
    def relief_kw(self) -> float | None:
        """At its worst. It takes several power flows, so it is worked out only when asked for."""
        flow, at = self.flow, self.violation.interval
        moment = Flow(flow.network, flow.loads[at], flow.voltage[[at]])
        relief_kw = float(relief_needed_kw(moment, self.violation.element, self.limits)[0])
        return None if math.isnan(relief_kw) else relief_kw


@dataclass(frozen=True, eq=False)
class Outlook:
    intervals: Sequence[Interval]
    flow: Flow
    limits: Limits
    listed: list[Congestion]  # in order of time, and then the worst first


def congestion_outlook(
    network: Network, intervals: Sequence[Interval], points: Sequence[CongestionPoint]
) -> Outlook:
    """After the events that are booked already."""
    version, day = network.current_version(), intervals[0].start.date()
    flow = run_flow(version.model, expected_loads(version, intervals))
    limits = DsoContract.strictest_on(network, day).limits
    named = {point.element: point for point in points}
    in_force = DsoContract.objects.in_force_on(day).filter(dso__points__in=points)
    contracts = {contract.dso_id: contract for contract in in_force}

    def price_of(violation: Violation) -> Decimal | None:
        point = named.get(violation.element)
        contract = contracts.get(point.dso_id) if point else None
        loading_percent = violation.value if violation.kind is Breach.OVERLOAD else math.nan
        return 1000 * contract.price_per_kwh(loading_percent) if contract else None

    listed = []
    for run in _runs(find_violations(flow, limits)):
        for price, at_one_price in groupby(run, price_of):
            alike = list(at_one_price)
            worst = max(alike, key=lambda found: abs(found.value - found.limit))
            span = Interval(intervals[alike[0].interval].start, intervals[alike[-1].interval].end)
            listed.append(Congestion(span, worst, named.get(worst.element), price, flow, limits))
    listed.sort(key=lambda found: (found.interval.start, -found.excess))
    return Outlook(intervals, flow, limits, listed)


def _runs(violations: Sequence[Violation]) -> Iterator[list[Violation]]:
    """Of one kind at one element, in consecutive intervals."""
    ordered = sorted(
        violations, key=lambda v: (v.kind, v.element.kind, v.element.index, v.interval)
    )
    # Within a run, the interval and the place in the list rise together.
    for _, run in groupby(
        enumerate(ordered), lambda p: (p[1].kind, p[1].element, p[1].interval - p[0])
    ):
        yield [violation for _, violation in run]

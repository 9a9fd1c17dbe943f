"""Congestion that the forecast loads would bring, with its price tier and the relief it needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from aggregator.loading import expected_loads
from aggregator.models import CongestionPoint, DsoContract
from grid.congestion import Breach, Limits, Violation, find_violations, relief_needed_kw
from grid.models import Network
from grid.powerflow import Flow, run_flow
from timeseries.intervals import Interval

LISTED_AT_MOST = 200


@dataclass(frozen=True)
class Congestion:
    """`point` and its price are known only where a DSO has named the element."""

    interval: Interval
    violation: Violation
    relief_kw: float | None
    point: CongestionPoint | None
    price_per_mwh: Decimal | None


@dataclass(frozen=True, eq=False)
class Outlook:
    intervals: Sequence[Interval]
    flow: Flow
    limits: Limits
    violations: int
    listed: list[Congestion]  # the worst, in order of time


def congestion_outlook(
    network: Network, intervals: Sequence[Interval], points: Sequence[CongestionPoint]
) -> Outlook:
    """After the events that are booked already."""
    version, day = network.current_version(), intervals[0].start.date()
    flow = run_flow(version.model, expected_loads(version, intervals))
    limits = DsoContract.strictest_on(network, day).limits
    violations = find_violations(flow, limits)
    named = {point.element: point for point in points}
    in_force = DsoContract.objects.in_force_on(day).filter(dso__points__in=points)
    contracts = {contract.dso_id: contract for contract in in_force}

    worst = sorted(violations, key=lambda found: -abs(found.value / found.limit - 1))
    listed = []
    for violation in sorted(worst[:LISTED_AT_MOST], key=lambda found: found.interval):
        moment = Flow(
            flow.network, flow.loads[violation.interval], flow.voltage[[violation.interval]]
        )
        relief_kw = float(relief_needed_kw(moment, violation.element, limits)[0])
        point = named.get(violation.element)
        contract = contracts.get(point.dso_id) if point else None
        loading_percent = violation.value if violation.kind is Breach.OVERLOAD else math.nan
        listed.append(
            Congestion(
                intervals[violation.interval],
                violation,
                None if math.isnan(relief_kw) else relief_kw,
                point,
                1000 * contract.price_per_kwh(loading_percent) if contract else None,
            )
        )
    return Outlook(intervals, flow, limits, len(violations), listed)

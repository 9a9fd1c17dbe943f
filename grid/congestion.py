"""Where a flow breaks its limits, who can relieve it, and by how much."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeVar

import numpy as np

from grid.documents import Floats
from grid.loads import Loads
from grid.network import Element, Kind, Network
from grid.powerflow import Flow, run_flow
from grid.sensitivity import Jacobian
from timeseries.errors import InputError

Price = TypeVar("Price")
LEAST_RELIEF_SHARE = 0.1
RELIEF_STEPS = 12


@dataclass(frozen=True)
class Limits:
    max_loading_percent: float = 100.0
    min_vm_pu: float = 0.9
    max_vm_pu: float = 1.1

    def __post_init__(self) -> None:
        if not 0 < self.max_loading_percent < np.inf:
            raise InputError("The loading limit must be above 0%.", field="max_loading_percent")
        if not 0 <= self.min_vm_pu < self.max_vm_pu < np.inf:
            raise InputError("The lowest voltage must be below the highest.", field="min_vm_pu")


class Breach(StrEnum):
    OVERLOAD = "overload"
    UNDERVOLTAGE = "undervoltage"
    OVERVOLTAGE = "overvoltage"


@dataclass(frozen=True)
class Violation:
    """`value` and `limit` are in percent for an overload, and in pu otherwise."""

    kind: Breach
    element: Element
    interval: int
    value: float
    limit: float

    def __str__(self) -> str:
        if self.kind is Breach.OVERLOAD:
            return f"{self.element} is loaded to {self.value:.1f}% (limit {self.limit:g}%)"
        return f"{self.element} is at {self.value:.4f} pu (limit {self.limit:g} pu)"


def find_violations(flow: Flow, limits: Limits | None = None) -> list[Violation]:
    """Overloads, then under- and overvoltages, each kind with its worst first."""
    limits = limits or Limits()
    elements, buses = flow.network.elements, len(flow.network.buses)
    checks = (
        (Breach.OVERLOAD, elements[buses:], flow.loading_percent, limits.max_loading_percent, 1),
        (Breach.UNDERVOLTAGE, elements, flow.vm_pu, limits.min_vm_pu, -1),
        (Breach.OVERVOLTAGE, elements, flow.vm_pu, limits.max_vm_pu, 1),
    )
    violations = []
    for kind, places, values, limit, sign in checks:
        found = [
            Violation(kind, places[position], interval, float(values[interval, position]), limit)
            for interval, position in np.argwhere(sign * (values - limit) > 0).tolist()
        ]
        violations += sorted(found, key=lambda violation: -abs(violation.value - violation.limit))
    return violations


def tier_price(loading_percent: float, prices_from: Mapping[float, Price]) -> Price | None:
    """The price of the highest tier that a loading reaches, given each tier's lowest loading."""
    reached = [threshold for threshold in prices_from if loading_percent >= threshold]
    return prices_from[max(reached)] if reached else None


def relief_shares(network: Network, point: Element) -> Floats:
    """Per bus, what a kW changed there is worth at the point, from 0 to 1, losses apart.

    For a branch this is the share that flows through it: 1 behind it and 0 elsewhere in a radial
    network. For a bus it is the effect on its voltage, against that of a kW at the bus itself.
    """
    jacobian = Jacobian(run_flow(network, network.loads().scaled(0, 0)))
    shares = jacobian.power(point).per_kw[0]
    if point.kind is Kind.BUS:
        drop = jacobian.limited([point]).per_kw[0]
        if (own := drop[network.position(point)]) < 0:
            shares = np.maximum(shares, drop / own)
    # Magnetising and charging currents leave a trace of losses even in an idle network.
    shares = np.where(shares > 0.98, 1.0, shares.round(2))
    return np.where(shares >= LEAST_RELIEF_SHARE, shares, 0.0)


def relieving_buses(network: Network, point: Element) -> dict[int, float]:
    """The index of each bus that relieves the point, with its share."""
    shares = zip(network.buses, relief_shares(network, point).tolist(), strict=True)
    return {bus.index: share for bus, share in shares if share}


def relief_needed_kw(flow: Flow, point: Element, limits: Limits | None = None) -> Floats:
    """Per interval, the signed change at the point that brings it within its limits.

    The change is spread over the relieving buses by their size. It is zero where the point is
    within limits, and NaN where active power alone cannot bring it there.
    """
    limits = limits or Limits()
    network, shares = flow.network, relief_shares(flow.network, point)
    size_kw = (abs(flow.loads.load_kw) + abs(flow.loads.generation_kw)) * (shares > 0)
    if point.kind is Kind.BUS:
        values = flow.voltage_at(point)
        targets = values.clip(limits.min_vm_pu, limits.max_vm_pu)
    else:
        values = flow.loading_at(point)
        targets = values.clip(max=limits.max_loading_percent)
    relief_kw = np.zeros(len(values))
    for interval in np.flatnonzero(abs(values - targets) > 0).tolist():
        weights = size_kw[interval] if size_kw[interval].any() else shares
        relief_kw[interval] = (weights @ shares) * _reach(
            network, flow.loads[interval], point, weights, targets[interval]
        )
    return relief_kw


def _reach(network: Network, loads: Loads, point: Element, step_kw: Floats, target: float) -> float:
    """Newton's method for the multiple of `step_kw` that puts the point on its target."""
    multiple = 0.0
    for _ in range(RELIEF_STEPS):
        try:
            flow = run_flow(network, loads.changed(multiple * step_kw))
        except InputError:
            break
        value = flow.voltage_at(point) if point.kind is Kind.BUS else flow.loading_at(point)
        if abs(value[0] - target) < 1e-7 * target:
            return multiple
        slope = Jacobian(flow).limited([point]).at_power_factor(loads.kvar_per_kw)[0] @ step_kw
        if slope == 0:
            break
        multiple += (target - value[0]) / slope
    return np.nan

"""Where a flow breaks its limits, who can relieve it, and by how much."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeVar

import numpy as np

from grid.circuit import Complexes
from grid.documents import Floats
from grid.loads import Loads
from grid.network import Element, Kind, Network
from grid.powerflow import Flow, run_flow
from grid.sensitivity import Jacobian
from timeseries.errors import InputError

Price = TypeVar("Price")
LEAST_RELIEF_SHARE = 0.1
RELIEF_STEPS = 20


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
    idle = run_flow(network, network.loads().scaled(0, 0))
    # By the time that a voltage needs relief, a generator with limits has stopped holding it.
    jacobian = Jacobian(idle, at_limit=network.circuit.limited & network.enforces_reactive_limits)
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

    A reduction sheds the relieving buses' loads by their size, and then feeds in as a battery does.
    An increase curtails their generation by its size, and then adds load. The change is zero where
    the point is within limits, and NaN where neither brings it there.
    """
    limits = limits or Limits()
    shares = relief_shares(flow.network, point)
    if point.kind is Kind.BUS:
        values = flow.voltage_at(point)
        targets = values.clip(limits.min_vm_pu, limits.max_vm_pu)
        needs_more, passing_kw = values > targets, np.full(len(values), np.inf)
    else:
        values = flow.loading_at(point)
        targets = values.clip(max=limits.max_loading_percent)
        needs_more, passing_kw = flow.power_at(point) < 0, abs(flow.power_at(point))
    relief_kw = np.zeros(len(values))
    for interval in np.flatnonzero(abs(values - targets) > 0).tolist():
        # The other way can still help a branch that reactive power overloads.
        for is_increase in (needs_more[interval], not needs_more[interval]):
            remedy = _Remedy(flow.loads[interval], shares, is_increase)
            # More than this would only turn a branch's flow around.
            most_kw = remedy.present_kw + passing_kw[interval] / shares[shares > 0].min(initial=1)
            change_kw = _reach(flow.network, remedy, point, targets[interval], most_kw)
            relief_kw[interval] = change_kw @ shares
            if not np.isnan(relief_kw[interval]):
                break
    return relief_kw


class _Remedy:
    """A change in one direction at the relieving buses: first of what runs there, then beyond."""

    def __init__(self, loads: Loads, shares: Floats, is_increase: bool) -> None:
        self.loads = loads
        drawn_kw = (loads.load_kw + loads.netted_kw)[0].clip(min=0) * (shares > 0)
        weights = drawn_kw if drawn_kw.any() else shares
        by_size = weights / (weights.sum() or 1)
        more_load = by_size * (1 + 1j * loads.kvar_per_kw[0])
        if is_increase:
            fed_kw = loads.curtailable_kw[0] * (shares > 0)
            self.present_kw = float(fed_kw.sum())
            curtailed = fed_kw * (1 + 1j * loads.generation_kvar_per_kw[0])
            self._first, self._beyond = curtailed / (self.present_kw or 1), more_load
        else:
            self.present_kw = float(drawn_kw.sum())
            self._first, self._beyond = -more_load, -by_size.astype(complex)

    def change_kva(self, amount_kw: float) -> Complexes:
        first_kw = min(amount_kw, self.present_kw)
        return first_kw * self._first + (amount_kw - first_kw) * self._beyond

    def next_kva(self, amount_kw: float) -> Complexes:
        """What one more kW changes."""
        return self._first if amount_kw < self.present_kw else self._beyond


def _reach(
    network: Network, remedy: _Remedy, point: Element, target: float, most_kw: float
) -> Floats:
    """Newton's method for the kW at each bus that put the point on its target; NaN if none do."""
    amount_kw, too_little_kw, too_much_kw, side = 0.0, 0.0, most_kw, 0.0
    for _ in range(RELIEF_STEPS):
        change = remedy.change_kva(amount_kw)
        try:
            flow = run_flow(network, remedy.loads.moved(change.real, change.imag))
        except InputError:
            too_much_kw, amount_kw = amount_kw, (too_little_kw + amount_kw) / 2
            continue
        value = flow.voltage_at(point) if point.kind is Kind.BUS else flow.loading_at(point)
        if abs(gap := target - value[0]) < 1e-7 * target:
            return change.real
        side = side or np.sign(gap)
        sensitivity, step = Jacobian(flow).limited([point]), remedy.next_kva(amount_kw)
        slope = sensitivity.per_kw[0] @ step.real + sensitivity.per_kvar[0] @ step.imag
        if gap * side > 0 and slope * side > 0:
            too_little_kw = amount_kw
        elif amount_kw == 0:
            break
        else:
            too_much_kw = amount_kw
        # The slope jumps where curtailment ends or a generator leaves its limit, so stay in bounds.
        amount_kw += gap / slope if slope * side > 0 else np.inf
        if not too_little_kw < amount_kw < too_much_kw:
            amount_kw = (too_little_kw + too_much_kw) / 2
    return np.full(len(network.buses), np.nan)

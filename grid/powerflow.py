"""Balanced AC power flow with constant-power loads, for many intervals at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import splu

from grid.circuit import BASE_KVA, Circuit, Complexes
from grid.documents import Flags, Floats, Ints
from grid.loads import Loads
from grid.network import Element, Kind, Network
from timeseries.errors import InputError

TOLERANCE_PU = 1e-10
REACTIVE_TOLERANCE_PU = 1e-6
FIXED_POINT_STEPS = 40
NEWTON_STEPS = 25


class ConvergenceError(InputError):
    """The network has no steady state under these loads."""


@dataclass(frozen=True, eq=False)
class Flow:
    """A solved network. Every array has one row per interval; what has no value is NaN."""

    network: Network
    loads: Loads
    voltage: Complexes  # per node of the circuit

    @cached_property
    def at_limit(self) -> Flags:
        """Per node, whether its generators are at a reactive limit and so hold no voltage."""
        circuit = self.network.circuit
        return circuit.limited & (abs(abs(self.voltage) - abs(circuit.setpoint)) > TOLERANCE_PU)

    @cached_property
    def vm_pu(self) -> Floats:
        """Per bus; NaN where there is no supply."""
        circuit = self.network.circuit
        return np.where(circuit.supplied, abs(self.voltage[:, circuit.node]), np.nan)

    @cached_property
    def end_current(self) -> Complexes:
        return (self.network.circuit.end_admittance @ self.voltage.T).T

    @cached_property
    def end_kw(self) -> Floats:
        voltage = self.voltage[:, self.network.circuit.end_node]
        return (voltage * self.end_current.conj()).real * BASE_KVA

    @cached_property
    def end_loading_percent(self) -> Floats:
        """Intervals × the two ends × branches."""
        loading = 100 * abs(self.end_current) / self.network.circuit.end_rating_pu
        return loading.reshape(len(loading), 2, -1)

    @cached_property
    def loading_percent(self) -> Floats:
        """Per branch, the current at its fuller end over its rating; NaN without a rating."""
        return self.end_loading_percent.max(axis=1)

    @property
    def losses_kw(self) -> Floats:
        return self.end_kw.sum(axis=1)

    def loading_at(self, element: Element) -> Floats:
        """A branch's loading in percent; NaN for a bus."""
        if element.kind is Kind.BUS:
            return np.full(len(self.loads), np.nan)
        return self.loading_percent[:, self.network.position(element)]

    def voltage_at(self, element: Element) -> Floats:
        """A bus's voltage in pu; for a branch, that at its downstream end."""
        circuit, position = self.network.circuit, self.network.position(element)
        if element.kind is not Kind.BUS:
            upstream = circuit.upstream_end[position]
            position = circuit.end_bus[upstream - len(self.network.branches)]
        return self.vm_pu[:, position]

    def power_at(self, element: Element) -> Floats:
        """The kW that pass an element, positive towards the consumers behind it."""
        ends, buses = carried_by(self.network, element)
        net_kw = self.loads.load_kw[:, buses] - self.loads.generation_kw[:, buses]
        return self.end_kw[:, ends].sum(axis=1) + net_kw.sum(axis=1)


def carried_by(network: Network, element: Element) -> tuple[Ints, Ints]:
    """The branch ends and the buses whose consumption adds up to the power at an element."""
    circuit, position = network.circuit, network.position(element)
    ends, nothing = circuit.upstream_end, np.array([], dtype=np.int64)
    if element.kind is not Kind.BUS:
        return ends[[position]], nothing
    node = circuit.node[position]
    if node < 0:
        return nothing, nothing
    return ends[circuit.end_node[ends] == node], np.flatnonzero(circuit.node == node)


def run_flow(network: Network, loads: Loads | None = None) -> Flow:
    """Solve the network for `loads`, by default its own. Raises ConvergenceError."""
    loads = network.loads() if loads is None else loads
    if loads.load_kw.shape[1] != len(network.buses):
        raise InputError(f"The loads must cover the network's {len(network.buses)} buses.")
    circuit, injected = network.circuit, _injected(network, loads)
    with np.errstate(all="ignore"):
        voltage = _fixed_point(circuit, injected)
        if voltage is None:
            voltage = np.column_stack([_within_limits(network, power) for power in injected.T])
    return Flow(network, loads, voltage.T)


def beyond_reactive_limits(flow: Flow, interval: int = 0) -> list[Element]:
    """The buses of the generators that pass their limits, which the network does not enforce."""
    network, circuit = flow.network, flow.network.circuit
    injected = _injected(network, flow.loads[interval])[:, 0]
    beyond = _reactive_power(circuit, injected, flow.voltage[interval])[1]
    buses = sorted({source.bus for source in network.sources})
    nodes = circuit.node[network.bus_positions(buses)]
    found = zip(buses, beyond[nodes] & (nodes >= 0), strict=True)
    return [Element(Kind.BUS, bus) for bus, is_beyond in found if is_beyond]


def _injected(network: Network, loads: Loads) -> Complexes:
    fed_kva = loads.generation_kw - loads.load_kw + 1j * (loads.generation_kvar - loads.load_kvar)
    return network.circuit.bus_to_node @ fed_kva.T / BASE_KVA


def _within_limits(network: Network, injected: Complexes) -> Complexes:
    """A generator that passes a reactive limit stays at it, and lets its voltage go.

    As in pandapower, all that pass one are caught at once, and none is released again.
    """
    circuit = network.circuit
    if not network.enforces_reactive_limits:
        return _newton(circuit, injected, circuit.free_magnitude)
    at_limit = np.zeros(circuit.size, bool)
    while True:
        try:
            voltage = _newton(circuit, injected, circuit.unheld(at_limit))
        except ConvergenceError:
            possible, caught = _furthest_from_setpoint(circuit, injected, at_limit)
            if not caught.any():
                raise
        else:
            possible, beyond = _reactive_power(circuit, injected, voltage)
            if not (caught := beyond & ~at_limit).any():
                return voltage
        at_limit |= caught
        injected = injected + 1j * np.where(caught, possible, 0)


def _furthest_from_setpoint(
    circuit: Circuit, injected: Complexes, at_limit: Flags
) -> tuple[Floats, Flags]:
    """The limits that generators strain towards, and the one to catch first.

    On a resistive cable no reactive power at all may reach a setpoint, so there is no flow with
    the voltages held from which to read who passes a limit.
    """
    idle = _newton(circuit, injected, circuit.unheld(circuit.limited))
    shortfall = abs(circuit.setpoint) - abs(idle)
    limit = np.where(shortfall > 0, circuit.max_reactive_pu, circuit.min_reactive_pu)
    distance = abs(shortfall) * (circuit.limited & ~at_limit & np.isfinite(limit))
    return limit, (distance > 0) & (distance == distance.max())


def _reactive_power(
    circuit: Circuit, injected: Complexes, voltage: Complexes
) -> tuple[Floats, Flags]:
    """Per node, what its generators can give of what these voltages take, and if that is less."""
    needed = (voltage * np.conj(circuit.admittance @ voltage) - injected).imag
    possible = needed.clip(circuit.min_reactive_pu, circuit.max_reactive_pu)
    return possible, circuit.limited & (abs(needed - possible) > REACTIVE_TOLERANCE_PU)


def _fixed_point(circuit: Circuit, injected: Complexes) -> Complexes | None:
    """Iterate on the load currents, with one factorisation for all steps and intervals.

    Far cheaper than Newton's method, but it gives up near voltage collapse and on generators
    that hold their voltage.
    """
    free = circuit.free_angle
    if len(free) != len(circuit.free_magnitude):
        return None
    fed = -(circuit.admittance @ circuit.setpoint)[free, None]
    power = injected[free]
    estimate = circuit.impedance.solve(fed)
    for _ in range(FIXED_POINT_STEPS):
        previous, estimate = estimate, circuit.impedance.solve(fed + np.conj(power / estimate))
        if abs(estimate - previous).max(initial=0) < TOLERANCE_PU:
            voltage = np.repeat(circuit.setpoint[:, None], injected.shape[1], axis=1)
            voltage[free] = estimate
            return voltage
    return None


def _newton(circuit: Circuit, injected: Complexes, free_magnitude: Ints) -> Complexes:
    angle, magnitude = np.angle(circuit.flat_start), abs(circuit.flat_start)
    magnitude[free_magnitude] = 1  # a setpoint that was let go may lead to the collapsed solution
    for _ in range(NEWTON_STEPS):
        voltage = magnitude * np.exp(1j * angle)
        error = injected - voltage * np.conj(circuit.admittance @ voltage)
        mismatch = np.r_[error.real[circuit.free_angle], error.imag[free_magnitude]]
        try:
            step = splu(circuit.jacobian(voltage, free_magnitude)).solve(mismatch)
        except RuntimeError:  # singular: the iteration has run away
            break
        angle[circuit.free_angle] += step[: len(circuit.free_angle)]
        magnitude[free_magnitude] += step[len(circuit.free_angle) :]
        # Convergence is quadratic, so the error that remains is about this step squared.
        if abs(step).max() ** 2 < TOLERANCE_PU / 100:
            return magnitude * np.exp(1j * angle)
    raise ConvergenceError(
        "The power flow does not converge: the network cannot carry these loads. "
        "Check the units of the loads and of the impedances."
    )

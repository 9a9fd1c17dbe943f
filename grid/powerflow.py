"""Balanced AC power flow with constant-power loads, for many intervals at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import splu

from grid.circuit import BASE_KVA, Circuit, Complexes
from grid.documents import Floats, Ints
from grid.loads import Loads
from grid.network import Element, Kind, Network
from timeseries.errors import InputError

TOLERANCE_PU = 1e-10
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
    circuit = network.circuit
    fed_kva = loads.generation_kw - loads.load_kw + 1j * (loads.generation_kvar - loads.load_kvar)
    injected = circuit.bus_to_node @ fed_kva.T / BASE_KVA
    with np.errstate(all="ignore"):
        voltage = _fixed_point(circuit, injected)
        if voltage is None:
            voltage = np.column_stack([_newton(circuit, power) for power in injected.T])
    return Flow(network, loads, voltage.T)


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


def _newton(circuit: Circuit, injected: Complexes) -> Complexes:
    angle, magnitude = np.angle(circuit.flat_start), abs(circuit.flat_start)
    for _ in range(NEWTON_STEPS):
        voltage = magnitude * np.exp(1j * angle)
        error = injected - voltage * np.conj(circuit.admittance @ voltage)
        mismatch = np.r_[error.real[circuit.free_angle], error.imag[circuit.free_magnitude]]
        try:
            step = splu(circuit.jacobian(voltage)).solve(mismatch)
        except RuntimeError:  # singular: the iteration has run away
            break
        angle[circuit.free_angle] += step[: len(circuit.free_angle)]
        magnitude[circuit.free_magnitude] += step[len(circuit.free_angle) :]
        # Convergence is quadratic, so the error that remains is about this step squared.
        if abs(step).max() ** 2 < TOLERANCE_PU / 100:
            return magnitude * np.exp(1j * angle)
    raise ConvergenceError(
        "The power flow does not converge: the network cannot carry these loads. "
        "Check the units of the loads and of the impedances."
    )

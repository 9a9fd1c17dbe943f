"""What the Jacobian of a solved flow tells: sensitivities to consumption, and weak buses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs, splu

from grid.circuit import BASE_KVA, Complexes
from grid.documents import Flags, Floats
from grid.network import Element, Kind
from grid.powerflow import Flow, carried_by

DENSE_MODES_UP_TO = 200


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Elements × buses: the change at each element per unit more *consumed* at each bus."""

    per_kw: Floats
    per_kvar: Floats


@dataclass(frozen=True, eq=False)
class Mode:
    """A mode of the reduced Q-V Jacobian. The smaller its eigenvalue, the nearer is collapse."""

    eigenvalue: float  # Mvar per pu
    participation: Floats  # per bus, adding up to 1 over the nodes
    weak_buses: tuple[int, ...]  # those with at least half the largest share, weakest first


class Jacobian:
    """A flow, linearised at one of its intervals. `at_limit` stands in for the flow's own."""

    def __init__(self, flow: Flow, interval: int = 0, at_limit: Flags | None = None) -> None:
        self._flow, self._interval = flow, interval
        self._network, self._circuit = flow.network, flow.network.circuit
        self._voltage = flow.voltage[interval]
        at_limit = flow.at_limit[interval] if at_limit is None else at_limit
        self._unheld = self._circuit.unheld(at_limit)
        self._factors = splu(self._circuit.jacobian(self._voltage, self._unheld))

    def limited(self, elements: Sequence[Element]) -> Sensitivity:
        """Of what limits each element: a bus's voltage in pu, a branch's loading in percent."""
        return self._solve([self._limited_gradient(element) for element in elements])

    def power(self, element: Element) -> Sensitivity:
        """Of the kW that pass one element."""
        ends, buses = carried_by(self._network, element)
        nodes = self._circuit.end_node[ends]
        gradient = self._voltage[nodes].conj() @ self._circuit.end_admittance[ends]
        np.add.at(gradient, nodes, self._flow.end_current[self._interval, ends].conj())
        sensitivity = self._solve([gradient * BASE_KVA])
        sensitivity.per_kw[:, buses] += 1
        return sensitivity

    def modes(self, count: int = 1) -> list[Mode]:
        """The weakest modes first (Gao, Morison and Kundur's modal analysis)."""
        size = len(self._unheld)
        if size == 0:
            return []
        values, right = self._largest_of_inverse(count, "N")
        left = self._largest_of_inverse(count, "T")[1]
        modes = []
        for value, product in zip(values, (left * right).T, strict=True):
            by_node = np.zeros(self._circuit.size)
            by_node[self._unheld] = (product / product.sum()).real
            shares = self._circuit.bus_to_node.T @ by_node
            weak = np.argsort(-shares, kind="stable")[: (shares >= shares.max() / 2).sum()]
            buses = tuple(self._network.buses[position].index for position in weak)
            modes.append(Mode(float(1 / value.real), shares, buses))
        return modes

    def _largest_of_inverse(self, count: int, transpose: str) -> tuple[Complexes, Complexes]:
        """Eigenpairs of dV/dQ, the reduced Jacobian's inverse, which is never formed if large."""
        angles, size = len(self._circuit.free_angle), len(self._unheld)

        def voltage_rise(kvar: Floats) -> Floats:
            padded = np.concatenate([np.zeros((angles, *kvar.shape[1:])), kvar])
            return self._factors.solve(padded, transpose)[angles:]

        if size <= max(DENSE_MODES_UP_TO, count + 1):
            values, vectors = np.linalg.eig(voltage_rise(np.eye(size)))
        else:
            operator = LinearOperator((size, size), voltage_rise, dtype=float)
            values, vectors = eigs(operator, count, v0=np.ones(size))
        order = np.argsort(-abs(values))[:count]
        return values[order].astype(complex), vectors[:, order].astype(complex)

    def _limited_gradient(self, element: Element) -> Complexes:
        circuit, position = self._circuit, self._network.position(element)
        gradient = np.zeros(circuit.size, complex)
        if element.kind is Kind.BUS:
            if (node := circuit.node[position]) >= 0:
                gradient[node] = np.exp(-1j * np.angle(self._voltage[node]))
            return gradient
        side = self._flow.end_loading_percent[self._interval, :, position].argmax()
        end = position + side * len(self._network.branches)
        direction = np.exp(-1j * np.angle(self._flow.end_current[self._interval, end]))
        row = slice(*circuit.end_admittance.indptr[end : end + 2])
        gradient[circuit.end_admittance.indices[row]] = circuit.end_admittance.data[row]
        return gradient * direction * (100 / circuit.end_rating_pu[end])

    def _solve(self, gradients: list[Complexes]) -> Sensitivity:
        """One transposed solve per quantity, each given as g where its change is Re(g · dV)."""
        circuit = self._circuit
        scaled = np.reshape(gradients, (-1, circuit.size)) * self._voltage
        by_angle = -scaled.imag[:, circuit.free_angle]
        by_magnitude = (scaled.real / abs(self._voltage))[:, self._unheld]
        adjoint = -self._factors.solve(np.hstack([by_angle, by_magnitude]).T, "T") / BASE_KVA
        per_kw, per_kvar = np.zeros((2, circuit.size, len(gradients)))
        per_kw[circuit.free_angle] = adjoint[: len(circuit.free_angle)]
        per_kvar[self._unheld] = adjoint[len(circuit.free_angle) :]
        to_buses = circuit.bus_to_node.T
        return Sensitivity((to_buses @ per_kw).T, (to_buses @ per_kvar).T)

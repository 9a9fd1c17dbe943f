"""A network's admittance matrices, built once and shared by every flow on it."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order
from scipy.sparse.linalg import SuperLU, splu

from grid.documents import Flags, Ints
from grid.elements import Branch, Bus, Source

Complexes = NDArray[np.complex128]
BASE_KVA = 1000.0


class Circuit:
    """The supplied part of a network. Coupled buses are one node; a dead bus has node −1.

    Arrays over branch ends list every from end, then every to end.
    """

    def __init__(
        self,
        buses: Sequence[Bus],
        branches: Sequence[Branch],
        sources: Sequence[Source],
        couplers: Sequence[tuple[int, int]],
        bus_positions: Callable[[Iterable[int]], Ints],
    ) -> None:
        self._branches = branches
        self.end_bus = bus_positions(
            [branch.from_bus for branch in branches] + [branch.to_bus for branch in branches]
        )
        closed = np.array([self._column("from_closed"), self._column("to_closed")], dtype=bool)
        connections = self.end_bus.reshape(2, -1)[:, closed.all(axis=0)]
        couplings = bus_positions(bus for pair in couplers for bus in pair).reshape(-1, 2).T
        slack = bus_positions(source.bus for source in sources if source.slack)
        self.node = _number_nodes(len(buses), couplings, connections, slack)
        self.size = int(self.node.max()) + 1
        self.supplied: Flags = self.node >= 0
        self.bus_to_node = _incidence(self.node, self.size).T.tocsr()
        self.end_node = np.where(closed.ravel(), self.node[self.end_bus], -1)
        self._end_to_node = _incidence(self.end_node, self.size)

        rating_pu = self._column("rating_kva") / BASE_KVA
        own_pu = np.r_[rating_pu, rating_pu * self._column("to_rating_factor")]
        switch_pu = np.r_[self._column("from_switch_kva"), self._column("to_switch_kva")] / BASE_KVA
        self.end_rating_pu = np.fmin(own_pu, switch_pu)
        self.rated_by_switch: Flags = (self.end_rating_pu == switch_pu).reshape(2, -1).any(axis=0)
        self.end_admittance = self._admittance_at_ends(
            self._column("g_pu") + 1j * self._column("b_pu")
        )
        shunt_kva = np.array([complex(bus.shunt_kw, -bus.shunt_kvar) for bus in buses])
        shunts = sparse.diags_array(self.bus_to_node @ shunt_kva / BASE_KVA)
        self.admittance = (self._end_to_node.T @ self.end_admittance + shunts).tocsr()

        self.setpoint: Complexes = np.zeros(self.size, complex)
        is_slack = np.zeros(self.size, bool)
        nodes = self.node[bus_positions(source.bus for source in sources)]
        # What each node's generators can feed in together, to hold its voltage.
        self.min_reactive_pu, self.max_reactive_pu = np.zeros((2, self.size))
        for node, source in zip(nodes, sources, strict=True):
            if node >= 0 and not is_slack[node]:
                self.setpoint[node] = source.vm_pu * np.exp(1j * np.radians(source.va_degree))
                is_slack[node] = source.slack
                low, high = source.min_kvar, source.max_kvar
                self.min_reactive_pu[node] += -np.inf if low is None else low / BASE_KVA
                self.max_reactive_pu[node] += np.inf if high is None else high / BASE_KVA
        self.slack = np.flatnonzero(is_slack)
        self.free_angle = np.flatnonzero(~is_slack)
        self.free_magnitude = np.flatnonzero(self.setpoint == 0)
        bounded = np.isfinite(self.min_reactive_pu) | np.isfinite(self.max_reactive_pu)
        self.limited: Flags = (self.setpoint != 0) & ~is_slack & bounded

    def unheld(self, at_limit: Flags) -> Ints:
        """The nodes whose voltage is free, when the generators at these are at a reactive limit."""
        return np.flatnonzero((self.setpoint == 0) | at_limit)

    @cached_property
    def impedance(self) -> SuperLU:
        """Turns currents injected at the nodes, slack apart, into their voltage rise."""
        return splu(self.admittance[self.free_angle][:, self.free_angle].tocsc())

    @cached_property
    def flat_start(self) -> Complexes:
        """Nominal magnitudes, at the angles that the transformers' vector groups impose."""
        series = (self._end_to_node.T @ self._admittance_at_ends(0)).tocsr()[self.free_angle]
        voltage = self.setpoint.copy()
        fed = -series[:, self.slack] @ voltage[self.slack]
        voltage[self.free_angle] = splu(series[:, self.free_angle].tocsc()).solve(fed)
        return np.where(self.setpoint == 0, 1, abs(self.setpoint)) * np.exp(1j * np.angle(voltage))

    @cached_property
    def upstream_end(self) -> Ints:
        """For each branch, the end where power enters when every node draws a little."""
        count = len(self._branches)
        weight = self._in_service / np.hypot(self._column("r_pu"), self._column("x_pu"))
        across = (self._end_to_node[:count] - self._end_to_node[count:])[:, self.free_angle]
        laplacian = across.T @ sparse.diags_array(weight) @ across
        depth = splu(laplacian.tocsc()).solve(np.ones(len(self.free_angle)))
        backwards = np.where(self._in_service, across @ depth > 0, self.end_node[:count] < 0)
        return np.arange(count) + count * backwards

    @cached_property
    def walk_order(self) -> Ints:
        """Each bus's place in a walk along the feeders, in which neighbours stay close."""
        links = abs(self.admittance)
        walks = [depth_first_order(links, slack, False, False) for slack in self.slack]
        first_visit = np.unique(np.concatenate(walks), return_index=True)[1]
        return first_visit[self.node]

    def jacobian(self, voltage: Complexes, free_magnitude: Ints) -> sparse.csc_array:
        """Injected P (at `free_angle`) and Q (at `free_magnitude`) by angle and magnitude."""
        entries = self.admittance.tocoo()
        nodes = np.arange(self.size)
        rows, columns = np.r_[entries.row, nodes], np.r_[entries.col, nodes]
        mutual = voltage[entries.row] * np.conj(entries.data * voltage[entries.col])
        own = voltage * np.conj(self.admittance @ voltage)
        by_angle = 1j * np.r_[-mutual, own]
        by_magnitude = np.r_[mutual, own] / abs(voltage[columns])

        unknowns = np.r_[self.free_angle, self.size + free_magnitude]
        place = np.full(2 * self.size, -1)
        place[unknowns] = np.arange(len(unknowns))
        row = place[np.r_[rows, rows, rows + self.size, rows + self.size]]
        column = place[np.r_[columns, columns + self.size, columns, columns + self.size]]
        values = np.r_[by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]
        kept = (row >= 0) & (column >= 0)
        return sparse.csc_array((values[kept], (row[kept], column[kept])), (len(unknowns),) * 2)

    @property
    def _in_service(self) -> Flags:
        return np.asarray((self.end_node.reshape(2, -1) >= 0).all(axis=0))

    def _column(self, name: str) -> NDArray[np.float64]:
        return np.array([getattr(branch, name) for branch in self._branches], dtype=float)

    def _admittance_at_ends(self, shunt: Complexes | int) -> sparse.csr_array:
        """Turns node voltages into the current that enters each branch end."""
        series = 1 / (self._column("r_pu") + 1j * self._column("x_pu"))
        tap = self._column("ratio") * np.exp(1j * np.radians(self._column("shift_degree")))
        to_to = series + shunt / 2
        own = np.array([to_to / abs(tap) ** 2, to_to])
        mutual = np.array([-series / tap.conj(), -series / tap])
        # A branch that is open at one end still draws its charging current at the other.
        own = np.where(self._in_service, own, own - mutual * mutual[::-1] / own[::-1])
        far_end = _incidence(self.end_node.reshape(2, -1)[::-1].ravel(), self.size)
        return (
            sparse.diags_array(own.ravel()) @ self._end_to_node
            + sparse.diags_array((mutual * self._in_service).ravel()) @ far_end
        ).tocsr()


def _number_nodes(count: int, couplings: Ints, connections: Ints, slack: Ints) -> Ints:
    island = _components(np.hstack([couplings, connections]), count)
    supplied = np.isin(island, island[slack])
    node = np.full(count, -1)
    node[supplied] = np.unique(_components(couplings, count)[supplied], return_inverse=True)[1]
    return node


def _components(edges: Ints, count: int) -> Ints:
    graph = sparse.coo_array((np.ones(edges.shape[1]), tuple(edges)), (count, count))
    return connected_components(graph, directed=False)[1]


def _incidence(nodes: Ints, size: int) -> sparse.csr_array:
    rows = np.flatnonzero(nodes >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, nodes[rows])), (len(nodes), size))

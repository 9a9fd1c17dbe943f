"""Where to draw each bus: at the file's coordinates, or else as a single-line diagram."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from grid.documents import Floats, Ints
from grid.network import Network

NO_PARENT = -1
# Below this share of buses with a place of their own, a map would mislead more than it shows.
LEAST_SHARE_PLACED = 0.8


@dataclass(frozen=True, eq=False)
class Layout:
    """Arrays follow `Network.buses`, and `y` grows downward."""

    x: Floats
    y: Floats
    parent: Ints  # the next bus towards the source


def schematic(network: Network) -> Layout:
    """Each feeder runs to the right along its longest path, and its spurs hang below it.

    No two buses share a place, and only the branches that close a mesh can cross another.
    """
    parent, order = _spanning_forest(network)
    column, reach = np.zeros((2, len(parent)), np.int64)
    children: list[list[int]] = [[] for _ in parent]
    for bus in order:
        if parent[bus] != NO_PARENT:
            column[bus] = column[parent[bus]] + 1
            children[parent[bus]].append(bus)
    for bus in reversed(order):
        children[bus].sort(key=lambda child: -reach[child])
        reach[bus] = 1 + reach[children[bus][0]] if children[bus] else 0

    row, lowest = np.zeros(len(parent)), np.full(column.max() + 1, -1)
    heads = [bus for bus in reversed(order) if parent[bus] == NO_PARENT]
    while heads:
        path = [heads.pop()]
        while children[path[-1]]:
            path.append(children[path[-1]][0])
        columns = slice(max(column[path[0]] - 1, 0), column[path[-1]] + 1)
        row[path] = lowest[columns] = lowest[columns].max() + 1
        # The farthest spur is placed first, so that the nearer ones pass below it.
        heads += [spur for bus in path for spur in children[bus][:0:-1]]
    return Layout(column.astype(float), row, parent)


def geographic(network: Network) -> Layout | None:
    """None if the file places too few buses. One that it leaves out stands beside a neighbour."""
    places = np.array([(bus.x, bus.y) for bus in network.buses], float)
    known = np.isfinite(places).all(axis=1)
    if known.mean() < LEAST_SHARE_PLACED or not np.ptp(places[known], axis=0).any():
        return None
    parent, order = _spanning_forest(network)
    aside = np.ptp(places[known], axis=0).max() / 100
    for bus in order:
        if not known[bus]:
            beside = places[known].min(axis=0) if parent[bus] == NO_PARENT else places[parent[bus]]
            places[bus] = beside + aside * np.array([np.cos(bus), np.sin(bus)])
    x, y = places.T
    if abs(x).max() <= 180 and abs(y).max() <= 85 and np.ptp(places, axis=0).max() < 2:
        x = x * np.cos(np.radians(y.mean()))  # degrees of longitude are the shorter ones
    return Layout(x - x.min(), y.max() - y, parent)


def _spanning_forest(network: Network) -> tuple[Ints, list[int]]:
    """Each bus's parent, and the buses with every parent before its children."""
    count = len(network.buses)
    closed = [(b.from_bus, b.to_bus) for b in network.branches if b.from_closed and b.to_closed]
    ends = network.bus_positions(bus for pair in (*closed, *network.couplers) for bus in pair)
    neighbours: list[list[int]] = [[] for _ in range(count)]
    for one, other in ends.reshape(-1, 2).tolist():
        neighbours[one].append(other)
        neighbours[other].append(one)
    sources = network.bus_positions(source.bus for source in network.sources if source.slack)
    parents: dict[int, int] = {}
    # All sources spread at once; after them comes each island that has none.
    for roots in (sources.tolist(), *([bus] for bus in range(count))):
        waiting = deque(root for root in dict.fromkeys(roots) if root not in parents)
        parents |= dict.fromkeys(waiting, NO_PARENT)
        while waiting:
            for onward in neighbours[bus := waiting.popleft()]:
                if onward not in parents:
                    parents[onward] = bus
                    waiting.append(onward)
    return np.array([parents[bus] for bus in range(count)]), list(parents)

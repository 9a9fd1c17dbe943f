"""A simulated town with no coordinates: feeders that branch at random, and a few ties."""

import numpy as np

from grid.network import Branch, Bus, Kind, Network, Source

FEEDERS = 12
LOAD_KW = 8.0
CHANCE_OF_A_SPUR = 0.15


def large_network(buses: int = 3000) -> Network:
    random, each = np.random.default_rng(0), buses // FEEDERS
    parents = [0] * buses
    for bus in range(1, buses):
        if head := (bus - 1) % each:
            is_spur = random.random() < CHANCE_OF_A_SPUR
            parents[bus] = bus - (int(random.integers(1, head + 1)) if is_spur else 1)
    behind_kw = np.full(buses, LOAD_KW)
    for bus in range(buses - 1, 0, -1):
        behind_kw[parents[bus]] += behind_kw[bus]
    ratings_kva = np.maximum(behind_kw, 200) / random.uniform(0.3, 1.02, buses)
    lines = [
        Branch(Kind.LINE, bus - 1, parents[bus], bus, 0.001, 0.0007, rating_kva=ratings_kva[bus])
        for bus in range(1, buses)
    ]
    ties = [
        Branch(Kind.LINE, buses + n, n * each, (n + 1) * each - 1, 0.01, 0.01, to_closed=n % 3 == 0)
        for n in range(1, FEEDERS)
    ]
    return Network(
        tuple(Bus(bus, 10, load_kw=LOAD_KW) for bus in range(buses)), (*lines, *ties), (Source(0),)
    )

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from grid.layout import NO_PARENT, geographic, schematic
from grid.network import Branch, Bus, Kind, Network, Source


def network_of(pairs, count, sources=(0,), **more):
    """Indices are not positions, so that a mix-up shows."""
    return Network(
        buses=tuple(Bus(10 * bus, 10) for bus in range(count)),
        branches=tuple(
            Branch(Kind.LINE, n, 10 * one, 10 * other, 0.01, 0.01)
            for n, (one, other) in enumerate(pairs)
        ),
        sources=tuple(Source(10 * bus) for bus in sources),
        **more,
    )


def cells_of(layout, bus):
    """The half-steps that the way from a bus's parent covers: down its bar, then to the right."""
    parent = layout.parent[bus]
    x, top, y = 2 * int(layout.x[parent]), 2 * int(layout.y[parent]), 2 * int(layout.y[bus])
    return {(x, row) for row in range(top + 1, y + 1)} | {(x + 1, y), (x + 2, y)}


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=40))
def test_no_branch_of_a_radial_network_crosses_another(choices):
    pairs = [(choice % (bus + 1), bus + 1) for bus, choice in enumerate(choices)]
    layout = schematic(network_of(pairs, len(pairs) + 1))
    assert layout.parent.tolist() == [NO_PARENT, *(parent for parent, _ in pairs)]
    assert len({*zip(layout.x, layout.y, strict=True)}) == len(pairs) + 1
    for (parent, bus), (other_parent, other) in combinations(pairs, 2):
        assert parent == other_parent or not cells_of(layout, bus) & cells_of(layout, other)


@given(st.lists(st.tuples(st.integers(0, 14), st.integers(0, 14)), max_size=30))
def test_every_bus_has_its_own_place_whatever_the_meshes_and_islands(pairs):
    layout = schematic(network_of(pairs, 15, sources=(0, 7), couplers=((30, 40),)))
    assert len({*zip(layout.x, layout.y, strict=True)}) == 15
    assert layout.x[[0, 7]].tolist() == [0, 0]


def test_the_longest_path_runs_straight_and_an_open_tie_does_not_count():
    network = network_of([(0, 1), (1, 2), (1, 3), (3, 4), (0, 4)], 5)
    tie = replace(network.branches[-1], to_closed=False)
    layout = schematic(replace(network, branches=(*network.branches[:-1], tie)))
    assert (layout.x.tolist(), layout.y.tolist()) == ([0, 1, 2, 2, 3], [0, 0, 1, 0, 0])


def test_a_feeder_of_thousands_of_buses_needs_no_recursion():
    layout = schematic(network_of([(bus, bus + 1) for bus in range(2999)], 3000))
    assert (layout.x[-1], layout.y.max()) == (2999, 0)


def placed(*places):
    network = network_of([(bus, bus + 1) for bus in range(len(places) - 1)], len(places))
    buses = (replace(bus, x=x, y=y) for bus, (x, y) in zip(network.buses, places, strict=True))
    return replace(network, buses=tuple(buses))


def test_a_map_has_north_up_and_puts_a_bus_with_no_place_beside_its_neighbour():
    layout = geographic(placed((0, 0), (100, 0), (None, None), (100, 500), (400, 500)))
    assert layout.y[[0, 3]].tolist() == [500, 0]
    assert np.hypot(layout.x[2] - layout.x[1], layout.y[2] - layout.y[1]) == pytest.approx(5)


def test_at_sixty_degrees_north_a_degree_of_longitude_is_half_as_long():
    layout = geographic(placed((10, 59.9), (10.2, 60.1)))
    assert layout.x.max() / layout.y.max() == pytest.approx(0.5)


@pytest.mark.parametrize("places", [[(0, 0)] * 3, [(0, 0), (1, 1), (None, None)]])
def test_there_is_no_map_without_enough_places(places):
    assert geographic(placed(*places)) is None

"""A network and its states as the JSON that static/js/grid/network.js reads."""

from base64 import b64encode
from dataclasses import asdict
from typing import Any

import numpy as np

from grid.documents import Floats
from grid.layout import Layout, geographic, schematic
from grid.network import Branch, Network
from gridtender.console.grid.states import GridStates

UNKNOWN = -1


def drawing_of(network: Network, states: GridStates) -> dict[str, Any]:
    """Buses are referred to by their position. Columns keep a large network's file small."""
    buses, branches = network.buses, network.branches
    on_map = geographic(network)
    return {
        "buses": {
            "index": [bus.index for bus in buses],
            "name": [bus.name for bus in buses],
            "nominal_kv": [bus.nominal_kv for bus in buses],
        },
        "branches": {
            "kind": [branch.kind.value for branch in branches],
            "index": [branch.index for branch in branches],
            "name": [branch.name for branch in branches],
            "rating_kva": [_weakest_rating_kva(branch) for branch in branches],
            "is_open": [not (branch.from_closed and branch.to_closed) for branch in branches],
            "ends": network.circuit.end_bus.reshape(2, -1).T.tolist(),
        },
        "couplers": [network.bus_positions(pair).tolist() for pair in network.couplers],
        "sources": network.bus_positions(s.bus for s in network.sources if s.slack).tolist(),
        "layouts": {"schematic": _places(schematic(network)), "map": on_map and _places(on_map)},
        "limits": asdict(states.limits),
        "rebound_from": states.rebound_from,
        "cases": {
            name: {
                "loading_permille": _packed(10 * flow.loading_percent),
                "voltage_permyriad": _packed(10_000 * flow.vm_pu),
            }
            for name, flow in states.flows.items()
        },
    }


def _places(layout: Layout) -> dict[str, Any]:
    return {"x": layout.x.tolist(), "y": layout.y.tolist(), "parent": layout.parent.tolist()}


def _packed(values: Floats) -> str:
    """Intervals × elements, as 16-bit numbers: 3,000 buses have half a million values a day."""
    whole = np.nan_to_num(values.round().clip(0, np.iinfo(np.int16).max), nan=UNKNOWN)
    return b64encode(whole.astype("<i2").tobytes()).decode()


def _weakest_rating_kva(branch: Branch) -> float | None:
    ratings_kva = (branch.rating_kva, branch.from_switch_kva, branch.to_switch_kva)
    return min(filter(None, ratings_kva), default=None)

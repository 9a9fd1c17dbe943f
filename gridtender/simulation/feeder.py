"""The IEEE 33-bus feeder. It is published without line ratings, so the demo chooses some."""

import math
from dataclasses import replace
from datetime import datetime

import numpy as np

from grid.network import Network
from grid.powerflow import run_flow
from gridtender.simulation.world import POINT, ZONE, feeder_loads

WEEKDAY_NOON = datetime(2026, 1, 14, 12, tzinfo=ZONE)
DESIGN_LOAD_FACTOR = 0.7
HEADROOM = 1.5
WEAK_LINE_KVA = 2400
# Of the published loads, this much stays as other connections; the sites take the rest's place.
OTHERS_SHARE = 0.1


def rated_feeder() -> Network:
    # Slow to import, and needed only on the demo's first start.
    from pandapower.networks import case33bw

    from grid.readers import from_pandapower

    network = from_pandapower(case33bw())
    flow = run_flow(network, feeder_loads(network, [WEEKDAY_NOON], DESIGN_LOAD_FACTOR))
    carried_kva = 1000 * np.abs(flow.end_current[0, : len(network.branches)])
    ratings = {
        branch.element: 100.0 * math.ceil(max(HEADROOM * kva, 400) / 100)
        for branch, kva in zip(network.branches, carried_kva, strict=True)
    }
    buses = tuple(
        replace(bus, load_kw=OTHERS_SHARE * bus.load_kw, load_kvar=OTHERS_SHARE * bus.load_kvar)
        for bus in network.buses
    )
    return replace(network, buses=buses).with_ratings(ratings | {POINT: WEAK_LINE_KVA})

"""Simulated events on the IEEE 33-bus feeder."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pandapower.networks import case33bw

from aggregator.planning import GridCase, Need, Offer, Offers, Problem, plan
from dvn.delivery.monitoring import RESPONSE_MINUTES
from grid.congestion import Limits
from grid.documents import Floats, Ints
from grid.network import Element, Kind
from grid.powerflow import run_flow
from grid.readers import from_pandapower

MINUTES = 60
ON_OFFER = 2  # times the order
POINT = Element(Kind.LINE, 4)
NODE_BUSES = {"town": range(5, 11), "hill": range(11, 18), "campus": range(25, 33)}
# Per node: how many there are, their load and their flexibility in kW. These are the demo's.
SITE_KINDS = [(38, (2, 3.5), (0.8, 1.5)), (7, (3, 6), (5, 12)), (5, (35, 55), (12, 20))]
METER_NOISE = 0.04  # of a site's load, in each minute
BASELINE_ERROR = 0.05  # of its load, throughout the event
RELIABILITY = 0.8  # a new site's, by default
# A wind turbine at the hill's end nearly fills its line, so reductions there can overload it.
TURBINE_BUS, TURBINE_LINE, TURBINE_KW = 17, 13, 450
LIMITS = Limits()


@dataclass(frozen=True, eq=False)
class SimulatedEvent:
    """The arrays are per site."""

    case: GridCase
    order_kw: float
    node: Ints
    bus: Ints
    load_kw: Floats
    report_minutes: int
    offers: Offers
    planned_kw: Floats
    standby_kw: Floats
    fails_at: Floats  # in minutes from the start; infinite for those that never do


class Feeder:
    def __init__(self) -> None:
        self.model = from_pandapower(case33bw())

    def event(self, seed: int, fail_share: float, report_minutes: int = 1) -> SimulatedEvent:
        random = np.random.default_rng(seed)
        sites = [
            (node, random.choice(buses), random.uniform(*load), random.uniform(*flexible))
            for node, buses in enumerate(map(list, NODE_BUSES.values()))
            for count, load, flexible in SITE_KINDS
            for _ in range(count)
        ]
        node, bus, load_kw, most_kw = np.transpose(sites)
        node, bus = node.astype(np.int64), bus.astype(np.int64)
        # One node is cheap, so that the plan leaves it with little to spare.
        price = random.uniform(0.066, 0.083, len(bus)) - 0.02 * (node == seed % len(NODE_BUSES))
        terms: dict[str, Any] = {
            "reliability": RELIABILITY,
            "reaction_minutes": report_minutes + RESPONSE_MINUTES,
            "generator_share": 0,
        }
        offers = Offers.of(
            [
                Offer(
                    str(row), price[row], [kw], 0.3 * kw, bus=bus[row], dvn=str(node[row]), **terms
                )
                for row, kw in enumerate(most_kw.round(1))
            ]
        )
        case, order_kw = self._case(random), round(offers.max_kw.sum() / ON_OFFER)
        result = plan(Problem(offers, Need.change([-order_kw]), MINUTES, POINT, case))
        planned_kw, standby_kw = -result.power_kw[:, 0].round(3), -result.standby_kw[:, 0]
        # One outage takes the same share of the dispatched sites and of all the others.
        fails_at, outage = np.full(len(bus), np.inf), random.uniform(0, MINUTES - 3)
        for group in (np.flatnonzero(planned_kw), np.flatnonzero(planned_kw == 0)):
            fails_at[random.choice(group, round(fail_share * len(group)), replace=False)] = outage
        return SimulatedEvent(
            case,
            order_kw,
            node,
            bus,
            load_kw,
            report_minutes,
            offers,
            planned_kw,
            standby_kw,
            fails_at,
        )

    def _case(self, random: np.random.Generator) -> GridCase:
        loads = self.model.loads().scaled(random.uniform(0.75, 0.9))
        at_turbine = np.arange(len(self.model.buses)) == TURBINE_BUS
        loads = replace(loads, generation_kw=TURBINE_KW * at_turbine[None, :])
        branches = self.model.branches
        carried_kva = 1000 * abs(run_flow(self.model, loads).end_current[0, : len(branches)])
        headroom = {POINT.index: 1 / 1.06, TURBINE_LINE: random.uniform(1.0, 1.1)}
        ratings = {
            branch.element: headroom.get(branch.index, 0) * kva or max(1.5 * kva, 600)
            for branch, kva in zip(branches, carried_kva, strict=True)
        }
        return GridCase(self.model.with_ratings(ratings), loads, LIMITS)

"""The story that `gridtender simulate_community` plays, on simulated homes.

Homes join through one neighbour each. Then come six equal acts, each opening with a change in
every home's demand: no cap, a cap that falls in two steps, the failure of some homes, the same cap
again, and no cap.
"""

import math
from dataclasses import dataclass, field, replace
from random import Random
from statistics import fmean, quantiles
from typing import Any
from uuid import UUID

from site_agent.community.caps import Cap, CapStep
from site_agent.community.peer import DEFAULT_DEGREE, MAX_DEGREE, MIN_DEGREE
from site_agent.community.shares import Demand, Priority
from site_agent.community.simulator import QUORUM, Simulator
from timeseries.errors import InputError

HOME_KW = 10.0
SHEDDABLE_SHARE = 0.5
BATTERY_KW = 5.0
BATTERY_EVERY = 10
ACTS = 6
FAILURE_ACT = 3
MAX_SETTLING_CYCLES = 600
MAX_NODE_CYCLES = 9_000_000
NEVER = 2**32 - 1


@dataclass(frozen=True)
class Scenario:
    nodes: int = 100
    degree: int = DEFAULT_DEGREE
    loss: float = 0.0
    cycles: int = 900
    cap_percent: float = 70.0
    fail_percent: float = 10.0
    seed: int = 0

    def __post_init__(self) -> None:
        limits = {
            "nodes": (2, 10_000),
            "degree": (MIN_DEGREE, MAX_DEGREE),
            "loss": (0, 0.9),
            "cycles": (10 * ACTS, 20_000),
            "cap_percent": (-100, 200),
            "fail_percent": (0, 90),
        }
        for name, (lowest, highest) in limits.items():
            if not lowest <= getattr(self, name) <= highest:
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} must be from {lowest:,} to {highest:,}.", field=name)
        if self.nodes * self.cycles > MAX_NODE_CYCLES:
            raise InputError(f"--nodes times --cycles must be at most {MAX_NODE_CYCLES:,}.")


@dataclass
class Record:
    """One entry per cycle in each series; NaN where there is no figure."""

    demand_kw: list[float] = field(default_factory=list)
    estimate_p10_kw: list[float] = field(default_factory=list)
    estimate_p50_kw: list[float] = field(default_factory=list)
    estimate_p90_kw: list[float] = field(default_factory=list)
    share_right: list[float] = field(default_factory=list)
    load_kw: list[float] = field(default_factory=list)
    lowest_kw: list[float] = field(default_factory=list)
    cap_kw: list[float] = field(default_factory=list)

    def add(self, simulator: Simulator, cap_kw: float) -> None:
        sites = simulator.sites.values()
        known = [kw for site in sites if (kw := site.peer.total_kw) is not None] or [math.nan]
        deciles = quantiles(known * 2, n=10, method="inclusive")
        self.demand_kw.append(simulator.demand_kw)
        self.estimate_p10_kw.append(deciles[0])
        self.estimate_p50_kw.append(deciles[4])
        self.estimate_p90_kw.append(deciles[8])
        self.share_right.append(simulator.share_right())
        self.load_kw.append(simulator.load_kw)
        self.lowest_kw.append(sum(site.demand.lowest_kw for site in sites))
        self.cap_kw.append(cap_kw if math.isfinite(cap_kw) else math.nan)


def empty_cap(members: int, size_kw: float) -> Cap:
    return Cap(UUID(int=0), version=1, expires=NEVER, members=members, size_kw=size_kw)


def home(random: Random) -> Demand:
    demand_kw = random.uniform(1, 9)
    return Demand(demand_kw, demand_kw * SHEDDABLE_SHARE)


def stir(simulator: Simulator, trend: float) -> None:
    """Every site's demand moves by up to a fifth, on top of a trend that all share."""
    for site in simulator.sites.values():
        factor, was = trend * simulator.random.uniform(0.8, 1.2), site.demand
        site.wants(Demand(was.uncontrolled_kw * factor, was.sheddable_kw * factor, was.battery_kw))


def gather(simulator: Simulator, nodes: int) -> None:
    """Each home knows one that is running already; the community grows by a tenth a cycle."""
    random = simulator.random
    while len(simulator.sites) < nodes:
        running = list(simulator.sites)
        for index in range(len(running), min(nodes, len(running) + 1 + len(running) // 10)):
            battery_kw = BATTERY_KW * (index % BATTERY_EVERY == 0)
            simulator.start(
                f"home-{index}",
                replace(home(random), battery_kw=battery_kw),
                HOME_KW,
                priority=random.choice(list(Priority)),
                contact=random.choice(running) if running else None,
            )
        simulator.run()


def play(scenario: Scenario) -> tuple[dict[str, Any], Record]:
    """The figures of the run, and its course."""
    simulator = Simulator(
        empty_cap(scenario.nodes, scenario.nodes * HOME_KW),
        seed=scenario.seed,
        degree=scenario.degree,
        loss=scenario.loss,
    )
    gather(simulator, scenario.nodes)
    settling = simulator.converge(MAX_SETTLING_CYCLES)
    length = scenario.cycles // ACTS
    cap = _falling_cap(simulator, scenario.cap_percent / 100, length)
    simulator.random.choice(list(simulator.sites.values())).peer.adopt(cap)

    record, sent_before, node_cycles = Record(), simulator.messages, 0
    for act in range(ACTS):
        stir(simulator, trend=1.05 if act % 2 else 0.95)
        if act == FAILURE_ACT:
            _fail(simulator, int(scenario.nodes * scenario.fail_percent / 100))
        for _ in range(length):
            cap_kw = cap.lowest_kw(simulator.now, simulator.now)
            simulator.run()
            record.add(simulator, cap_kw)
            node_cycles += len(simulator.sites)
    degrees = [len(site.peer.neighbours) for site in simulator.sites.values()]
    return {
        "settling_cycles": settling,
        **_figures(record, length),
        "messages_per_node_and_cycle": round((simulator.messages - sent_before) / node_cycles, 2),
        "mean_degree": round(fmean(degrees), 2),
        "max_degree": max(degrees),
    }, record


def _falling_cap(simulator: Simulator, share: float, length: int) -> Cap:
    demand_kw = simulator.demand_kw
    acts_kw = {1: demand_kw * (1 + share) / 2, 2: demand_kw * share, ACTS - 1: math.inf}
    steps = (CapStep(simulator.cycle + act * length, power_kw) for act, power_kw in acts_kw.items())
    return replace(simulator.cap, version=2, steps=tuple(steps))


def _fail(simulator: Simulator, count: int) -> None:
    """Without a word, and the first home among them, since it seeds the count."""
    first, *others = simulator.sites
    for node in [first, *simulator.random.sample(others, len(others))][:count]:
        simulator.stop(node)


def _figures(record: Record, length: int) -> dict[str, Any]:
    acts = [record.share_right[act * length : (act + 1) * length] for act in range(ACTS)]
    cycles = [next((i for i, s in enumerate(act, 1) if s >= QUORUM), None) for act in acts]
    series = zip(record.load_kw, record.lowest_kw, record.cap_kw, strict=True)
    held = [load_kw <= cap_kw for load_kw, lowest_kw, cap_kw in series if lowest_kw <= cap_kw]
    capped = sum(not math.isnan(cap_kw) for cap_kw in record.cap_kw)
    return {
        "convergence_cycles": cycles,
        "reachable_percent": round(100 * len(held) / capped, 2),
        "within_cap_percent": round(100 * fmean(held), 2) if held else None,
    }

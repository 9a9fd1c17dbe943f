"""Community mode against Croce et al. (2016). docs/community.md states the method."""

from dataclasses import replace
from datetime import UTC
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import _forecast_data
from site_agent.community.caps import MAX_STEPS, CapStep
from site_agent.community.scenario import HOME_KW, empty_cap, home, stir
from site_agent.community.shares import Demand
from site_agent.community.simulator import Simulator
from timeseries.errors import InputError

LOSSES = (0, 10, 30)
TABLE_1 = {100: (26.5, 23.2, 32.0), 1_000: (20.6, 24.7, 27.2), 10_000: (25.5, 26.4, 29.3)}
CHANGES = {100: 20, 1_000: 4, 10_000: 2}
GIVE_UP = 500
AT_REST = 0.004

BUILDINGS = 72
QUARTER_SECONDS, WEEK = 900, 672
CYCLE_SECONDS = 15
SHEDDABLE_SHARE = 0.4
CAP_RANGE = (0.55, 1.1)
WIND = "wind/elia_wind_2024_utc.csv.gz"


def run(data: Path) -> dict[str, Any]:
    if not (data / WIND).is_file():
        raise InputError(f"The wind trace is not in {data}. Name its folder with --data.")
    demand_kw = _campus_weeks(data)
    wind_mw = pd.read_csv(data / WIND)["measured_mw"].to_numpy()[:WEEK]
    cap_kw = np.interp(wind_mw, (wind_mw.min(), wind_mw.max()), CAP_RANGE)
    held = _hold(demand_kw, cap_kw * demand_kw.sum(axis=0).mean())
    steps = np.abs(np.diff(demand_kw) / demand_kw[:, :-1])
    return _convergence() | held | {"campus_mean_step_percent": round(100 * steps.mean(), 1)}


def _convergence() -> dict[str, Any]:
    figures: dict[str, Any] = {}
    ratios = []
    for nodes, published in TABLE_1.items():
        simulator = _at_rest(nodes, degree=3)
        figures[f"n{nodes}_cold_start_cycles"] = simulator.cycle
        for loss, paper_cycles in zip(LOSSES, published, strict=True):
            cell = f"n{nodes}_loss{loss}"
            figures |= _cell(cell, simulator, loss, CHANGES[nodes])
            ratios.append(figures[f"{cell}_cycles"] / paper_cycles)
        if nodes == 1_000:
            figures["n1000_redrawn_cycles"] = _redraw(simulator)
    for degree in (5, 10):
        simulator = _at_rest(1_000, degree)
        for loss in LOSSES:
            figures |= _cell(f"n1000_degree{degree}_loss{loss}", simulator, loss, changes=2)
    return {"convergence_ratio": round(max(ratios), 3), **figures}


def _at_rest(nodes: int, degree: int) -> Simulator:
    simulator = Simulator(empty_cap(nodes, nodes * HOME_KW), degree=degree)
    for index in range(nodes):
        simulator.start(str(index), home(simulator.random), HOME_KW)
    simulator.link_at_random()
    _cycles(simulator, tolerance=AT_REST)
    return simulator


def _cell(name: str, simulator: Simulator, loss_percent: int, changes: int) -> dict[str, float]:
    """Every other change is the way back, so that the homes do not drift apart."""
    usual = [(site, site.demand) for site in simulator.sites.values()]
    cycles, messages = [], []
    for change in range(changes):
        simulator.loss, sent = loss_percent / 100, simulator.messages
        if change % 2:
            for site, demand in usual:
                site.wants(demand)
        else:
            stir(simulator, trend=1.05)
        cycles.append(_cycles(simulator))
        messages.append((simulator.messages - sent) / len(usual))
        simulator.loss = 0
        _cycles(simulator, tolerance=AT_REST)
    print(name, cycles, flush=True)
    return {f"{name}_cycles": fmean(cycles), f"{name}_messages": round(fmean(messages), 1)}


def _redraw(simulator: Simulator) -> int:
    """The hardest change: no home's demand has anything to do with what it was."""
    for site in simulator.sites.values():
        site.wants(home(simulator.random))
    return _cycles(simulator)


def _cycles(simulator: Simulator, **options: float) -> int:
    return simulator.converge(GIVE_UP, **options) or GIVE_UP


def _campus_weeks(data: Path) -> np.ndarray:
    """Buildings × quarter-hours: each real building's first whole weeks, Monday to Sunday."""
    campus = _forecast_data.campus(data)
    monday = campus.index_of(pd.Timestamp("2019-01-07", tz="America/Los_Angeles").astimezone(UTC))
    weeks = []
    for power_kw in campus.power_kw[:, monday:]:
        rows = power_kw[: len(power_kw) // WEEK * WEEK].reshape(-1, WEEK)
        weeks += list(rows[(rows > 0).all(axis=1)][: BUILDINGS // campus.sites])
    return np.array(weeks, dtype=float)


def _hold(demand_kw: np.ndarray, cap_kw: np.ndarray) -> dict[str, Any]:
    sizes_kw = demand_kw.max(axis=1).tolist()
    cap = empty_cap(len(sizes_kw), sum(sizes_kw))
    simulator = Simulator(cap, loss=0.1, cycle_seconds=CYCLE_SECONDS)
    for index, (first_kw, size_kw) in enumerate(zip(demand_kw[:, 0], sizes_kw, strict=True)):
        simulator.start(str(index), _building(first_kw), size_kw)
    simulator.link_at_random()
    _cycles(simulator)

    sites, cycles = list(simulator.sites.values()), QUARTER_SECONDS // CYCLE_SECONDS
    steps = [CapStep(int(simulator.now) + i * QUARTER_SECONDS, kw) for i, kw in enumerate(cap_kw)]
    loads = []
    for quarter, column in enumerate(demand_kw.T):
        if quarter % (MAX_STEPS // 2) == 0:
            ahead = tuple(steps[quarter : quarter + MAX_STEPS])
            simulator.random.choice(sites).peer.adopt(
                replace(cap, version=2 + quarter, steps=ahead)
            )
        for site, power_kw in zip(sites, column, strict=True):
            site.wants(_building(power_kw))
        for _ in range(cycles):
            # Before the nodes' turn: a step in demand counts until they have answered it.
            loads.append(simulator.load_kw)
            simulator.run()
    return _score(np.array(loads), demand_kw.sum(axis=0).repeat(cycles), cap_kw.repeat(cycles)) | {
        "buildings": len(sites)
    }


def _building(power_kw: float) -> Demand:
    return Demand(float(power_kw), float(power_kw) * SHEDDABLE_SHARE)


def _score(load_kw: np.ndarray, demand_kw: np.ndarray, cap_kw: np.ndarray) -> dict[str, float]:
    reachable = demand_kw * (1 - SHEDDABLE_SHARE) <= cap_kw
    binding = reachable & (demand_kw > cap_kw)
    required_kw = np.maximum(0, demand_kw - cap_kw)[reachable]
    beyond_kw = np.maximum(0, (demand_kw - load_kw)[reachable] - required_kw)
    shares = {
        "within_cap": (load_kw <= cap_kw)[reachable].mean(),
        "within_3": (load_kw <= 1.03 * cap_kw)[reachable].mean(),
        "overshed": beyond_kw.sum() / required_kw.sum(),
        "reachable": reachable.mean(),
        "binding": binding.sum() / reachable.sum(),
        "within_cap_while_binding": (load_kw <= cap_kw)[binding].mean(),
    }
    return {f"{name}_percent": round(100 * float(share), 2) for name, share in shares.items()}

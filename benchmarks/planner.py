"""The planner on simulated portfolios in the lv_schutterwald network, against a plain MILP.

The event is a market sale: a change that no one congestion point bounds. It raises consumption in
a network that is near its limits, so grid rows bind and decide which sites may serve.
"""

import resource
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower.networks

from aggregator.planning import GridCase, Need, Plan, Problem, Status, plan
from aggregator.planning.milp import Model
from aggregator.planning.programme import Priority
from aggregator.planning.selection import Selection
from benchmarks._portfolios import simulated_offers
from benchmarks._targets import at_least, at_most
from grid.network import Network
from grid.readers import from_pandapower

LOAD_PROFILE = (0.56, 0.62, 0.66, 0.63)
STRESSED_PROFILE = (0.78, 0.82, 0.86, 0.84)  # over a hundred limits bind
NEEDED_SHARE = 0.25  # of the offers, which add up to the network's load however many they are
STORE_SHARE = 1 / 3  # of the sites, each with 20 to 60 minutes of its power stored
PLAIN_GAP = 1e-3
PLAIN_SECONDS = 120.0  # a peer that is stopped here makes the speedup a lower bound
REPEATS = 3
TARGETS = {
    "speedup": at_least(20),
    "gap_percent": at_most(0.5),
    "growth": at_most(15),
    "peak_memory_mb": at_most(2000),
}


def run(data: Path) -> dict[str, float | bool]:
    network = from_pandapower(pandapower.networks.lv_schutterwald())
    problem = event(network, 10_000)
    result, seconds = timed(problem)
    large, large_seconds = timed(event(network, 100_000))
    stressed, stressed_seconds = timed(event(network, 10_000, STRESSED_PROFILE))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    peak_mb /= 1024 if sys.platform == "darwin" else 1

    # The peer is handed the finished rows; the planner's time includes finding them by AC flow.
    selection = Selection(problem)
    selection.run(time.monotonic() + problem.time_limit_s)
    programme = replace(selection.programme, sites=selection.candidates.sites)
    started = time.monotonic()
    plain = Model(programme).solve_whole(started + 2 * PLAIN_SECONDS, gap=PLAIN_GAP)
    plain_seconds = time.monotonic() - started
    return {
        "speedup": round(plain_seconds / seconds, 1),
        "gap_percent": gap_percent(result),
        "growth": round(large_seconds / seconds, 1),
        "seconds_10k": round(seconds, 2),
        "seconds_100k": round(large_seconds, 2),
        "gap_percent_100k": gap_percent(large),
        "seconds_stressed": round(stressed_seconds, 2),
        "gap_percent_stressed": gap_percent(stressed),
        "binding_limits_stressed": len(stressed.binding),
        "peak_memory_mb": round(peak_mb),
        "grid_rows": int((programme.priority == Priority.GRID).sum()),
        "binding_limits": len(result.binding),
        "standby_sites": len(result.standby),
        "chance": round(result.chance, 3),
        "chance_stressed": round(stressed.chance, 3),
        "plain_seconds": round(plain_seconds, 1),
        "plain_timed_out": plain is None or plain.timed_out,
        "objective": round(result.objective, 4),
        "plain_objective": round(programme.objective(plain.volume), 4) if plain else 0.0,
    }


def event(network: Network, sites: int, profile: tuple[float, ...] = LOAD_PROFILE) -> Problem:
    random = np.random.default_rng(1)
    loads = network.loads()
    total_kw = loads.load_kw.sum()
    homes = [bus.index for bus in network.buses if bus.load_kw > 0]
    size = random.lognormal(0, 0.6, (sites, 1)) * random.uniform(0.8, 1.2, (sites, 4))
    max_kw = size / size.sum(axis=0).mean() * total_kw
    offers = simulated_offers(random, random.choice(homes, sites), max_kw)
    stored_kwh = max_kw.mean(axis=1) * random.uniform(1 / 3, 1, sites)
    has_store = random.random(sites) < STORE_SHARE
    return Problem(
        offers=replace(offers, stored_kwh=np.where(has_store, stored_kwh, np.nan)),
        need=Need.change([NEEDED_SHARE * total_kw] * 4),
        interval_minutes=15,
        grid=GridCase(network, loads.scaled(profile)),
        time_limit_s=300,
    )


def timed(problem: Problem) -> tuple[Plan, float]:
    """The plan, and the median time to make it."""
    times = []
    for _ in range(REPEATS):
        started = time.monotonic()
        result = plan(problem)
        times.append(time.monotonic() - started)
    if result.status is not Status.PLANNED:
        raise RuntimeError(result.reason)
    return result, float(np.median(times))


def gap_percent(result: Plan) -> float:
    return round(100 * (result.objective / result.bound - 1), 3)

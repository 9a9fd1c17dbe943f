"""Delivery when 30% of all sites fail together, and the time that a node's dispatch takes."""

import math
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.delivery.events import MINUTES, Feeder, SimulatedEvent
from benchmarks.delivery.nodes import Run
from benchmarks.delivery.referee import Referee
from dvn.delivery.monitoring import RESPONSE_MINUTES
from dvn.dispatch import Problem, Resource, ResourceKind, Unit, dispatch
from dvn.dispatch.programme import Programme
from grid.documents import Floats

EVENTS = 100
QUIET_EVENTS = 20
FAIL_SHARE = 0.3
RESTORED_FROM = 0.95  # of the order
TIMINGS = 3


def run(data: Path) -> dict[str, float]:
    slow = measure_delivery(range(EVENTS), report_minutes=15)
    return {
        **measure_delivery(range(EVENTS)),
        **{f"{key}_15_minute_meters": slow[key] for key in ("delivered_percent", "violations")},
        **measure_noise(QUIET_EVENTS),
        **measure_dispatch(),
    }


def measure_delivery(seeds: Sequence[int], report_minutes: int = 1) -> dict[str, float]:
    feeder, referee, recoveries = Feeder(), Referee(), list[int]()
    low_minutes = list[int]()
    ordered = delivered = unaided = paid = 0.0
    violations = redispatches = deals = refused_in = 0
    for seed in seeds:
        event = feeder.event(seed, FAIL_SHARE, report_minutes)
        live = Run(event, np.random.default_rng([seed, 1]))
        ordered += MINUTES * event.order_kw
        unaided += _capped(live.given_kw, event)
        caused, waits = _see_through(referee, live)
        delivered += _capped(live.given_kw, event)
        paid += float(live.given_kw.sum())
        is_low = live.given_kw.sum(axis=0) < RESTORED_FROM * event.order_kw
        low_minutes.append(int(is_low.sum()))
        violations, recoveries = violations + caused, recoveries + waits
        redispatches, refused_in = (
            redispatches + live.redispatches,
            refused_in + bool(live.refusals),
        )
        deals += sum(deal.is_sale for node in live.nodes for deal in node.agent.state.deals)
        print(f"Event {seed + 1} of {len(seeds)}", end="\r", file=sys.stderr)
    return {
        "events": len(seeds),
        "delivered_percent": round(100 * delivered / ordered, 2),
        "delivered_percent_without_matchmaking": round(100 * unaided / ordered, 2),
        "paid_for_percent": round(100 * paid / ordered, 2),
        "median_minutes_below_the_order": float(np.median(low_minutes)),
        "violations": violations,
        "recovery_intervals": int(np.percentile(recoveries, 95, method="higher")),
        "failures": len(recoveries),
        "recovered_within_2_percent": round(100 * float(np.mean(np.array(recoveries) <= 2)), 2),
        "redispatches": redispatches,
        "deals_between_nodes": deals,
        "events_in_which_the_grid_check_refused": refused_in,
    }


def measure_noise(events: int) -> dict[str, float]:
    feeder, redispatches = Feeder(), 0
    for seed in range(events):
        live = Run(feeder.event(seed, fail_share=0), np.random.default_rng([seed, 1]))
        for minute in range(1, MINUTES):
            live.monitor(minute)
        redispatches += live.redispatches
    return {"redispatches_per_event_without_failures": redispatches / events}


def measure_dispatch() -> dict[str, float]:
    figures = {}
    for sites in (100, 1000):
        problem = _node(sites, np.random.default_rng(sites))
        result, programme = dispatch(problem), Programme(problem)
        fixed = [
            replace(u, fixed_kw=kw) for u, kw in zip(problem.units, result.site_kw, strict=True)
        ]
        for name, timed in (("dispatch", problem), ("split", Problem(fixed, problem.hours))):
            figures[f"{name}_seconds_{sites}"] = min(_seconds(timed) for _ in range(TIMINGS))
        relaxed = programme.solve(60, relaxed=True)
        bound = programme.total_cost(relaxed) if relaxed else math.nan
        figures[f"dispatch_above_bound_percent_{sites}"] = round(100 * (result.cost / bound - 1), 3)
        figures[f"dispatch_shortfall_kw_{sites}"] = float(abs(result.shortfall_kw).max())
    slowdown = figures["dispatch_seconds_1000"] / figures["dispatch_seconds_100"]
    return figures | {"dispatch_time_1000_against_100": round(slowdown, 1)}


def _see_through(referee: Referee, live: Run) -> tuple[int, list[int]]:
    """Returns the violations caused, and for each failure the readings until it was covered.

    A site that is down when it is called has failed once its time to respond is over.
    """
    event, steps, waits = live.event, [], dict[int, int]()
    failed_at = np.where(event.planned_kw > 0, event.fails_at, np.inf)
    for minute in range(1, MINUTES):
        before_kw = live.asked_kw[:, -1].copy()
        live.monitor(minute)
        after_kw = live.asked_kw[:, -1]
        if (after_kw != before_kw).any():
            # As things are, and if every failed site came back.
            follows = event.fails_at > minute
            steps += [(before_kw * follows, after_kw * follows), (before_kw, after_kw.copy())]
            is_called = (before_kw == 0) & (after_kw > 0)
            failed_at[is_called] = np.maximum(event.fails_at, minute + RESPONSE_MINUTES)[is_called]
            # A site that was let go before it failed leaves no gap.
            failed_at[(after_kw == 0) & (failed_at > minute)] = np.inf
        is_whole = np.array([not (node.assess().gap_kw > 0).any() for node in live.nodes])
        is_covered = (live.is_failing | (after_kw == 0)) & is_whole[event.node]
        for site in np.flatnonzero((failed_at < minute) & is_covered).tolist():
            waits.setdefault(site, minute - int(failed_at[site]))
    failed = np.flatnonzero(failed_at < MINUTES - 3).tolist()
    return referee.violations(event, steps), [waits.get(site, MINUTES) for site in failed]


def _capped(given_kw: Floats, event: SimulatedEvent) -> float:
    """By the minute, which is stricter than settlement's quarter of an hour."""
    return float(np.minimum(given_kw.sum(axis=0), event.order_kw).sum())


def _node(sites: int, random: np.random.Generator) -> Problem:
    """An hour. Every site has a load; a third a battery, a third PV, a fifth an on-off boiler."""
    units = []
    for _ in range(sites):
        load_kw, battery_kw = random.uniform(1, 8, 4), random.uniform(3, 10)
        stored_kwh, sun_kw = random.uniform(0, 2) * battery_kw, random.uniform(0, 5, 4)
        battery = Resource(ResourceKind.BATTERY, battery_kw, battery_kw, 0.03, efficiency=0.9)
        chances = {
            Resource(ResourceKind.LOAD, load_kw, load_kw, random.uniform(0, 0.05)): 1,
            replace(battery, capacity_kwh=2 * battery_kw, stored_kwh=stored_kwh): 1 / 3,
            Resource(ResourceKind.GENERATOR, up_kw=sun_kw, cost=0.06): 1 / 3,
            Resource(ResourceKind.LOAD, 2, 2, 0.01, on_off=True): 1 / 5,
        }
        resources = [each for each, chance in chances.items() if random.random() < chance]
        price, reliability = random.uniform(0.06, 0.1), random.beta(8, 2)
        units.append(
            Unit(resources, price, reliability, min_kw=0.5, usual_kw=load_kw, contracted_kw=20)
        )
    return Problem(units, [0.25] * 4, target_kw=sites * np.array([-2.5, -3, -2, 1.5]))


def _seconds(problem: Problem) -> float:
    began = time.perf_counter()
    dispatch(problem)
    return round(time.perf_counter() - began, 3)

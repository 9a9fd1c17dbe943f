"""A fleet that reports every minute, through ten overlapping events, in real time.

Every simulated site has a token of its own. At its own second of each minute it posts one reading
and asks for its setpoints, and it opts in to each new one. The gateways share the machine's cores
with the platform. The small fleet is run only until its setpoints are ready.
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks._installation import running_server
from benchmarks._targets import at_most
from gridtender.runtime.scratch import scratch_installation

SITES = 10_000
FEW_SITES = 1000
EVENTS = 10
TARGETS = {
    "backlog_growth": at_most(0),
    "dispatch_growth": at_most(10),
}


def run(data: Path) -> dict[str, float]:
    few, all_of_them = _apart(FEW_SITES, to_the_end=False), _apart(SITES, to_the_end=True)
    return {
        **all_of_them,
        "dispatch_growth": round(all_of_them["dispatch_seconds"] / few["dispatch_seconds"], 2),
        "small_dispatch_seconds": few["dispatch_seconds"],
    }


def _apart(sites: int, *, to_the_end: bool) -> dict[str, float]:
    """In a process of its own, since each can have one installation."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(drive, sites, to_the_end).result()


def drive(sites: int, to_the_end: bool) -> dict[str, float]:
    with scratch_installation():
        from benchmarks._fleet import enter_fleet
        from benchmarks.scale.rush import measure

        fleet = enter_fleet(EVENTS, sites // EVENTS)
        with running_server() as server:
            return measure(fleet, server, to_the_end=to_the_end)

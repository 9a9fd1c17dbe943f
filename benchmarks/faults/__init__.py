"""Whether anything is lost, doubled or left unsettled when processes, services and receivers fail.

Everything is real but the sites, the DSO and the receivers, and the clock, which runs 60 times as
fast. The time to replace a site is measured first, on the real clock.
"""

import asyncio
from contextlib import ExitStack
from pathlib import Path

import httpx
from django.db import connection

from benchmarks._installation import Server, running_server
from benchmarks._targets import at_least, at_most
from gridtender.runtime.scratch import scratch_installation
from timeseries import clock

RUNS = 105
REPLACEMENTS = 27
SEED = 12
SPEED = 60
SECONDS_APART = 8
TARGETS = {
    "runs": at_least(100),
    "lost": at_most(0),
    "duplicated": at_most(0),
    "unsettled": at_most(0),
    "broken_ledgers": at_most(0),
    "replacement_ratio": at_most(1.5),
}


def run(data: Path) -> dict[str, float]:
    return endure(RUNS, SECONDS_APART, machines=1, replacements=REPLACEMENTS)


def endure(runs: int, seconds_apart: float, machines: int, replacements: int) -> dict[str, float]:
    """A machine is one `serve`. Further ones have data folders of their own, as on other hosts."""
    with scratch_installation() as installation, ExitStack() as stack:
        from benchmarks._fleet import enter_fleet
        from benchmarks.faults.injection import Faults
        from benchmarks.faults.ordeal import SITES_EACH, Ordeal, draw_cases
        from benchmarks.faults.outside import outside_world
        from benchmarks.faults.replacement import replacement_seconds
        from benchmarks.faults.stages import install_gates

        # Twice the runs, so that those whose fault misses its stage can be played again.
        feeders = range(2 * runs + replacements)
        fleet = enter_fleet(len(feeders), SITES_EACH, on_default_terms=True)
        outside = stack.enter_context(outside_world(installation.path("outside")))
        figures: dict[str, float] = {}
        if replacements:
            with running_server() as server:
                seconds = replacement_seconds(fleet, feeders[2 * runs :], server.url, outside)
            figures = {
                "replacement_seconds": round(seconds["calm"], 3),
                "replacement_ratio": round(seconds["hung"] / seconds["calm"], 2),
                "flooded_replacement_ratio": round(seconds["flooded"] / seconds["calm"], 2),
            }
        install_gates()
        stack.enter_context(clock.shared(clock.Clock.starting_at(clock.now(), SPEED)))
        folders = [None, *(installation.path(f"machine-{n}") for n in range(1, machines))]
        servers = [stack.enter_context(running_server(elsewhere=each)) for each in folders]
        faults = Faults([server.pid for server in servers], outside, SEED)
        ordeal = Ordeal(fleet, feeders[: 2 * runs], [server.url for server in servers], faults)
        connection.close()  # It would not outlive PostgreSQL's restarts.
        harm = asyncio.run(ordeal.run(draw_cases(runs, SEED), seconds_apart))
        return harm | figures | {"machines_at_work": sum(map(_has_worked, servers))}


def _has_worked(server: Server) -> bool:
    """By its own metrics: it took in readings, and moved events along."""
    from django.contrib.auth.models import User

    from feids.access.tokens import issue_token
    from feids.models.roles import Role

    token = issue_token(User.objects.get(is_superuser=True), Role.VIEWER, "metrics")
    headers = {"Authorization": f"Bearer {token}"}
    metrics = httpx.get(f"{server.url}/metrics", headers=headers, timeout=60, trust_env=False).text
    return 'route="/api/v1/readings/"' in metrics and ".advance_event" in metrics

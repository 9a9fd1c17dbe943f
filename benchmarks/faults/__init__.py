"""Whether anything is lost, doubled or left unsettled when processes and services fail.

Everything is real but the sites and the DSO, and the clock, which runs 60 times as fast.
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

RUNS = 40
SEED = 12
SPEED = 60
SECONDS_APART = 8
TARGETS = {
    "runs": at_least(40),
    "lost": at_most(0),
    "duplicated": at_most(0),
    "unsettled": at_most(0),
    "broken_ledgers": at_most(0),
}


def run(data: Path) -> dict[str, float]:
    return endure(RUNS, SECONDS_APART, machines=1)


def endure(runs: int, seconds_apart: float, machines: int) -> dict[str, float]:
    """A machine is one `serve`. Further ones have data folders of their own, as on other hosts."""
    with scratch_installation() as installation, ExitStack() as stack:
        from benchmarks._fleet import enter_fleet
        from benchmarks.faults.injection import Faults
        from benchmarks.faults.ordeal import SITES_EACH, Ordeal, draw_cases

        fleet = enter_fleet(runs, SITES_EACH)
        stack.enter_context(clock.shared(clock.Clock.starting_at(clock.now(), SPEED)))
        folders = [None, *(installation.path(f"machine-{n}") for n in range(1, machines))]
        servers = [stack.enter_context(running_server(elsewhere=each)) for each in folders]
        faults = Faults([server.pid for server in servers], SEED)
        ordeal = Ordeal(fleet, [server.url for server in servers], faults)
        connection.close()  # It would not outlive PostgreSQL's restarts.
        figures = asyncio.run(ordeal.run(draw_cases(runs, SEED), seconds_apart))
        return figures | {"machines_at_work": sum(map(_has_worked, servers))}


def _has_worked(server: Server) -> bool:
    """By its own metrics: it took in readings, and moved events along."""
    from django.contrib.auth.models import User

    from feids.access.tokens import issue_token
    from feids.models.roles import Role

    token = issue_token(User.objects.get(is_superuser=True), Role.VIEWER, "metrics")
    headers = {"Authorization": f"Bearer {token}"}
    metrics = httpx.get(f"{server.url}/metrics", headers=headers, timeout=60, trust_env=False).text
    return 'route="/api/v1/readings/"' in metrics and ".advance_event" in metrics

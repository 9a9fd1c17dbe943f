"""The course of the scale benchmark: a quiet minute, ten requests at once, and their events."""

import asyncio
import json
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import psutil
from django.conf import settings
from django.db import connection
from django.db.models import Sum

from aggregator.models import Event, Settlement
from benchmarks._fleet import FLEXIBLE_KW, Fleet, point_of
from benchmarks._installation import Server
from benchmarks._parties import Api, Gateway, api_at, request_body, until
from blockchain.models import Entry
from dvn.models import Order
from feids.models import Reading, Setpoint
from gridtender.telemetry.state import queued_tasks
from timeseries import clock
from timeseries.intervals import MINUTE, Interval, floor_time

NEEDED_SHARE = 0.2
FAILING_SHARE = 0.05
NOTICE = 2 * MINUTE
DURATION = 4 * MINUTE
# A reading that was due this long ago, and is not in the database, counts as waiting.
IN_FLIGHT = timedelta(seconds=5)
PATIENCE_SECONDS = 600


def measure(fleet: Fleet, server: Server, *, to_the_end: bool) -> dict[str, float]:
    async def course() -> dict[str, float]:
        async with api_at([server.url]) as api:
            rush = Rush(fleet, api, server)
            reporting = [asyncio.create_task(each.run(rush.since)) for each in rush.gateways]
            try:
                return await rush.run(to_the_end)
            finally:
                for task in reporting:
                    task.cancel()
                await asyncio.wait(reporting)

    return asyncio.run(course())


class Rush:
    def __init__(self, fleet: Fleet, api: Api, server: Server) -> None:
        self.fleet, self.api, self.server = fleet, api, server
        self.gateways = [Gateway(api, *each) for feeder in fleet.feeders for each in feeder.items()]
        self.since = floor_time(clock.now(), MINUTE)

    async def run(self, to_the_end: bool) -> dict[str, float]:
        await until(asked_at := self.since + 2 * MINUTE)
        waiting, began, cpu = await self.backlog(), time.monotonic(), self.cpu_seconds()
        window = Interval(asked_at + NOTICE, asked_at + NOTICE + DURATION)
        figures = {"sites": len(self.gateways), "dispatch_seconds": await self.dispatch(window)}
        if not to_the_end:
            return figures
        await until(window.start)
        booked = [gateway for gateway in self.gateways if gateway.change]
        for gateway in booked[:: round(1 / FAILING_SHARE)]:
            gateway.fails_from = window.start + MINUTE
        await until(window.end)
        figures["backlog_growth"] = await self.backlog() - waiting
        figures["queued_tasks"] = sum(queued_tasks().values())
        figures["settle_seconds"] = await _seconds_until(_are_settled)
        for role, seconds in (self.cpu_seconds() - cpu).items():
            figures[f"{role}_cores"] = round(seconds / (time.monotonic() - began), 2)
        return figures | self.posts() | self.memory() | await asyncio.to_thread(_outcome)

    async def dispatch(self, window: Interval) -> float:
        """From the first request until the last setpoint of the last event is committed."""
        began, power_kw = time.monotonic(), -NEEDED_SHARE * FLEXIBLE_KW * len(self.fleet.feeders[0])
        points = map(point_of, range(len(self.fleet.feeders)))
        bodies = [request_body(point, point, window, power_kw) for point in points]
        posts = (self.api.insist(self.fleet.dso_token, "congestion-requests/", b) for b in bodies)
        for status, answer in await asyncio.gather(*posts):
            assert status == 201, answer
        await _seconds_until(_are_dispatched)
        return round(time.monotonic() - began, 2)

    async def backlog(self) -> int:
        due_by = clock.now() - IN_FLIGHT
        due = {gateway.site_id: gateway.readings_due_by(due_by) for gateway in self.gateways}
        stored = await asyncio.to_thread(_readings_since, self.since)
        return sum(max(0, count - stored[site_id]) for site_id, count in due.items())

    def posts(self) -> dict[str, float]:
        seconds = [each for gateway in self.gateways for each in gateway.post_seconds]
        median, slow = np.percentile(seconds, [50, 99]).round(2).tolist()
        return {
            "posts": len(seconds),
            "failed_calls": self.api.failures,
            "post_median_seconds": median,
            "post_p99_seconds": slow,
        }

    def cpu_seconds(self) -> Counter[str]:
        used = Counter[str]()
        for role, process in self.processes():
            with suppress(psutil.NoSuchProcess):
                used[role] += sum(process.cpu_times()[:4])
        return used

    def memory(self) -> dict[str, float]:
        """Shared pages are split between the processes that share them."""
        mib = Counter[str]()
        for role, process in self.processes():
            with suppress(psutil.NoSuchProcess):
                mib[f"{role}_mib"] += process.memory_full_info().pss >> 20
        return dict(mib)

    def processes(self) -> list[tuple[str, psutil.Process]]:
        record = json.loads((settings.STATE_DIR / "postgres.json").read_text())
        postgres, server = psutil.Process(record["pid"]), psutil.Process(self.server.pid)
        found = [("postgres", each) for each in (postgres, *postgres.children())]
        for each in server.children(recursive=True):
            found.append(("web" if "gridtender.runtime.web" in each.cmdline() else "workers", each))
        return [*found, ("gateways", psutil.Process())]


async def _seconds_until(condition: Callable[[], bool]) -> float:
    began = time.monotonic()
    while not await asyncio.to_thread(condition):
        assert time.monotonic() - began < PATIENCE_SECONDS, f"Gave up on {condition.__name__}."
        await asyncio.sleep(0.1)
    return round(time.monotonic() - began, 2)


def _are_dispatched() -> bool:
    statuses = dict(Event.objects.values_list("status", "reason"))
    assert Event.Status.REJECTED not in statuses, statuses[Event.Status.REJECTED]
    return Event.Status.RECEIVED not in statuses and not Order.objects.filter(sent_at=None).exists()


def _are_settled() -> bool:
    return not Event.objects.exclude(status=Event.Status.SETTLED).exists()


def _readings_since(since: datetime) -> Counter[int]:
    return Counter(Reading.objects.filter(start__gte=since).values_list("site", flat=True))


def _outcome() -> dict[str, float]:
    totals = Settlement.objects.aggregate(ordered=Sum("ordered_kwh"), got=Sum("delivered_kwh"))
    with connection.cursor() as cursor:
        sizes = "SELECT sum(pg_total_relation_size(relid)) FROM pg_partition_tree('feids_reading')"
        [(reading_bytes,)] = cursor.execute(sizes).fetchall()
    return {
        "setpoints": Setpoint.objects.count(),
        "redispatches": Entry.objects.filter(kind="event.redispatched").count(),
        "delivered_percent": round(100 * totals["got"] / totals["ordered"], 1),
        "bytes_per_reading": round(reading_bytes / Reading.objects.count()),
    }

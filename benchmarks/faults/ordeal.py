"""Events on real processes, each with one fault at one of its stages.

They overlap, each on a feeder of its own, so every event also meets its neighbours' faults.
"""

import asyncio
import random
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import cycle
from typing import Any

from django.db import DatabaseError, InterfaceError, connection

from aggregator.models import Event, Settlement
from benchmarks._fleet import FLEXIBLE_KW, Fleet, point_of
from benchmarks._parties import Api, Gateway, api_at, request_body, until
from benchmarks.faults import damage
from benchmarks.faults.injection import Faults
from dvn.models import VirtualNode
from timeseries import clock
from timeseries.intervals import MINUTE, Interval, ceil_time, floor_time

KINDS = (
    "kill_worker",
    "restart_postgres",
    "repeat_tasks",
    "kill_web_server",
    "restart_redis",
    "fill_disk",
    "kill_scheduler",
    "empty_redis",
)
SITES_EACH = 6
NOTICE = 12 * MINUTE
DURATION = 30 * MINUTE
# Where a stage begins, after the request, and how long it lasts.
STAGES = {
    "planning": (0 * MINUTE, MINUTE / 2),
    "waiting": (MINUTE, NOTICE - 2 * MINUTE),
    "starting": (NOTICE - MINUTE, 2 * MINUTE),
    "running": (NOTICE + MINUTE, DURATION - 2 * MINUTE),
    "settling": (NOTICE + DURATION - MINUTE, 4 * MINUTE),
}
# A fault that waited this long for the one before it has missed its stage.
LATE_AFTER = 10 * MINUTE
PATIENCE_SECONDS = 240


@dataclass(frozen=True)
class Case:
    feeder: int
    fault: str
    stage: str
    share_of_stage: float


def draw_cases(count: int, seed: int) -> list[Case]:
    """The kinds take turns, and each meets every stage before any twice."""
    chance = random.Random(seed)
    stages = {kind: cycle(chance.sample([*STAGES], len(STAGES))) for kind in KINDS}
    kinds = zip(range(count), cycle(KINDS))
    return [Case(feeder, kind, next(stages[kind]), chance.random()) for feeder, kind in kinds]


class Ordeal:
    def __init__(self, fleet: Fleet, urls: Sequence[str], faults: Faults) -> None:
        self.fleet, self.urls, self.faults = fleet, urls, faults
        self.tally = Counter[str]()
        self.settlements: list[Settlement] = []
        self.one_fault_at_a_time = asyncio.Lock()

    async def run(self, cases: Sequence[Case], seconds_apart: float) -> dict[str, float]:
        async with api_at(self.urls) as api:
            await asyncio.gather(
                *(self.play(api, case, index * seconds_apart) for index, case in enumerate(cases))
            )
        keys = (
            "runs",
            "lost",
            "duplicated",
            "unsettled",
            "broken_ledgers",
            "late_faults",
            "readings",
        )
        ordered_kwh = sum(each.ordered_kwh for each in self.settlements)
        delivered_kwh = sum(each.delivered_kwh for each in self.settlements)
        return {
            **{key: self.tally[key] for key in keys},
            "failed_calls": api.failures,
            "delivered_percent": round(100 * delivered_kwh / (ordered_kwh or 1), 1),
        }

    async def play(self, api: Api, case: Case, after_seconds: float) -> None:
        since = floor_time(clock.now(), MINUTE)
        await asyncio.sleep(after_seconds)
        gateways = [Gateway(api, *each) for each in self.fleet.feeders[case.feeder].items()]
        reporting = [asyncio.create_task(gateway.run(since)) for gateway in gateways]
        await until(asked_at := ceil_time(clock.now() + MINUTE, MINUTE))
        request = asyncio.create_task(self.request(api, case, asked_at))
        await asyncio.gather(
            self.strike(case, asked_at, request), self.follow(api, request, gateways)
        )
        for task in reporting:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
        found = await asyncio.to_thread(_when_possible, self.judge, request.result(), gateways)
        print(f"{case.fault} while {case.stage}: {dict(+found)}")
        self.tally.update(found)

    async def request(self, api: Api, case: Case, asked_at: datetime) -> dict[str, Any]:
        window = Interval(asked_at + NOTICE, asked_at + NOTICE + DURATION)
        point = point_of(case.feeder)
        body = request_body(point, point, window, -FLEXIBLE_KW)
        status, answer = await api.insist(self.fleet.dso_token, "congestion-requests/", body)
        if status == 400 and clock.now() > window.start:  # The outage outlasted the notice.
            return await self.request(api, case, ceil_time(clock.now(), MINUTE))
        assert status in (200, 201), answer
        return answer

    async def strike(self, case: Case, asked_at: datetime, request: "asyncio.Task[Any]") -> None:
        begins, lasts = STAGES[case.stage]
        await until(due := asked_at + begins + case.share_of_stage * lasts)
        arguments = []
        if case.fault == "repeat_tasks":
            node = VirtualNode.objects.filter(name=point_of(case.feeder)).get
            arguments = [(await request)["id"], (await asyncio.to_thread(_when_possible, node)).pk]
        async with self.one_fault_at_a_time:
            self.tally["late_faults"] += clock.now() > due + LATE_AFTER
            began = time.monotonic()
            await asyncio.to_thread(getattr(self.faults, case.fault), *arguments)
            print(f"{case.fault} took {time.monotonic() - began:.0f} s")

    async def follow(self, api: Api, request: "asyncio.Task[Any]", gateways: list[Gateway]) -> None:
        """To the event's end. One site stops delivering on the way, so that another steps in."""
        answer = await request
        await until(datetime.fromisoformat(answer["start"]) + DURATION / 3)
        for gateway in [gateway for gateway in gateways if gateway.change][:1]:
            gateway.fails_from = clock.now()
        await until(datetime.fromisoformat(answer["end"]))
        route, deadline = (
            f"congestion-requests/{answer['id']}/",
            time.monotonic() + PATIENCE_SECONDS,
        )
        while time.monotonic() < deadline:
            status, now = await api.call(self.fleet.dso_token, route)
            if status == 404 or (status and now["status"] in ("settled", "rejected")):
                return
            await asyncio.sleep(1)

    def judge(self, request: dict[str, Any], gateways: list[Gateway]) -> Counter[str]:
        event = Event.objects.filter(pk=request["id"]).first()
        lost = sum(damage.lost_readings(each.site_id, each.acknowledged) for each in gateways)
        found = Counter(
            runs=1,
            readings=sum(len(gateway.acknowledged) for gateway in gateways),
            lost=lost + (event is None),
            duplicated=damage.duplicates(event) if event else 0,
            unsettled=not (event and damage.is_settled(event)),
            broken_ledgers=not damage.is_ledger_whole(),
        )
        if event and not found["unsettled"]:
            self.settlements.append(event.settlement)
        return found


def _when_possible(look: Callable[..., Any], *arguments: Any) -> Any:
    """Another event's fault may have the database down just now."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return look(*arguments)
        except (DatabaseError, InterfaceError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)
        finally:
            connection.close()

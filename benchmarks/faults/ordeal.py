"""Events on real processes, each with one fault at one of its stages.

They overlap, each on a feeder of its own, so every event also meets its neighbours' faults.
"""

import asyncio
import random
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import cycle
from typing import Any

from aggregator.models import Event, Settlement
from benchmarks._fleet import FLEXIBLE_KW, Fleet, point_of
from benchmarks._parties import Api, Gateway, api_at, request_body, until
from benchmarks.faults import damage
from benchmarks.faults.injection import PATIENCE_SECONDS, Faults, when_possible
from benchmarks.faults.stages import DURATION, NOTICE, STAGES, Stage, within
from gridtender.runtime.daemon import wait_until
from timeseries import clock
from timeseries.intervals import MINUTE, Interval, ceil_time, floor_time

KINDS = (
    "kill_worker",
    "restart_postgres",
    "hang_receivers",
    "repeat_tasks",
    "kill_web_server",
    "hang_mail_server",
    "restart_redis",
    "fill_disk",
    "kill_scheduler",
    "trickle_receivers",
    "exhaust_connections",
    "empty_redis",
    "flood_queue",
    "kill_monitor",
    "kill_courier",
)
SITES_EACH = 6
REPORTING_BEFORE = 15 * MINUTE


@dataclass(frozen=True)
class Case:
    fault: str
    stage: Stage
    share_of_stage: float


def draw_cases(count: int, seed: int) -> list[Case]:
    """The kinds take turns, and each meets every stage before any twice."""
    chance = random.Random(seed)
    stages = {kind: cycle(chance.sample(STAGES, len(STAGES))) for kind in KINDS}
    kinds = (KINDS[number % len(KINDS)] for number in range(count))
    return [Case(kind, next(stages[kind]), chance.random()) for kind in kinds]


class Ordeal:
    def __init__(self, fleet: Fleet, feeders: range, urls: Sequence[str], faults: Faults) -> None:
        self.fleet, self.feeders, self.urls, self.faults = fleet, list(feeders), urls, faults
        self.tally = Counter[str]()
        self.settlements: list[Settlement] = []
        self.one_fault_at_a_time = asyncio.Lock()

    async def run(self, cases: Sequence[Case], seconds_apart: float) -> dict[str, float]:
        """A case whose fault misses its stage is played again, while there are feeders left."""
        apart, covered = timedelta(seconds=seconds_apart * clock.speed()), set()
        async with api_at(self.urls) as api:
            while cases := cases[: len(self.feeders)]:
                aims = [case.stage.aim(case.share_of_stage) for case in cases]
                asked = [turn * apart - aim for turn, aim in enumerate(aims)]
                first = clock.now() + REPORTING_BEFORE - min(asked)
                times = [ceil_time(first + each, MINUTE) for each in asked]
                plays = (self.play(api, *each) for each in zip(cases, times, strict=True))
                results = list(zip(cases, await asyncio.gather(*plays), strict=True))
                covered |= {(case.fault, case.stage) for case, has_landed in results if has_landed}
                cases = [case for case, has_landed in results if not has_landed]
        self.tally["lost"] += await asyncio.to_thread(self.unheard_news)
        keys = ("runs", "missed_faults", "lost", "duplicated", "unsettled", "broken_ledgers")
        ordered_kwh = sum(each.ordered_kwh for each in self.settlements)
        delivered_kwh = sum(each.delivered_kwh for each in self.settlements)
        return {
            **{key: self.tally[key] for key in (*keys, "readings")},
            "pairs_of_fault_and_stage": len(covered),
            "failed_calls": api.failures,
            "delivered_percent": round(100 * delivered_kwh / (ordered_kwh or 1), 1),
        }

    async def play(self, api: Api, case: Case, asked_at: datetime) -> bool:
        """Returns whether the fault landed in its stage. Harm counts either way."""
        feeder = self.feeders.pop(0)
        await until(since := floor_time(asked_at - REPORTING_BEFORE, MINUTE))
        gateways = [Gateway(api, *each) for each in self.fleet.feeders[feeder].items()]
        reporting = [asyncio.create_task(gateway.run(since)) for gateway in gateways]
        request = asyncio.create_task(self.request(api, point_of(feeder), asked_at))
        has_landed, _ = await asyncio.gather(
            self.strike(case, point_of(feeder), asked_at), self.follow(api, request, gateways)
        )
        for task in reporting:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
        found = await asyncio.to_thread(when_possible, self.judge, request.result(), gateways)
        found.update(runs=has_landed, missed_faults=not has_landed)
        print(f"{case.fault} while {case.stage.name}: {dict(+found)}")
        self.tally.update(found)
        return has_landed

    async def request(self, api: Api, point: str, asked_at: datetime) -> dict[str, Any]:
        await until(asked_at)
        body = request_body(point, point, window := _window(asked_at), -FLEXIBLE_KW)
        status, answer = await api.insist(self.fleet.dso_token, "congestion-requests/", body)
        if status == 400 and clock.now() > window.start:  # The outage outlasted the notice.
            return await self.request(api, point, ceil_time(clock.now(), MINUTE))
        assert status in (200, 201), answer
        return answer

    async def strike(self, case: Case, point: str, asked_at: datetime) -> bool:
        def inject() -> bool:
            landings = []
            with ExitStack() as held:
                is_within = held.enter_context(within(case.stage, point, _window(asked_at)))

                def struck() -> None:
                    landings.append(is_within())
                    held.close()

                # A fault that is too late already would only make the next one late as well.
                if is_within():
                    getattr(self.faults, case.fault)(point, struck)
            return any(landings)

        await until(asked_at + case.stage.aim(case.share_of_stage))
        async with self.one_fault_at_a_time:
            return await asyncio.to_thread(inject)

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
            readings=sum(len(gateway.acknowledged) for gateway in gateways),
            lost=lost + (event is None),
            duplicated=damage.duplicates(event) if event else 0,
            unsettled=not (event and damage.is_settled(event)),
            broken_ledgers=not damage.is_ledger_whole(),
        )
        if event and not found["unsettled"]:
            self.settlements.append(event.settlement)
        return found

    def unheard_news(self) -> int:
        """Once the receivers have had time to get what they were kept from."""
        event_ids, outside = [str(each.event_id) for each in self.settlements], self.faults.outside
        wait_until(lambda: not outside.unheard(event_ids), PATIENCE_SECONDS)
        return outside.unheard(event_ids)


def _window(asked_at: datetime) -> Interval:
    return Interval(asked_at + NOTICE, asked_at + NOTICE + DURATION)

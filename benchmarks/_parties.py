"""Simulated gateways and a simulated DSO, which use the public API alone and never give up."""

import asyncio
import random
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from datetime import datetime
from typing import Any

import aiohttp

from benchmarks._fleet import NOISE_KW, USUAL_KW
from timeseries import clock
from timeseries.intervals import MINUTE, Interval, floor_time, iso
from timeseries.schedule import Schedule

TIMEOUT_SECONDS = 30


class Api:
    """Spreads calls over the web servers, as a load balancer does."""

    def __init__(self, session: aiohttp.ClientSession, urls: Sequence[str]) -> None:
        self.session, self.urls = session, urls
        self.failures = 0

    async def call(self, token: str, route: str, body: Any = None) -> tuple[int, Any]:
        """The status is 0 if the server failed, or did not answer: the caller must try again."""
        url = f"{random.choice(self.urls)}/api/v1/{route}"
        method, headers = "GET" if body is None else "POST", {"Authorization": f"Bearer {token}"}
        try:
            async with self.session.request(method, url, json=body, headers=headers) as answer:
                if answer.status < 500:
                    return answer.status, await answer.json(content_type=None)
        except (aiohttp.ClientError, TimeoutError):
            pass
        self.failures += 1
        return 0, None

    async def insist(self, token: str, route: str, body: Any = None) -> tuple[int, Any]:
        while not (answer := await self.call(token, route, body))[0]:
            await asyncio.sleep(0.3)
        return answer


@asynccontextmanager
async def api_at(urls: Sequence[str]) -> AsyncIterator[Api]:
    timeout = aiohttp.ClientTimeout(TIMEOUT_SECONDS)
    # Well under the server's own five seconds, so that no call meets a closing connection.
    connector = aiohttp.TCPConnector(limit=800, keepalive_timeout=2)
    async with aiohttp.ClientSession(timeout=timeout, connector=connector) as session:
        yield Api(session, urls)


async def until(moment: datetime) -> None:
    await asyncio.sleep((moment - clock.now()).total_seconds() / clock.speed())


def request_body(reference: str, point: str, window: Interval, power_kw: float) -> dict[str, Any]:
    times = {"start": iso(window.start), "end": iso(window.end)}
    return {"reference": reference, "congestion_point": point, "power_kw": power_kw, **times}


class Gateway:
    """Each minute it posts its reading and fetches its setpoints. It keeps what is not accepted."""

    def __init__(self, api: Api, site_id: int, token: str) -> None:
        self.api, self.site_id, self.token = api, site_id, token
        self.random = random.Random(site_id)
        self.delay = self.random.random() * MINUTE
        self.fails_from: datetime | None = None
        self.change = Schedule()
        self.unsent: list[dict[str, Any]] = []
        self.acknowledged: list[dict[str, Any]] = []
        self.post_seconds: list[float] = []

    async def run(self, since: datetime) -> None:
        """From the minute that begins at `since`, until it is cancelled."""
        self.since = metered_to = since
        while True:
            await until(metered_to + MINUTE + self.delay)
            span = Interval(metered_to, floor_time(clock.now() - self.delay, MINUTE))
            if span.end > span.start:
                self.unsent += map(self._reading, span.split(MINUTE))
                metered_to = span.end
                await self._report()
                await self._fetch()

    def readings_due_by(self, moment: datetime) -> int:
        return max(0, (moment - self.since - self.delay) // MINUTE)

    def _reading(self, minute: Interval) -> dict[str, Any]:
        has_failed = self.fails_from and minute.start >= self.fails_from
        change_kw = 0 if has_failed else self.change.mean_over(minute)
        power_kw = round(self.random.gauss(USUAL_KW, NOISE_KW) + change_kw, 3)
        return {"start": iso(minute.start), "minutes": 1, "power_kw": power_kw}

    async def _report(self) -> None:
        began = time.perf_counter()
        status, answer = await self.api.call(self.token, "readings/", self.unsent)
        assert status in (0, 200), answer
        if status:
            self.post_seconds.append(time.perf_counter() - began)
            self.acknowledged += self.unsent
            self.unsent = []

    async def _fetch(self) -> None:
        status, page = await self.api.call(self.token, "setpoints/")
        for setpoint in page["results"] if status else ():
            self.change = Schedule.from_json(setpoint["change"])
            if not setpoint["opt"]:
                await self.api.call(self.token, f"setpoints/{setpoint['id']}/opt/", {"opt": "in"})

"""How long a reading takes to reach everyone who watches its event.

Import this only once Django is set up.
"""

import asyncio
import json
import random
import time
from typing import Any

import aiohttp

from aggregator.models import Event
from benchmarks._fleet import USUAL_KW, Fleet
from benchmarks._parties import api_at
from timeseries.intervals import iso

VIEWERS = 100
READINGS = 12
# Between one reading's arrival on the screens and the sending of the next.
PAUSE_SECONDS = (1, 5)
PATIENCE_SECONDS = 120


def delays_seconds(url: str, cookies: dict[str, str], fleet: Fleet) -> list[float]:
    event = Event.objects.get(status=Event.Status.ACTIVE)
    site_id = event.bookings.filter(start=event.start, state="active")[0].site_id
    return asyncio.run(_watch(url, cookies, event, fleet.feeders[0][site_id]))


async def _watch(url: str, cookies: dict[str, str], event: Event, token: str) -> list[float]:
    headers = {"Cookie": "; ".join(map("=".join, cookies.items())), "Origin": url}
    session = aiohttp.ClientSession(headers=headers, connector=aiohttp.TCPConnector(limit=0))
    chance, delays = random.Random(0), []
    async with session, api_at([url]) as api:
        sockets = [await session.ws_connect(f"{url}/ws/events/{event.pk}/") for _ in range(VIEWERS)]
        shown = await _all_show_other_than(None, sockets)
        for number in range(1, READINGS + 1):
            await asyncio.sleep(chance.uniform(*PAUSE_SECONDS))
            reading = {"start": iso(event.start), "minutes": 15, "power_kw": USUAL_KW + number}
            began = time.perf_counter()
            status, answer = await api.call(token, "readings/", [reading])
            assert status == 200, answer
            shown = await _all_show_other_than(shown, sockets)
            delays.append(time.perf_counter() - began)
    return delays


async def _all_show_other_than(before: float | None, sockets: list[Any]) -> float:
    """The delivered kW with which the event's chart begins."""

    async def next_value(socket: Any) -> float:
        while True:
            if charts := json.loads(await socket.receive_str()).get("charts"):
                value = charts["change"]["series"][0]["values"][0]
                if value not in (None, before):
                    return value

    async with asyncio.timeout(PATIENCE_SECONDS):
        return (await asyncio.gather(*map(next_value, sockets)))[0]

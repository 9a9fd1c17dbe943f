"""Empty OpenADR 2.0b polls, sent to any VTN by one load generator."""

import asyncio
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle

import aiohttp
from django.db import transaction
from openleadr.messaging import create_message

from feids.access.tokens import issue_machine_token
from feids.models import Customer, Portfolio, Site
from feids.models.roles import Role
from feids.protocols.openadr.v2.empty_polls import PATH
from feids.protocols.openadr.v2.models import Ven
from timeseries.errors import InputError

CONNECTIONS = 16

# A body and its headers.
Poll = tuple[str, dict[str, str]]


@transaction.atomic
def registered_fleet(size: int) -> list[Poll]:
    """Each VEN has a site and a token of its own."""
    portfolio = Portfolio.objects.create(name="Polling fleet")
    customer = Customer.objects.create(portfolio=portfolio, reference="fleet", name="Fleet")
    polls = []
    for number in range(size):
        site = Site.objects.create(portfolio=portfolio, customer=customer, reference=str(number))
        token = issue_machine_token(Role.GATEWAY, site, name="poll")
        body = create_message("oadrPoll", ven_id=Ven.objects.create(site=site).ven_id)
        polls.append(
            (body, {"Authorization": f"Bearer {token}", "Content-Type": "application/xml"})
        )
    return polls


def polls_per_second(url: str, polls: Sequence[Poll], seconds: float) -> float:
    return asyncio.run(_load(url + PATH, polls, seconds))


async def _load(url: str, polls: Sequence[Poll], seconds: float) -> float:
    turns, began = cycle(polls), time.perf_counter()

    async def keep_polling(session: aiohttp.ClientSession) -> int:
        answered = 0
        while time.perf_counter() < began + seconds:
            body, headers = next(turns)
            async with session.post(url, data=body, headers=headers) as answer:
                content = await answer.read()
            if not (b"oadrResponse" in content and b"responseCode>200<" in content):
                raise InputError(f"{url} answered a poll with {content[:1000]!r}.")
            answered += 1
        return answered

    async with aiohttp.ClientSession() as session:
        counts = await asyncio.gather(*(keep_polling(session) for _ in range(CONNECTIONS)))
    return sum(counts) / (time.perf_counter() - began)


@contextmanager
def openleadr_vtn() -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()
    command = [sys.executable, "-m", "benchmarks.interop.openleadr_vtn", str(address[1])]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            while not _is_listening(address):
                if server.poll() is not None:
                    raise InputError("openleadr's VTN did not start; its messages are above.")
                time.sleep(0.1)
            yield f"http://127.0.0.1:{address[1]}"
        finally:
            server.kill()


def _is_listening(address: tuple[str, int]) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(address) == 0

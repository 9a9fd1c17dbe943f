"""Gathers gateways' routine requests that arrive together, and has them served as one."""

import asyncio
import contextvars
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from django.db import close_old_connections

from feids.access.tokens import PREFIX
from feids.directory.headers import RefusedError, Shown, shown_in
from feids.protocols.rest.asgi import (
    Application,
    Message,
    Receive,
    Send,
    answer,
    read_body,
    route_at,
)
from feids.protocols.rest.routine import Call, list_setpoints, opt_in, store_single_readings

Serve = Callable[[Sequence[Call]], list[bytes | None]]

MAX_BODY_BYTES = 1024
MAX_TOGETHER = 2000
# After a group, the next one gathers for this many times as long as it took, within a limit.
PAUSE_FACTOR = 8
LONGEST_PAUSE_SECONDS = 0.25

logger = logging.getLogger(__name__)


class Gathering:
    """One group at a time, in a thread. Each caller is answered after its group has committed."""

    def __init__(self, serve: Serve) -> None:
        self.serve = serve
        self.waiting: list[tuple[Call, asyncio.Future[bytes | None]]] = []
        self.runner: asyncio.Task[None] | None = None

    async def join(self, call: Call) -> bytes | None:
        result = asyncio.get_running_loop().create_future()
        self.waiting.append((call, result))
        if self.runner is None or self.runner.done():
            # In a context of its own, or it would share the first caller's connection and id.
            self.runner = asyncio.create_task(self._run(), context=contextvars.Context())
        return await result

    async def _run(self) -> None:
        while self.waiting:
            group, self.waiting = self.waiting[:MAX_TOGETHER], self.waiting[MAX_TOGETHER:]
            began = time.monotonic()
            answers = await asyncio.to_thread(self._serve, [call for call, _ in group])
            for (_, result), body in zip(group, answers, strict=True):
                if not result.done():
                    result.set_result(body)
            if 1 < len(group) < MAX_TOGETHER:
                took = time.monotonic() - began
                await asyncio.sleep(min(PAUSE_FACTOR * took, LONGEST_PAUSE_SECONDS))

    def _serve(self, calls: Sequence[Call]) -> list[bytes | None]:
        try:
            return self.serve(calls)
        except Exception as error:
            logger.warning("%d requests will be served one by one: %s", len(calls), error)
            return [None] * len(calls)
        finally:
            close_old_connections()


def gather_routine(application: Application) -> Application:
    gatherings = {
        ("POST", "api:reading-list"): Gathering(store_single_readings),
        ("GET", "api:setpoint-list"): Gathering(list_setpoints),
        ("POST", "api:setpoint-opt"): Gathering(opt_in),
    }

    async def gathered(scope: Message, receive: Receive, send: Send) -> None:
        route = route_at(scope["path"])
        gathering = route and gatherings.get((scope["method"], route.view_name))
        if route and gathering and _is_plain(scope) and (credential := _credential(scope)):
            body, receive = await read_body(receive)
            if served := await gathering.join(Call(credential, body, route.kwargs.get("pk", ""))):
                return await answer(send, 200, "application/json", served)
        return await application(scope, receive, send)

    return gathered


def _is_plain(scope: Message) -> bool:
    """A small JSON request that asks for nothing special."""
    headers = dict(scope["headers"])
    length = int(headers.get(b"content-length", 0))
    is_json = headers.get(b"content-type", b"").partition(b";")[0] == b"application/json"
    return (
        (is_json and 0 < length <= MAX_BODY_BYTES if scope["method"] == "POST" else not length)
        and not (scope["query_string"] or b"transfer-encoding" in headers)
        and headers.get(b"accept", b"*/*") in (b"*/*", b"application/json")
    )


def _credential(scope: Message) -> Shown | None:
    """Any but a JWT, which only the view can check."""
    with suppress(RefusedError):
        if (shown := shown_in(scope)) and (shown.fingerprint or shown.secret.startswith(PREFIX)):
            return shown
    return None

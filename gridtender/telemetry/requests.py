"""Gives each HTTP request an id, a log line and a place in the metrics."""

import logging
import re
import secrets
import time
from contextlib import suppress
from functools import cache
from http import HTTPMethod

from feids.protocols.rest.asgi import Application, Message, Receive, Send, route_at
from gridtender.telemetry.counters import REQUEST_SECONDS, REQUESTS
from gridtender.telemetry.logs import request_id

HEADER = b"x-request-id"
# A proxy's own id is kept, so that its log and ours can be joined.
PROXY_ID = re.compile(rb"[\w-]{8,64}")

logger = logging.getLogger("gridtender.requests")


def observe(application: Application) -> Application:
    async def observed(scope: Message, receive: Receive, send: Send) -> None:
        given = dict(scope["headers"]).get(HEADER, b"")
        own_id = given if PROXY_ID.fullmatch(given) else secrets.token_hex(8).encode()
        request_id.set(own_id.decode())
        began = time.perf_counter()

        async def send_with_id(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), (HEADER, own_id)]
                _record(scope, message["status"], time.perf_counter() - began)
            await send(message)

        await application(scope, receive, send_with_id)

    return observed


def _record(scope: Message, status: int, seconds: float) -> None:
    # The route's pattern, since a path can hold a secret, and paths are without number.
    match = route_at(scope["path"])
    route = _readable(match.route) if match else "other"
    method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
    with suppress(OSError):  # The counters are in files, and the disk may be full.
        REQUESTS.labels(route, method, status).inc()
        REQUEST_SECONDS.labels(route).observe(seconds)
    if logger.isEnabledFor(logging.INFO):
        facts = {"method": method, "route": route, "status": status, "seconds": round(seconds, 4)}
        logger.info("%s %s %s", method, route, status, extra={"facts": facts})


@cache
def _readable(route: str) -> str:
    """The REST routes are regular expressions."""
    return "/" + re.sub(r"\(\?P(<\w+>).*?\)|[$^]", r"\1", route)

"""Refuses an oversized body as it arrives. Django would first store all of it."""

import json
from collections.abc import Awaitable, Callable, MutableMapping
from functools import lru_cache
from typing import Any

from django.urls import Resolver404, resolve

from feids.api.problems import MEDIA_TYPE, problem

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
Application = Callable[..., Awaitable[None]]

DEFAULT_MAX_BYTES = 256 * 1024


@lru_cache(maxsize=256)
def max_body_bytes(path: str) -> int:
    """A view that needs more than the default says so in a `max_body_bytes` attribute."""
    try:
        view = resolve(path).func
    except Resolver404:
        return DEFAULT_MAX_BYTES
    owner = getattr(view, "cls", None) or getattr(view, "view_class", view)
    return getattr(owner, "max_body_bytes", DEFAULT_MAX_BYTES)


def limit_body(application: Application) -> Application:
    async def limited(scope: Message, receive: Receive, send: Send) -> None:
        limit = max_body_bytes(scope["path"])
        received = 0

        async def counting_receive() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received <= limit:
                return message
            await _refuse(send, limit)
            return {"type": "http.disconnect"}

        if int(dict(scope["headers"]).get(b"content-length", 0)) > limit:
            await _refuse(send, limit)
        else:
            await application(scope, counting_receive, send)

    return limited


async def _refuse(send: Send, limit: int) -> None:
    document = problem(413, [("body", f"The body may be at most {limit:,} bytes.")])
    headers = [(b"content-type", MEDIA_TYPE.encode())]
    await send({"type": "http.response.start", "status": 413, "headers": headers})
    await send({"type": "http.response.body", "body": json.dumps(document).encode()})

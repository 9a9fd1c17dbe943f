"""Refuses an oversized body as it arrives. Django would first store all of it."""

import json

from feids.api.problems import MEDIA_TYPE, problem
from gridtender.http.asgi import Application, Message, Receive, Send, answer, route_at

DEFAULT_MAX_BYTES = 256 * 1024


def max_body_bytes(path: str) -> int:
    """A view that needs more than the default says so in a `max_body_bytes` attribute."""
    view = getattr(route_at(path), "func", None)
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
    await answer(send, 413, MEDIA_TYPE, json.dumps(document).encode())

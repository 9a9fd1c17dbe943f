"""Refuses an oversized body as it arrives. Django would first store all of it."""

import json

from feids.protocols.rest.asgi import Application, Message, Receive, Send, answer, route_at
from feids.protocols.rest.problems import MEDIA_TYPE, problem

DEFAULT_MAX_BYTES = 256 * 1024


def max_body_bytes(path: str) -> int:
    """A view that needs more than the default says so in a `max_body_bytes` attribute."""
    return getattr(view_at(path), "max_body_bytes", DEFAULT_MAX_BYTES)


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
            await _refuse(send, scope["path"], limit)
            return {"type": "http.disconnect"}

        if int(dict(scope["headers"]).get(b"content-length", 0)) > limit:
            await _refuse(send, scope["path"], limit)
        else:
            await application(scope, counting_receive, send)

    return limited


def view_at(path: str) -> object:
    view = getattr(route_at(path), "func", None)
    return getattr(view, "cls", None) or getattr(view, "view_class", view)


async def _refuse(send: Send, path: str, limit: int) -> None:
    """A view whose protocol has errors of its own words this one in a `too_large` method."""
    too_large = getattr(view_at(path), "too_large", _problem)
    await answer(send, 413, *too_large(f"The body may be at most {limit:,} bytes."))


def _problem(reason: str) -> tuple[str, bytes]:
    return MEDIA_TYPE, json.dumps(problem(413, [("body", reason)])).encode()

"""What the layers ahead of Django share."""

from collections.abc import Awaitable, Callable, MutableMapping
from functools import lru_cache
from typing import Any

from django.urls import Resolver404, ResolverMatch, resolve

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
Application = Callable[..., Awaitable[None]]


@lru_cache(maxsize=256)
def route_at(path: str) -> ResolverMatch | None:
    try:
        return resolve(path)
    except Resolver404:
        return None


async def answer(
    send: Send, status: int, media_type: str, body: bytes, *, retry_after: int = 0
) -> None:
    headers = [(b"content-type", media_type.encode()), (b"content-length", b"%d" % len(body))]
    if retry_after:
        headers.append((b"retry-after", b"%d" % retry_after))
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})


async def read_body(receive: Receive) -> tuple[bytes, Receive]:
    """The whole body, and a `receive` that tells the next layer of it again."""
    parts = [await receive()]
    while parts[-1].get("more_body"):
        parts.append(await receive())

    async def receive_again() -> Message:
        return parts.pop(0) if parts else await receive()

    return b"".join(part.get("body", b"") for part in parts), receive_again

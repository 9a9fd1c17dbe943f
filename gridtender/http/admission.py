"""Takes a large body only from a known caller. Django would store it on disk before it asked."""

import io
from importlib import import_module
from typing import Any

from channels.db import database_sync_to_async
from django.conf import settings
from django.contrib.auth import get_user
from django.core.handlers.asgi import ASGIRequest

from feids.access.second_factor.sessions import lacks_code
from feids.directory.callers import identify
from feids.directory.headers import RefusedError
from feids.protocols.rest.asgi import Application, Message, Receive, Send, answer
from gridtender.http.body_limit import max_body_bytes, view_at
from gridtender.http.errors import PASSING, RETRY_SECONDS, server_error


def admit_large_bodies(application: Application) -> Application:
    """A stranger's request goes on without its body, for the view to refuse in its own words."""

    async def guarded(scope: Message, receive: Receive, send: Send) -> None:
        if not _may_reach_the_disk(scope):
            return await application(scope, receive, send)
        request, view = ASGIRequest(scope, io.BytesIO()), view_at(scope["path"])
        is_page = hasattr(view, "opens_for")
        try:
            is_known = await (_may_open if is_page else _may_call)(request, view)
        except PASSING:
            response = server_error(request)
            return await answer(
                send, 503, response["Content-Type"], response.content, retry_after=RETRY_SECONDS
            )
        if not is_known:
            # A form's CSRF token is in its body, and that refusal would name the wrong cause.
            scope = {**scope, "method": "GET"} if is_page else scope
            receive = _without_body(receive)
        return await application(scope, receive, send)

    return guarded


def _may_reach_the_disk(scope: Message) -> bool:
    headers, in_memory = dict(scope["headers"]), settings.FILE_UPLOAD_MAX_MEMORY_SIZE
    is_long = int(headers.get(b"content-length", 0)) > in_memory
    is_unbounded = b"transfer-encoding" in headers
    return (is_long or is_unbounded) and max_body_bytes(scope["path"]) > in_memory


@database_sync_to_async
def _may_open(request: ASGIRequest, page: Any) -> bool:
    key = request.COOKIES.get(settings.SESSION_COOKIE_NAME)
    request.session = import_module(settings.SESSION_ENGINE).SessionStore(key)
    user = get_user(request)
    return page.opens_for(user) and not lacks_code(request.session, user)


@database_sync_to_async
def _may_call(request: ASGIRequest, route: Any) -> bool:
    if not hasattr(route, "write_roles"):
        return True  # UFTP, whose sender is known only by the signature in the body.
    try:
        return identify(request, takes_password=True) is not None
    except RefusedError:
        return False


def _without_body(receive: Receive) -> Receive:
    messages: list[Message] = [{"type": "http.request", "body": b""}]

    async def next_message() -> Message:
        # Django goes on listening for the client to leave, and takes nothing else.
        while not messages:
            if (message := await receive())["type"] == "http.disconnect":
                return message
        return messages.pop()

    return next_message

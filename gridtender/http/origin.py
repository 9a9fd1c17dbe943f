"""Browsers send cookies with any site's WebSocket, so only our own pages may open one."""

from urllib.parse import urlsplit

from channels.security.websocket import WebsocketDenier
from django.conf import settings
from django.http.request import split_domain_port, validate_host

from feids.protocols.rest.asgi import Application, Message, Receive, Send


def is_own_origin(headers: dict[bytes, bytes]) -> bool:
    origin = headers.get(b"origin", b"").decode("latin-1")
    host = headers.get(b"host", b"").decode("latin-1")
    if origin in settings.CSRF_TRUSTED_ORIGINS:
        return True
    try:
        # The port counts: another program on the same host is another origin.
        is_same = urlsplit(origin).netloc == host
    except ValueError:
        return False
    return is_same and validate_host(split_domain_port(host)[0], settings.ALLOWED_HOSTS)


def require_own_origin(application: Application) -> Application:
    async def guarded(scope: Message, receive: Receive, send: Send) -> None:
        allowed = is_own_origin(dict(scope["headers"]))
        await (application if allowed else WebsocketDenier.as_asgi())(scope, receive, send)

    return guarded

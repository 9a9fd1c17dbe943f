"""Who is at the other end of the socket, whatever its headers say."""

import os
from typing import Any

from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from feids.protocols.rest.asgi import Application, Message, Receive, Send


def behind_proxies(application: Any) -> Application:
    """Notes the real peer, and only then lets `X-Forwarded-For` replace the client.

    Uvicorn's own handling of that header must be off, because it would come first.
    """
    trusted = os.environ.get("FORWARDED_ALLOW_IPS", "127.0.0.1,::1")
    forwarding: Any = ProxyHeadersMiddleware(application, trusted)

    async def noting(scope: Message, receive: Receive, send: Send) -> None:
        scope["peer_address"] = (scope.get("client") or [""])[0]
        await forwarding(scope, receive, send)

    return noting

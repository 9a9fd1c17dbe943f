import os

import django

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "gridtender.settings")
os.environ.setdefault("GRIDTENDER_DATABASE_POOL", "20")
django.setup(set_prefix=False)

# These need Django's apps, which the call above loads.
from channels.auth import AuthMiddlewareStack  # noqa: E402
from channels.routing import ProtocolTypeRouter, URLRouter  # noqa: E402

from feids.protocols.openadr.v2.empty_polls import EmptyPolls  # noqa: E402
from gridtender.console.operations.sockets import socket_urlpatterns  # noqa: E402
from gridtender.http.admission import admit_large_bodies  # noqa: E402
from gridtender.http.body_limit import limit_body  # noqa: E402
from gridtender.http.gathering import gather_routine  # noqa: E402
from gridtender.http.handler import OneHopHandler  # noqa: E402
from gridtender.http.origin import require_own_origin  # noqa: E402
from gridtender.telemetry.requests import observe  # noqa: E402

application = ProtocolTypeRouter(
    {
        "http": observe(
            limit_body(admit_large_bodies(EmptyPolls(gather_routine(OneHopHandler()))))
        ),
        "websocket": require_own_origin(AuthMiddlewareStack(URLRouter(socket_urlpatterns))),
    }
)

"""WebSockets. They only send, and they check their viewer's access again as time passes."""

import time
from importlib import import_module
from types import SimpleNamespace
from typing import Any

from channels.db import database_sync_to_async
from channels.generic.websocket import AsyncJsonWebsocketConsumer
from django.conf import settings
from django.contrib.auth import get_user
from django.urls import path

from aggregator.console.operations.live import event_group, portfolio_group, snapshot
from aggregator.models import Event
from feids.access.roles import STAFF
from feids.access.rules import permitted
from feids.models import Portfolio
from feids.second_factor.sessions import lacks_code

RECHECK_SECONDS = 10


class Watcher(AsyncJsonWebsocketConsumer):
    def groups_for(self, user: Any) -> list[str]:
        """The groups that this user may hear; with none, the socket is refused."""
        raise NotImplementedError

    def first_message(self) -> dict[str, Any]:
        return {"moved": False}

    async def connect(self) -> None:
        self.groups = await self._permitted_groups()
        if not self.groups:
            await self.close()
            return
        for group in self.groups:
            await self.channel_layer.group_add(group, self.channel_name)
        await self.accept()
        await self.send_json(await database_sync_to_async(self.first_message)())

    async def receive(self, *args: Any, **kwargs: Any) -> None:
        pass

    async def show(self, news: dict[str, Any]) -> None:
        is_stale = time.monotonic() - self.checked_at > RECHECK_SECONDS
        if is_stale and await self._permitted_groups() != self.groups:
            await self.close()
        else:
            await self.send_json(news["message"])

    @database_sync_to_async
    def _permitted_groups(self) -> list[str]:
        self.checked_at = time.monotonic()
        # From the database, so that signing out or losing a role also ends an open socket.
        key = self.scope["session"].session_key
        session = import_module(settings.SESSION_ENGINE).SessionStore(key)
        request: Any = SimpleNamespace(session=session)
        user = get_user(request)
        return [] if lacks_code(session, user) else self.groups_for(user)


class EventWatcher(Watcher):
    def groups_for(self, user: Any) -> list[str]:
        events = permitted(user, Event.objects.filter(**self.scope["url_route"]["kwargs"]), STAFF)
        return [event_group(key) for key in events.values_list("pk", flat=True)]

    def first_message(self) -> dict[str, Any]:
        return snapshot(self.scope["url_route"]["kwargs"]["pk"])


class PortfolioWatcher(Watcher):
    def groups_for(self, user: Any) -> list[str]:
        portfolios = permitted(user, Portfolio.objects.all(), STAFF)
        return [portfolio_group(key) for key in portfolios.values_list("pk", flat=True)]


socket_urlpatterns: list[Any] = [
    path("ws/events/<uuid:pk>/", EventWatcher.as_asgi()),
    path("ws/portfolios/", PortfolioWatcher.as_asgi()),
]

"""WebSockets. They only send: news, and a pulse by which a page knows that it is not stale."""

import asyncio
import json
import logging
from importlib import import_module
from itertools import count
from types import SimpleNamespace
from typing import Any
from uuid import UUID

from channels.db import database_sync_to_async
from channels.generic.websocket import AsyncWebsocketConsumer
from django.conf import settings
from django.contrib.auth import get_user
from django.core.cache import cache
from django.db import DatabaseError, InterfaceError
from django.urls import path
from redis import RedisError

from aggregator.models import Event
from feids.access.roles import holds
from feids.access.rules import permitted
from feids.access.second_factor.sessions import lacks_code
from feids.background import nudge
from feids.models import Portfolio
from feids.models.roles import STAFF
from gridtender.console.operations.live import event_group, last_shown, portfolio_group
from gridtender.console.operations.refreshing import show_event
from timeseries import clock

PULSE_SECONDS = 5
PULSES_PER_ACCESS_CHECK = 2
MARK_SECONDS = 120
# Silence sends no news, so an event that is watched is also looked at this often.
RENEWED_AFTER_SECONDS = 30
BEHIND_AFTER_SECONDS = 90
TRY_AGAIN_LATER = 1013
SERVICE_AWAY = (RedisError, DatabaseError, InterfaceError)

logger = logging.getLogger(__name__)


class Watcher(AsyncWebsocketConsumer):
    """When in doubt it closes. The page then shows as stale, reconnects and catches up."""

    pulse: asyncio.Task[None] | None = None

    def groups_for(self, user: Any) -> list[str]:
        """The groups that this user may hear; with none, the socket is refused."""
        raise NotImplementedError

    def first_message(self) -> str:
        return json.dumps({"moved": False})

    def is_behind(self) -> bool:
        return False

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        try:
            await super().__call__(scope, receive, send)
        except SERVICE_AWAY as error:
            logger.warning("A live page must wait for a service: %s", error)
            if not self.pulse:
                # Only an accepted socket can say that it is worth trying again.
                await send({"type": "websocket.accept"})
                await send({"type": "websocket.close", "code": TRY_AGAIN_LATER})
        finally:
            if self.pulse:
                self.pulse.cancel()

    async def connect(self) -> None:
        self.groups = await database_sync_to_async(self._permitted_groups)()
        if not self.groups:
            await self.close()
            return
        await cache.aset(self._mark, True, MARK_SECONDS)
        for group in self.groups:
            await self.channel_layer.group_add(group, self.channel_name)
        first_message = await database_sync_to_async(self.first_message)()
        await self.accept()
        self.pulse = asyncio.create_task(self._beat())
        await self.send(first_message)

    async def show(self, news: dict[str, Any]) -> None:
        await self.send(news["text"])

    async def _beat(self) -> None:
        for number in count(1):
            await asyncio.sleep(PULSE_SECONDS)
            if not (pulse := await self._next_pulse(number)):
                break
            await self.send(pulse)
        await self.close()

    @database_sync_to_async
    def _next_pulse(self, number: int) -> str | None:
        try:
            if not cache.touch(self._mark, MARK_SECONDS):
                return None
            if number % PULSES_PER_ACCESS_CHECK == 0 and self._permitted_groups() != self.groups:
                return None
            return json.dumps({"pulse": number, "is_behind": self.is_behind()})
        except SERVICE_AWAY:
            return None

    @property
    def _mark(self) -> str:
        """A key whose loss shows that Redis has restarted, and may have dropped some news."""
        return f"watcher:{self.channel_name}"

    def _permitted_groups(self) -> list[str]:
        # From the database, so that signing out or losing a role also ends an open socket.
        key = self.scope["session"].session_key
        session = import_module(settings.SESSION_ENGINE).SessionStore(key)
        request: Any = SimpleNamespace(session=session)
        user = get_user(request)
        return [] if lacks_code(session, user) else self.groups_for(user)


class EventWatcher(Watcher):
    """Snapshots come from a worker, so that viewers cost the web server next to nothing."""

    @property
    def event_id(self) -> UUID:
        return self.scope["url_route"]["kwargs"]["pk"]

    def groups_for(self, user: Any) -> list[str]:
        events = permitted(user, Event.objects.filter(pk=self.event_id), STAFF)
        return [event_group(key) for key in events.values_list("pk", flat=True)]

    def first_message(self) -> str:
        self.current_at = clock.real_seconds()
        shown = last_shown(self.event_id)
        if shown and clock.real_seconds() - shown.sent_at < RENEWED_AFTER_SECONDS:
            return shown.text
        nudge(show_event, self.event_id)
        return json.dumps({"pulse": 0, "is_behind": False})

    def is_behind(self) -> bool:
        if shown := last_shown(self.event_id):
            self.current_at = clock.real_seconds() if shown.is_final else shown.sent_at
        age_seconds = clock.real_seconds() - self.current_at
        if not shown or age_seconds > RENEWED_AFTER_SECONDS:
            nudge(show_event, self.event_id)
        return age_seconds > BEHIND_AFTER_SECONDS


class PortfolioWatcher(Watcher):
    def groups_for(self, user: Any) -> list[str]:
        portfolios = permitted(user, Portfolio.objects.all(), STAFF)
        groups = [portfolio_group(key) for key in portfolios.values_list("pk", flat=True)]
        # A new installation has no portfolio, yet its admin's overview must not show as stale.
        return groups or ([portfolio_group(0)] if holds(user, STAFF) else [])


socket_urlpatterns: list[Any] = [
    path("ws/events/<uuid:pk>/", EventWatcher.as_asgi()),
    path("ws/portfolios/", PortfolioWatcher.as_asgi()),
]

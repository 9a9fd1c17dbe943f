"""Answers a poll that has nothing to fetch ahead of Django, with one query and no thread.

Nearly every request of a fleet is such a poll. Nothing is cached, so a revocation holds from the
next one. Whatever the query does not vouch for goes on to the ordinary view, which alone refuses.
"""

import logging
from contextlib import suppress
from functools import lru_cache

import psycopg
from django.db import connection
from django.db.models.expressions import RawSQL
from psycopg import sql
from psycopg_pool import AsyncConnectionPool

from feids.access.tokens import digest_of
from feids.directory.callers import valid_gateways
from feids.directory.headers import RefusedError, Shown, shown_in
from feids.models.roles import Role
from feids.protocols.openadr.credentials import HEARD_EVERY
from feids.protocols.openadr.v2.views import MEDIA_TYPE, PREFIX
from feids.protocols.openadr.v2.wire import nothing_new, read_message, write_message
from feids.protocols.rest.asgi import Application, Message, Receive, Send, answer, read_body
from timeseries import clock
from timeseries.errors import InputError

PATH = f"/{PREFIX}/OadrPoll"
MAX_POLL_BYTES = 4096
CONNECTIONS = 4
WAIT_SECONDS = 2


def _credential_sql() -> str:
    """Compiled once, with named parameters, since the ORM takes longer than the query."""
    digest, fingerprint, now, real_now = (
        RawSQL(f"%%({name})s", ()) for name in ("digest", "fingerprint", "now", "real_now")
    )
    gateways = valid_gateways([digest], [fingerprint], now, real_now)
    query, constants = gateways.query.sql_with_params()
    return query % tuple(map(sql.quote, constants))


# With the conditions of `events.poll`, once more.
IS_IDLE = f"""
    WITH credential (key, user_id, read_only) AS ({_credential_sql()}), idle AS (
        SELECT ven.id, ven.heard_at
        FROM credential
        JOIN openadr2_ven ven ON ven.ven_id = %(ven_id)s
        JOIN feids_site site ON site.id = ven.site_id AND site.retired_at IS NULL
        JOIN feids_customer customer
            ON customer.id = site.customer_id AND customer.retired_at IS NULL
        JOIN feids_portfolio portfolio
            ON portfolio.id = site.portfolio_id AND portfolio.retired_at IS NULL
        WHERE NOT credential.read_only
        AND EXISTS (
            SELECT FROM guardian_userobjectpermission held
            JOIN auth_permission role ON role.id = held.permission_id
            JOIN django_content_type over ON over.id = held.content_type_id
            WHERE held.user_id = credential.user_id AND role.codename = '{Role.GATEWAY.codename}'
            AND held.object_pk = CASE over.model
                WHEN 'site' THEN site.id::text WHEN 'portfolio' THEN site.portfolio_id::text
            END
        )
        AND (ven.is_report_only OR NOT EXISTS (
            SELECT FROM feids_setpoint setpoint
            LEFT JOIN openadr2_receipt receipt ON receipt.setpoint_id = setpoint.id
            WHERE setpoint.site_id = site.id AND setpoint."end" > %(now)s
            AND coalesce(
                receipt.modification <> setpoint.modification OR NOT receipt.is_answered,
                setpoint.cancelled_at IS NULL
            )
        ))
    ), heard AS (
        UPDATE openadr2_ven SET heard_at = %(now)s
        WHERE id = (SELECT id FROM idle WHERE heard_at <= %(stale)s)
    )
    SELECT FROM idle
"""

logger = logging.getLogger(__name__)


class EmptyPolls:
    def __init__(self, application: Application) -> None:
        self.application = application
        self.pool: AsyncConnectionPool | None = None

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if (scope["path"], scope["method"]) != (PATH, "POST"):
            return await self.application(scope, receive, send)
        headers = dict(scope["headers"])
        if not 0 < int(headers.get(b"content-length", 0)) <= MAX_POLL_BYTES:
            return await self.application(scope, receive, send)
        body, receive = await read_body(receive)
        ven_id = _ven_polling(body)
        with suppress(RefusedError):
            shown = shown_in(scope, takes_password=True)
            if ven_id and shown and await self.is_idle(ven_id, shown):
                return await answer(send, 200, MEDIA_TYPE, _nothing_new(ven_id))
        return await self.application(scope, receive, send)

    async def is_idle(self, ven_id: str, shown: Shown) -> bool:
        now = clock.now()
        times = {"now": now, "stale": now - HEARD_EVERY, "real_now": clock.real_now()}
        facts = {"ven_id": ven_id, "digest": digest_of(shown.secret), **times}
        facts["fingerprint"] = shown.fingerprint
        try:
            async with (await self._opened()).connection() as database:
                found = await database.execute(IS_IDLE, facts, prepare=True)
        except psycopg.Error as error:
            logger.warning("A poll takes the slow way: %s", error)
            return False
        return found.rowcount == 1

    async def _opened(self) -> AsyncConnectionPool:
        if self.pool is None:
            options = connection.get_connection_params()
            for name in ("cursor_factory", "context", "prepare_threshold"):
                options.pop(name, None)
            self.pool = AsyncConnectionPool(
                kwargs={**options, "autocommit": True},
                min_size=1,
                max_size=CONNECTIONS,
                timeout=WAIT_SECONDS,
                open=False,
            )
        if self.pool.closed:
            await self.pool.open()
        return self.pool


def _ven_polling(body: bytes) -> str:
    try:
        message = read_message(body)
        return message.text("ei:venID") if message.name == "oadrPoll" else ""
    except InputError:
        return ""


@lru_cache(maxsize=16_384)
def _nothing_new(ven_id: str) -> bytes:
    return write_message(nothing_new(ven_id))

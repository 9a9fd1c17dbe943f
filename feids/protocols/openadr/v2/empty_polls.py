"""Answers a poll that has nothing to fetch ahead of Django, with one query and no thread.

Nearly every request of a fleet is such a poll. Nothing is cached, so a revocation holds from the
next one. Whatever the query does not vouch for goes on to the ordinary view, which alone refuses.
"""

import logging
from functools import lru_cache

import psycopg
from django.db import connection
from psycopg_pool import AsyncConnectionPool

from feids.access.tokens import digest_of
from feids.directory.callers import RefusedError, fingerprint_shown
from feids.models.roles import Role
from feids.protocols.openadr.credentials import HEARD_EVERY, basic_login
from feids.protocols.openadr.v2.views import MEDIA_TYPE, PREFIX
from feids.protocols.openadr.v2.wire import nothing_new, read_message, write_message
from feids.protocols.rest.asgi import Application, Message, Receive, Send, answer, read_body
from timeseries import clock
from timeseries.errors import InputError

PATH = f"/{PREFIX}/OadrPoll"
MAX_POLL_BYTES = 4096
CONNECTIONS = 4
WAIT_SECONDS = 2
# The conditions of `valid_tokens`, `Certificate.objects.valid` and `events.poll`, once more.
IS_IDLE = f"""
    WITH credential AS (
        SELECT user_id, role FROM feids_token
        WHERE digest = %(digest)s AND revoked_at IS NULL AND expires_at > %(now)s AND NOT read_only
        UNION ALL
        SELECT node.user_id, node.role
        FROM directory_certificate certificate
        JOIN directory_node node ON node.id = certificate.node_id AND node.revoked_at IS NULL
        JOIN feids_portfolio home ON home.id = node.portfolio_id AND home.retired_at IS NULL
        LEFT JOIN feids_site own ON own.id = node.site_id
        WHERE fingerprint = %(fingerprint)s AND certificate.revoked_at IS NULL
        AND valid_from <= now() AND expires_at > now() AND own.retired_at IS NULL
    ), idle AS (
        SELECT ven.id, ven.heard_at
        FROM credential
        JOIN auth_user holder ON holder.id = credential.user_id AND holder.is_active
        JOIN openadr2_ven ven ON ven.ven_id = %(ven_id)s
        JOIN feids_site site ON site.id = ven.site_id AND site.retired_at IS NULL
        WHERE credential.role = '{Role.GATEWAY.value}'
        AND EXISTS (
            SELECT FROM guardian_userobjectpermission held
            JOIN auth_permission role ON role.id = held.permission_id
            JOIN django_content_type over ON over.id = held.content_type_id
            WHERE held.user_id = holder.id AND role.codename = '{Role.GATEWAY.codename}'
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
        credential = _credential(scope, headers.get(b"authorization", b"").decode("latin-1"))
        if ven_id and credential and await self.is_idle(ven_id, credential):
            return await answer(send, 200, MEDIA_TYPE, _nothing_new(ven_id))
        return await self.application(scope, receive, send)

    async def is_idle(self, ven_id: str, credential: dict[str, str]) -> bool:
        now = clock.now()
        facts = {"ven_id": ven_id, "now": now, "stale": now - HEARD_EVERY, **credential}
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


def _credential(scope: Message, authorization: str) -> dict[str, str] | None:
    """As for the view, a token takes precedence over a certificate."""
    scheme, _, bearer = authorization.partition(" ")
    login = basic_login(authorization)
    if login or scheme.lower() == "bearer":
        return {"digest": digest_of(login[1] if login else bearer.strip()), "fingerprint": ""}
    try:
        fingerprint = fingerprint_shown(scope)
    except RefusedError:
        return None
    return {"digest": "", "fingerprint": fingerprint} if fingerprint else None


@lru_cache(maxsize=16_384)
def _nothing_new(ven_id: str) -> bytes:
    return write_message(nothing_new(ven_id))

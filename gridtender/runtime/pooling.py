"""Locks, cursors and prepared statements here outlast a transaction, so a session must be one."""

from contextlib import closing
from typing import Any

from django.db import DatabaseError, connection

from timeseries.errors import InputError

ROUNDS = 10
SHARED_SESSIONS = (
    "DATABASE_URL leads to a pooler, such as PgBouncer, that shares connections between "
    "transactions. That breaks Gridtender's locks. Set its pool_mode to session, or name "
    "PostgreSQL itself."
)


def require_own_sessions() -> None:
    """Two clients take turns. Each must always meet one process of the server, and not the same."""
    # A pooler greets its client with a process id of its own invention.
    if _server_process(connection) == connection.connection.info.backend_pid:
        return
    ours, theirs = set(), set()
    try:
        with closing(connection.copy()) as other:
            for _ in range(ROUNDS):
                # Twice in a row, or a pool that goes round two processes would keep step with us.
                ours |= {_server_process(connection), _server_process(connection)}
                theirs.add(_server_process(other))
    except DatabaseError as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"The pooler at DATABASE_URL gives no second session: {cause}") from error
    if len(ours) > 1 or len(theirs) > 1 or ours == theirs:
        raise InputError(SHARED_SESSIONS)


def _server_process(database: Any) -> int:
    with database.cursor() as cursor:
        cursor.execute("SELECT pg_backend_pid()")
        return cursor.fetchone()[0]

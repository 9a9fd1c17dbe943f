from collections.abc import Iterator
from contextlib import contextmanager

from django.db import connection
from django.db.transaction import TransactionManagementError


def lock_until_commit(name: str) -> None:
    """Wait for every other transaction that holds the lock of this name."""
    if not connection.in_atomic_block:
        raise TransactionManagementError(f"The lock on {name} needs a transaction to hold it.")
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", [name])


@contextmanager
def alone_with(name: str) -> Iterator[bool]:
    """The lock outlasts the work's many transactions, and ends with the worker if that dies."""

    def call(function: str) -> bool:
        with connection.cursor() as cursor:
            cursor.execute(f"SELECT {function}(hashtextextended(%s, 0))", [name])
            return cursor.fetchone()[0]

    is_ours = call("pg_try_advisory_lock")
    try:
        yield is_ours
    finally:
        if is_ours:
            call("pg_advisory_unlock")

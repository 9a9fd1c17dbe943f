from django.db import connection
from django.db.transaction import TransactionManagementError


def lock_until_commit(name: str) -> None:
    """Wait for every other transaction that holds the lock of this name."""
    if not connection.in_atomic_block:
        raise TransactionManagementError(f"The lock on {name} needs a transaction to hold it.")
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", [name])

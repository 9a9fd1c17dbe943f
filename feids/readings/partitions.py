"""The readings table has a partition for each UTC month, made when it is first needed."""

from collections.abc import Iterable

import numpy as np
from django.db import connection, transaction

from blockchain.locks import lock_until_commit
from feids.readings import wire

TABLE = "feids_reading"
_MISSING = "SELECT name FROM unnest(%(names)s::text[]) AS name WHERE to_regclass(name) IS NULL"
_EXISTING = f"""
    SELECT relname FROM pg_inherits JOIN pg_class ON pg_class.oid = inhrelid
    WHERE inhparent = '{TABLE}'::regclass
"""


def months_of(minutes: np.ndarray) -> np.ndarray:
    first = minutes.min() // 1440
    days = first + np.flatnonzero(np.bincount(minutes // 1440 - first))
    return np.unique(days.astype("datetime64[D]").astype("datetime64[M]"))


def existing_months() -> set[np.datetime64]:
    return _months_named(_EXISTING)


def nearly_empty_months() -> set[np.datetime64]:
    """Those whose readings fit in one page, which holds about a hundred."""
    return _months_named(f"{_EXISTING} AND pg_relation_size(inhrelid) <= 8192")


def ensure_partitions(months: Iterable[np.datetime64]) -> None:
    names = {_name(month): month for month in months}
    if not (missing := {names[name] for (name,) in wire.execute(_MISSING, {"names": [*names]})}):
        return
    with transaction.atomic(), connection.cursor() as cursor:
        lock_until_commit("reading partitions")
        for month in sorted(missing - existing_months()):
            # Attaching lets readers and writers go on; CREATE ... PARTITION OF would stop them.
            cursor.execute(
                f"CREATE TABLE {_name(month)} (LIKE {TABLE} INCLUDING CONSTRAINTS);"
                f"ALTER TABLE {TABLE} ATTACH PARTITION {_name(month)}"
                f" FOR VALUES FROM ('{month}-01 00:00Z') TO ('{month + 1}-01 00:00Z')"
            )


@transaction.atomic
def drop_partition(month: np.datetime64) -> None:
    with connection.cursor() as cursor:
        # Everything else queues behind a waiting DROP, so it gives up soon.
        cursor.execute(f"SET LOCAL lock_timeout = '2s'; DROP TABLE IF EXISTS {_name(month)}")


def _months_named(query: str) -> set[np.datetime64]:
    with connection.cursor() as cursor:
        cursor.execute(query)
        return {np.datetime64(name[-7:].replace("_", "-")) for (name,) in cursor.fetchall()}


def _name(month: np.datetime64) -> str:
    return f"{TABLE}_{str(month).replace('-', '_')}"

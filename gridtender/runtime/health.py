"""Whether PostgreSQL and Redis can be used."""

import redis
from django.conf import settings
from django.core.cache import cache
from django.db import DatabaseError, connection
from django.db.migrations.executor import MigrationExecutor

from timeseries.errors import InputError


def check_services(*, must_be_migrated: bool = False) -> None:
    try:
        with connection.cursor() as cursor:
            cursor.execute("SELECT 1")
    except DatabaseError as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"Cannot use the database that DATABASE_URL names: {cause}") from error
    try:
        cache.get("health")
    except (redis.RedisError, ValueError) as error:
        raise InputError(f"Cannot use the Redis that REDIS_URL names: {error}") from error
    if must_be_migrated:
        executor = MigrationExecutor(connection)
        if executor.migration_plan(executor.loader.graph.leaf_nodes()):
            command = "demo" if settings.IS_DEMO else "serve"
            raise InputError(
                f"The {settings.KIND} is not set up for this version yet. "
                f"Start `gridtender {command}` once."
            )

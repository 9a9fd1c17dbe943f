"""Whether PostgreSQL and Redis can be used."""

import redis
from django.core.cache import cache
from django.db import DatabaseError, connection

from timeseries.errors import InputError


def check_services() -> None:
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

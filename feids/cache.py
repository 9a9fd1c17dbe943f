import functools

from django.core.cache import cache
from limits.storage import RedisStorage
from limits.strategies import FixedWindowRateLimiter
from redis import ConnectionPool, Redis


def redis_client() -> Redis:
    """On the cache's own connections, for what the cache has no method for."""
    return cache._cache.get_client(write=True)  # type: ignore[attr-defined]


def rate_limiter() -> FixedWindowRateLimiter:
    return _limiter_on(redis_client().connection_pool, cache.make_key("limits"))


@functools.cache
def _limiter_on(pool: ConnectionPool, prefix: str) -> FixedWindowRateLimiter:
    return FixedWindowRateLimiter(RedisStorage("redis://", pool, key_prefix=prefix))

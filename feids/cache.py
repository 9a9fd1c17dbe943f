from django.core.cache import cache
from redis import Redis


def redis_client() -> Redis:
    """On the cache's own connections, for what the cache has no method for."""
    return cache._cache.get_client(write=True)  # type: ignore[attr-defined]

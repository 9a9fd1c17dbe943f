from typing import Any

from django.core.cache.backends.redis import RedisCache, RedisCacheClient


class SharedPoolRedisCache(RedisCache):
    """Under ASGI, Django builds a cache for each request, and with it a new connection pool."""

    _clients: dict[str, RedisCacheClient] = {}

    def __init__(self, server: str, params: dict[str, Any]) -> None:
        super().__init__(server, params)
        if server not in self._clients:
            timeouts: dict[str, Any] = {"socket_timeout": 5, "socket_connect_timeout": 5}
            self._clients[server] = RedisCacheClient([server], **timeouts)
        self._cache = self._clients[server]

"""How much data one token may send in a minute. Without Redis there is no limit."""

import logging
from typing import Any

from limits import RateLimitItemPerMinute
from redis import RedisError
from rest_framework.exceptions import Throttled

from feids.cache import rate_limiter
from timeseries import clock

ROWS_PER_MINUTE = 3_000_000
# So a token has 30,000 requests a minute: three times what 10,000 sites posting singly need.
ROWS_PER_REQUEST = 100
# A Redis that hangs would otherwise hold up every request until its timeout.
REST_SECONDS = 30

logger = logging.getLogger(__name__)


class RateLimit:
    def __init__(self) -> None:
        self._resting_until = 0.0

    def charge(self, token: Any, rows: int) -> None:
        # The wall clock, since this guards the machine.
        if rows <= 0 or (now := clock.real_seconds()) < self._resting_until:
            return
        minute, second = divmod(int(now), 60)
        limit = RateLimitItemPerMinute(ROWS_PER_MINUTE)
        try:
            is_within = rate_limiter().hit(limit, f"rows:{token.pk}:{minute}", cost=rows)
        except RedisError as error:
            logger.warning("Rate limits are off while Redis is away: %s", error)
            self._resting_until = now + REST_SECONDS
            return
        if not is_within:
            raise Throttled(60 - second, f"A token may send {ROWS_PER_MINUTE:,} rows a minute.")


rate_limit = RateLimit()

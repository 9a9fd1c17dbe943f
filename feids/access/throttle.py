"""Limits on guessing passwords and on asking for reset emails, counted in Redis."""

import hashlib
import ipaddress
from contextlib import suppress
from typing import NamedTuple

from django.http import HttpRequest
from limits import RateLimitItemPerMinute

from feids.cache import rate_limiter

WINDOW_MINUTES = 15


class Allowance(NamedTuple):
    subject: str
    attempts: int

    def take(self, count: int = 1) -> bool:
        """Counts first, so that attempts made side by side cannot slip past the limit."""
        key = hashlib.sha256(self.subject.casefold().encode()).hexdigest()
        limit = RateLimitItemPerMinute(self.attempts, WINDOW_MINUTES)
        return rate_limiter().hit(limit, "attempts", key, cost=count)

    def give_back(self) -> None:
        self.take(-1)


def login_allowances(request: HttpRequest, username: str) -> list[Allowance]:
    """Narrowest first: one stranger runs out long before the account's owner is shut out."""
    address = _address(request)
    return [
        Allowance(f"login {address} as {username}", 5),
        Allowance(f"login from {address}", 50),
        Allowance(f"login as {username}", 100),
    ]


def reset_allowances(request: HttpRequest, email: str) -> list[Allowance]:
    return [Allowance(f"reset from {_address(request)}", 20), Allowance(f"reset for {email}", 3)]


def _address(request: HttpRequest) -> str:
    address = request.META.get("REMOTE_ADDR", "")
    with suppress(ValueError):
        # One IPv6 subscriber has a whole /64 to choose from.
        parsed = ipaddress.IPv6Address(address)
        return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))
    return address

"""Faults that a visitor causes. The simulated gateways run in another process, and look here."""

from collections.abc import Collection, Iterable
from datetime import datetime
from enum import StrEnum

from django.core.cache import cache

from timeseries import clock


class Fault(StrEnum):
    STUCK = "stuck"  # it reports, but ignores its setpoints
    OFFLINE = "offline"  # it does neither


def cause(fault: Fault, sites: Iterable[str], until: datetime) -> None:
    seconds = max((until - clock.now()).total_seconds() / (clock.speed() or 1), 1)
    cache.set_many({_key(site): fault.value for site in sites}, seconds)


def faults_of(sites: Collection[str]) -> dict[str, Fault]:
    found = cache.get_many([_key(site) for site in sites])
    return {site: Fault(found[_key(site)]) for site in sites if _key(site) in found}


def _key(site: str) -> str:
    return f"demo-fault:{site}"

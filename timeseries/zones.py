"""Time zones, and the countries whose holidays go with them."""

from functools import cache

import pytz
import tzlocal


@cache
def country_of(zone: str) -> str:
    """By the time zone database. Blank for a zone of no one country, such as UTC or CET."""
    return next((code for code, zones in pytz.country_timezones.items() if zone in zones), "")


@cache
def has_holidays(country: str) -> bool:
    import holidays  # Late, since it takes a while and most processes never ask.

    return country in holidays.list_supported_countries()


def host_zone() -> str:
    """UTC where the machine's zone has no name."""
    try:
        return tzlocal.get_localzone_name() or "UTC"
    except LookupError:
        return "UTC"

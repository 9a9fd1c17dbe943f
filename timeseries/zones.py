"""Time zones, and the countries whose holidays go with them."""

from datetime import date, datetime
from functools import cache, lru_cache
from zoneinfo import ZoneInfo

import pytz
import tzlocal


@cache
def country_of(zone: str) -> str:
    """By the time zone database. Blank for a zone of no one country, such as UTC or CET."""
    return next((code for code, zones in pytz.country_timezones.items() if zone in zones), "")


def zone_of(country: str) -> str:
    """Blank for a country with several zones."""
    zones = pytz.country_timezones.get(country[:2], [])
    offsets = {ZoneInfo(zone).utcoffset(datetime(2030, 1, 1)) for zone in zones}  # noqa: DTZ001
    return zones[0] if len(offsets) == 1 else ""


@cache
def has_holidays(country: str) -> bool:
    """It may name a region too, as in US-CA."""
    import holidays  # Late, since it takes a while and most processes never ask.

    code, has_region, region = country.partition("-")
    regions = holidays.list_supported_countries().get(code)
    return regions is not None and (not has_region or region in regions)


@lru_cache(maxsize=256)
def holidays_of(country: str, year: int) -> frozenset[date]:
    import holidays

    code, _, region = country.partition("-")
    return frozenset(holidays.country_holidays(code, region or None, years=year) if code else ())


def is_day_off(day: date, country: str) -> bool:
    return day.weekday() >= 5 or day in holidays_of(country, day.year)


def host_zone() -> str:
    """UTC where the machine's zone has no name."""
    try:
        return tzlocal.get_localzone_name() or "UTC"
    except LookupError:
        return "UTC"

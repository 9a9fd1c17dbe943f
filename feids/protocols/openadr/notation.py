"""Times and durations as OpenADR writes them."""

from datetime import UTC, datetime, timedelta

import isodate

from timeseries.errors import InputError, quote

# Stands in for P9999Y, the protocol's "for ever", which no date could be added to.
FOREVER = timedelta(days=36_500)
LAST_YEAR = 2200


def read_duration(text: str) -> timedelta:
    """A month counts as 30 days, and a year as 365."""
    if text in ("P", "PT"):  # The 2.0b schema allows these for zero.
        return timedelta(0)
    try:
        duration = isodate.parse_duration(text)
        if isinstance(duration, isodate.Duration):
            days = min(365 * duration.years + 30 * duration.months, FOREVER.days)
            duration = timedelta(days=float(days)) + duration.tdelta
    except (ValueError, ArithmeticError):
        raise InputError(f"{quote(text)} is no duration like PT15M.") from None
    if duration < timedelta(0):
        raise InputError(f"The duration {quote(text)} is negative.")
    return min(duration, FOREVER)


def write_duration(duration: timedelta) -> str:
    minutes, seconds = divmod(round(duration.total_seconds()), 60)
    return f"PT{minutes}M{seconds}S" if seconds else f"PT{minutes}M"


def read_moment(text: str) -> datetime:
    """A time without a zone is UTC."""
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        raise InputError(f"{quote(text)} is no time like 2030-06-12T14:00:00Z.") from None
    if not 1970 <= moment.year <= LAST_YEAR:
        raise InputError(f"{quote(text)} is not between the years 1970 and {LAST_YEAR}.")
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)

"""Which month a line counts in: that of its delivery, until a person has closed that month."""

import re
from datetime import date, datetime, time
from typing import Any
from zoneinfo import ZoneInfo

from django.db.models import DateField, Func, Max, TextField, Value
from django.db.models.functions import Cast

from aggregator.models import Event
from blockchain.locks import lock_until_commit
from feids.models import Portfolio
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, Interval

MONTH = r"2[01][0-9]{2}-(0[1-9]|1[0-2])"


def lock_books(portfolio_id: int) -> None:
    """So that no line is posted to a month while it is being closed. Take it before the ledger."""
    lock_until_commit(f"books:{portfolio_id}")


def closed_through(portfolio: Portfolio) -> date | None:
    """The latest month that is closed. All before it are closed too."""
    return portfolio.closed_months.aggregate(last=Max("month"))["last"]


def is_closed(portfolio: Portfolio, month: date) -> bool:
    return portfolio.closed_months.filter(month__gte=month).exists()


def month_to_post_in(event: Event) -> date:
    """Also takes the lock that keeps that month open until the commit."""
    lock_books(event.portfolio_id)
    last = closed_through(event.portfolio)
    return max(event.month, month_after(last)) if last else event.month


def read_month(text: str) -> date:
    """A month is kept as its first day."""
    if not re.fullmatch(MONTH, text):
        raise InputError("Give the month like 2030-06.", field="month")
    return date.fromisoformat(f"{text}-01")


def today_in(portfolio: Portfolio) -> date:
    return clock.now().astimezone(portfolio.zone).date()


def present_month(portfolio: Portfolio) -> date:
    return today_in(portfolio).replace(day=1)


def month_after(month: date) -> date:
    return (month + 31 * DAY).replace(day=1)


def month_before(month: date) -> date:
    return (month - DAY).replace(day=1)


def span_of(month: date, zone: ZoneInfo) -> Interval:
    return Interval(*(datetime.combine(day, time(), zone) for day in (month, month_after(month))))


def local_month(moment: str, zone: Any) -> Cast:
    """In SQL, given the column that holds a time, and the column or value of its zone."""
    local = Func(zone, moment, function="timezone", output_field=DateField())
    return Cast(
        Func(Value("month"), local, function="date_trunc", output_field=DateField()), DateField()
    )


def month_text(month: Any) -> Func[Any]:
    """In SQL, like 2030-06."""
    return Func(month, Value("YYYY-MM"), function="to_char", output_field=TextField())

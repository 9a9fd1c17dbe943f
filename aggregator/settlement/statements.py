"""A party's lines of one month. A line counts in the month in which it was posted, so a past
month's statement never changes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time
from decimal import Decimal
from functools import cached_property
from typing import Any
from uuid import UUID

from django.db.models import Count, F, QuerySet, Sum
from django.db.models.functions import TruncMonth

from aggregator.models import Dso, SettlementLine
from feids.models import Customer
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, Interval
from timeseries.tables.writing import csv_lines

Party = Customer | Dso
# Each column of the CSV file, and the way to it from a line.
COLUMNS = {
    "line": "id",
    "posted_at": "posted_at",
    "kind": "kind",
    "event": "settlement__event",
    "event_start": "settlement__event__start",
    "site": "transaction__site__reference",
    "request": "settlement__event__reference",
    "ordered_kwh": "ordered_kwh",
    "delivered_kwh": "delivered_kwh",
    "payment": "payment",
    "availability_fee": "availability_fee",
    "penalty": "penalty",
    "amount": "amount",
    "currency": "settlement__currency",
    "is_final": "settlement__is_final",
    "ledger_entry": "entry_seq",
}


@dataclass(frozen=True)
class Statement:
    party: Party
    month: date

    @classmethod
    def of(cls, party: Party, month: str | None) -> "Statement":
        """`month` is like 2030-06; by default it is the present one."""
        if not month:
            return cls(party, clock.now().astimezone(party.portfolio.zone).date().replace(day=1))
        if not re.fullmatch(r"2[01][0-9]{2}-(0[1-9]|1[0-2])", month):
            raise InputError("Give the month like 2030-06.", field="month")
        return cls(party, date.fromisoformat(f"{month}-01"))

    @property
    def span(self) -> Interval:
        days = (self.month, (self.month + 31 * DAY).replace(day=1))
        return Interval(*(datetime.combine(day, time(), self.party.portfolio.zone) for day in days))

    @property
    def is_closed(self) -> bool:
        return self.span.end <= clock.now()

    @cached_property
    def lines(self) -> QuerySet[SettlementLine]:
        lines = self.party.lines.filter(posted_at__gte=self.span.start, posted_at__lt=self.span.end)
        return lines.select_related("settlement__event", "transaction__site")

    @property
    def totals(self) -> dict[str, Decimal]:
        """By currency, of which there is one unless the portfolio changed its own."""
        sums = self.lines.order_by().values_list("settlement__currency").annotate(sum=Sum("amount"))
        return dict(sums) or {self.party.portfolio.currency: Decimal("0.00")}

    def csv(self, site_url: str) -> Iterator[bytes]:
        hidden = "site" if isinstance(self.party, Dso) else "request"
        columns = {name: path for name, path in COLUMNS.items() if name != hidden}
        rows = (
            [*map(_cell, row), site_url + SettlementLine(pk=row[0]).get_absolute_url()]
            for row in self.lines.values_list(*columns.values())
        )
        return csv_lines([*columns, "workings"], rows)


def monthly_totals(party: Party) -> list[dict[str, Any]]:
    """Each month with lines, the latest first: `month`, `currency`, `lines`, `kwh` and `total`."""
    month = TruncMonth("posted_at", tzinfo=party.portfolio.zone)
    months = party.lines.values(month=month, currency=F("settlement__currency"))
    sums = months.annotate(lines=Count("pk"), kwh=Sum("delivered_kwh"), total=Sum("amount"))
    return [{**row, "month": row["month"].date()} for row in sums.order_by("-month")]


def _cell(value: Any) -> Any:
    return str(value) if isinstance(value, UUID) else value

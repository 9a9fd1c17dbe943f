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
from zoneinfo import ZoneInfo

from django.db.models import Count, F, Func, QuerySet, Sum, TextField, Value
from django.db.models.functions import Coalesce
from django.http import HttpRequest, HttpResponse
from django.urls import reverse

from aggregator.models import Dso, SettlementLine
from feids.models import Customer
from feids.models.roles import STAFF, Role
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, Interval
from timeseries.tables.writing import csv_lines

Party = Customer | Dso
PARTIES = (Role.CUSTOMER, Role.DSO)
READERS = (*STAFF, *PARTIES)
MONTH = r"2[01][0-9]{2}-(0[1-9]|1[0-2])"
# Each column of the CSV file, and the way to it from a line.
COLUMNS = {
    "line": "id",
    "posted_at": "posted_at",
    "kind": "kind",
    "event": "settlement__event",
    "event_start": "settlement__event__start",
    "site": "booking__site__reference",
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
DOUBTS = ("baseline_error_kwh", "remarks")


@dataclass(frozen=True)
class Statement:
    party: Party
    month: date

    @classmethod
    def of(cls, party: Party, month: str | None) -> "Statement":
        """`month` is like 2030-06; by default it is the present one."""
        if not month:
            return cls(party, clock.now().astimezone(party.portfolio.zone).date().replace(day=1))
        if not re.fullmatch(MONTH, month):
            raise InputError("Give the month like 2030-06.", field="month")
        return cls(party, date.fromisoformat(f"{month}-01"))

    @property
    def span(self) -> Interval:
        zone = self.party.portfolio.zone
        return month_around(datetime.combine(self.month, time(), zone), zone)

    @property
    def is_a_bill(self) -> bool:
        return isinstance(self.party, Dso)

    @property
    def is_closed(self) -> bool:
        return self.span.end <= clock.now()

    @cached_property
    def lines(self) -> QuerySet[SettlementLine]:
        lines = self.party.lines.filter(posted_at__gte=self.span.start, posted_at__lt=self.span.end)
        return lines.select_related("settlement__event", "booking__site")

    @property
    def totals(self) -> dict[str, Decimal]:
        """By currency, of which there is one unless the portfolio changed its own."""
        sums = self.lines.order_by().values_list("settlement__currency").annotate(sum=Sum("amount"))
        return dict(sums) or {self.party.portfolio.currency: Decimal("0.00")}

    def download(self, request: HttpRequest) -> HttpResponse:
        name = f"statement-{self.party._meta.model_name}-{self.party.pk}-{self.month:%Y-%m}.csv"
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return HttpResponse(self._csv(request), "text/csv; charset=utf-8", headers=headers)

    def _csv(self, request: HttpRequest) -> Iterator[bytes]:
        hidden = "site" if self.is_a_bill else "request"
        columns = {name: path for name, path in COLUMNS.items() if name != hidden}
        rows = (
            [
                *map(_cell, row),
                request.build_absolute_uri(reverse("statement-line", args=[row[0]])),
                error_kwh,
                " ".join(remarks),
            ]
            for *row, error_kwh, remarks in self.lines.values_list(*columns.values(), *DOUBTS)
        )
        return csv_lines([*columns, "workings", *DOUBTS], rows)


def month_around(moment: datetime, zone: ZoneInfo) -> Interval:
    first = moment.astimezone(zone).date().replace(day=1)
    days = (first, (first + 31 * DAY).replace(day=1))
    return Interval(*(datetime.combine(day, time(), zone) for day in days))


def monthly_totals(lines: QuerySet[SettlementLine]) -> QuerySet[Any]:
    """One row for each party, month and currency: the statements that these lines make up."""
    statements = lines.exclude(customer=None, dso=None).values(
        "customer",
        "dso",
        party=Coalesce("customer__name", "dso__name"),
        month=local_month(),
        currency=F("settlement__currency"),
    )
    sums = statements.annotate(lines=Count("pk"), kwh=Sum("delivered_kwh"), total=Sum("amount"))
    return sums.order_by("-month", "dso", "party", "customer")


def local_month() -> Func[Any]:
    """A line's month in its portfolio's time zone."""
    return month_of("posted_at", "settlement__event__portfolio__timezone")


def month_of(moment: str, zone: str) -> Func[Any]:
    """The local month, like 2030-06, given the columns that hold a time and its zone."""
    local = Func(zone, moment, function="timezone")
    return Func(local, Value("YYYY-MM"), function="to_char", output_field=TextField())


def statement_url(customer_id: int | None, dso_id: int | None, month: str) -> str:
    route = "customer-statement" if customer_id else "dso-statement"
    return reverse(route, args=[customer_id or dso_id], query={"month": month})


def _cell(value: Any) -> Any:
    return str(value) if isinstance(value, UUID) else value

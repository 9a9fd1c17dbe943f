"""A party's lines of one month. Once the month is closed, they never change."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any
from uuid import UUID

from django.db.models import Count, F, QuerySet, Sum
from django.db.models.functions import Coalesce
from django.http import HttpRequest, HttpResponse
from django.urls import reverse

from aggregator.models import Dso, SettlementLine
from aggregator.settlement import periods
from feids.models import Customer
from feids.models.roles import STAFF, Role
from timeseries.tables.writing import csv_lines

Party = Customer | Dso
PARTIES = (Role.CUSTOMER, Role.DSO)
READERS = (*STAFF, *PARTIES)
DELIVERY_MONTH = periods.local_month(
    "settlement__event__start", "settlement__event__portfolio__timezone"
)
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
# These follow the link to the workings.
LATER_COLUMNS = ("baseline_error_kwh", "remarks", "award_offset", "event_month")


@dataclass(frozen=True)
class Statement:
    party: Party
    month: date

    @classmethod
    def of(cls, party: Party, month: str | None) -> "Statement":
        """`month` is like 2030-06; by default it is the present one."""
        first = periods.read_month(month) if month else periods.present_month(party.portfolio)
        return cls(party, first)

    @property
    def is_a_bill(self) -> bool:
        return isinstance(self.party, Dso)

    @property
    def has_ended(self) -> bool:
        return self.month < periods.present_month(self.party.portfolio)

    @cached_property
    def is_closed(self) -> bool:
        return periods.is_closed(self.party.portfolio, self.month)

    @cached_property
    def lines(self) -> QuerySet[SettlementLine]:
        related = ("settlement__event__portfolio", "booking__site", "awarded_in")
        return self.party.lines.filter(month=self.month).select_related(*related)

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
        lines = self.lines.annotate(event_month=periods.month_text(DELIVERY_MONTH))
        rows = (
            [
                *map(_cell, row),
                request.build_absolute_uri(reverse("statement-line", args=[row[0]])),
                error_kwh,
                " ".join(remarks),
                offset,
                event_month,
            ]
            for *row, error_kwh, remarks, offset, event_month in lines.values_list(
                *columns.values(), *LATER_COLUMNS
            )
        )
        return csv_lines([*columns, "workings", *LATER_COLUMNS], rows)


def monthly_totals(lines: QuerySet[SettlementLine]) -> QuerySet[Any]:
    """One row for each party, month and currency: the statements that these lines make up."""
    statements = lines.exclude(customer=None, dso=None).values(
        "customer",
        "dso",
        party=Coalesce("customer__name", "dso__name"),
        period=periods.month_text("month"),
        currency=F("settlement__currency"),
    )
    sums = statements.annotate(lines=Count("pk"), kwh=Sum("delivered_kwh"), total=Sum("amount"))
    return sums.order_by("-period", "dso", "party", "customer")


def statement_url(customer_id: int | None, dso_id: int | None, month: str) -> str:
    route = "customer-statement" if customer_id else "dso-statement"
    return reverse(route, args=[customer_id or dso_id], query={"month": month})


def _cell(value: Any) -> Any:
    return str(value) if isinstance(value, UUID) else value

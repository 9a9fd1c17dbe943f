"""Revenue, statements, the ledger and documents side by side. Each is summed from its own table."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from datetime import date
from decimal import Decimal
from typing import Any

from django.db.models import DecimalField, OuterRef, Q, Subquery, Sum, Value
from django.db.models.fields.json import KT
from django.db.models.functions import Cast, Coalesce

from aggregator.billing.balances import lines_of, undocumented
from aggregator.models import Settlement, SettlementLine
from aggregator.settlement.payments import ZERO
from aggregator.settlement.periods import local_month, span_of
from blockchain.models import Entry
from feids.models import Portfolio

SIDES = ("dso", "customer")
# The ledger's entries that move money, and the side that each is on.
MONEY_ENTRIES = {
    **dict.fromkeys(("event.settled", "event.adjusted"), "dso"),
    **dict.fromkeys(("transaction.settled", "transaction.adjusted"), "customer"),
}
# A side, a currency, a month, the figure's name and an amount.
Item = tuple[str, str, date, str, Decimal]


@dataclass
class Figures:
    by_delivery: Decimal = ZERO  # as the revenue report has it
    posted_later: Decimal = ZERO
    from_earlier: Decimal = ZERO
    sales: Decimal = ZERO
    statements: Decimal = ZERO
    ledger: Decimal = ZERO
    documents: Decimal = ZERO
    undocumented: Decimal = ZERO

    def __add__(self, other: "Figures") -> "Figures":
        return Figures(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    @property
    def agrees(self) -> bool:
        posted = self.by_delivery - self.posted_later + self.from_earlier
        return (
            posted == self.statements + self.sales == self.ledger
            and self.statements == self.documents + self.undocumented
        )


@dataclass
class Sheet:
    """What the buyers owe, or what customers are owed, in one currency."""

    side: str
    currency: str
    months: dict[date, Figures] = field(default_factory=lambda: defaultdict(Figures))

    @property
    def rows(self) -> list[tuple[date, Figures]]:
        return sorted(self.months.items())

    @property
    def total(self) -> Figures:
        return sum(self.months.values(), Figures())

    @property
    def agrees(self) -> bool:
        return all(figures.agrees for figures in self.months.values())


def reconcile(portfolio: Portfolio, year: int) -> list[Sheet]:
    sheets: dict[tuple[str, str], Sheet] = {}
    for source in (_settlements, _lines, _ledger, _documents):
        for side, currency, month, name, amount in source(portfolio, year):
            if month.year == year:
                figures = sheets.setdefault((side, currency), Sheet(side, currency)).months[month]
                setattr(figures, name, getattr(figures, name) + amount)
    return sorted(sheets.values(), key=lambda sheet: (sheet.currency, SIDES.index(sheet.side)))


def _settlements(portfolio: Portfolio, year: int) -> Iterator[Item]:
    settlements = Settlement.objects.filter(event__portfolio=portfolio)
    months = settlements.values_list(
        "currency", local_month("event__start", Value(portfolio.timezone))
    )
    for currency, month, revenue, paid in months.annotate(Sum("revenue"), Sum("customer_payments")):
        yield "dso", currency, month, "by_delivery", revenue
        yield "customer", currency, month, "by_delivery", paid


def _lines(portfolio: Portfolio, year: int) -> Iterator[Item]:
    lines = lines_of(portfolio).filter(month__gte=date(year, 1, 1))
    delivered = local_month("settlement__event__start", Value(portfolio.timezone))
    is_of = {"dso": Q(dso__isnull=False), "customer": Q(customer__isnull=False)}
    sums = lines.values("settlement__currency", "month", delivered=delivered).annotate(
        of_dso=Sum("amount", filter=is_of["dso"], default=ZERO),
        of_customer=Sum("amount", filter=is_of["customer"], default=ZERO),
        of_market=Sum("amount", filter=Q(dso=None, customer=None), default=ZERO),
    )
    for row in sums:
        currency, month = row["settlement__currency"], row["month"]
        for side, name, amount in (
            ("dso", "statements", row["of_dso"]),
            ("dso", "sales", row["of_market"]),
            ("customer", "statements", row["of_customer"]),
        ):
            yield side, currency, month, name, amount
            if row["delivered"] != month:
                yield side, currency, row["delivered"], "posted_later", amount
                yield side, currency, month, "from_earlier", amount
    for side in SIDES:
        waiting = undocumented(lines.filter(month__year=year), side)
        by_month = waiting.values_list("settlement__currency", "month").annotate(Sum("amount"))
        yield from (
            (side, currency, month, "undocumented", sum_) for currency, month, sum_ in by_month
        )


def _ledger(portfolio: Portfolio, year: int) -> Iterator[Item]:
    """An entry counts in its line's month; and if it has no line, when it was recorded."""
    line = SettlementLine.objects.filter(entry_seq=OuterRef("seq")).order_by().values("month")[:1]
    entries = Entry.objects.filter(
        subjects__contains=[portfolio.subject],
        kind__in=MONEY_ENTRIES,
        recorded_at__gte=span_of(date(year, 1, 1), portfolio.zone).start,
    )
    month = Coalesce(Subquery(line), local_month("recorded_at", Value(portfolio.timezone)))
    amount: Any = Cast(KT("payload__amount"), DecimalField(max_digits=14, decimal_places=2))
    sums = entries.order_by().values("kind", currency=KT("payload__currency"), month=month)
    for row in sums.annotate(amount=Sum(amount)):
        yield MONEY_ENTRIES[row["kind"]], row["currency"], row["month"], "ledger", row["amount"]


def _documents(portfolio: Portfolio, year: int) -> Iterator[Item]:
    documents = portfolio.documents.filter(month__year=year).order_by()
    for dso, currency, month, net in documents.values_list("dso", "currency", "month").annotate(
        Sum("net")
    ):
        yield "dso" if dso else "customer", currency, month, "documents", net

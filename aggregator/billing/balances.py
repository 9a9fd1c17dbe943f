"""Each party's total for a month, and whether a document can be issued for it."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any

from django.db.models import Exists, OuterRef, QuerySet, Sum

from aggregator.billing.details import details_of
from aggregator.billing.models import Document
from aggregator.models import Dso, SettlementLine
from aggregator.settlement.statements import Party
from feids.models import Portfolio


@dataclass(frozen=True)
class Balance:
    party: Party
    currency: str
    amount: Decimal

    @property
    def is_erased(self) -> bool:
        return bool(getattr(self.party, "erased_at", None))

    @cached_property
    def details(self) -> Any:
        return details_of(self.party)

    @cached_property
    def missing(self) -> list[str]:
        return self.details.missing

    @property
    def is_ready(self) -> bool:
        return not (self.is_erased or self.missing)


def lines_of(portfolio: Portfolio) -> QuerySet[SettlementLine]:
    return SettlementLine.objects.filter(settlement__event__portfolio=portfolio).order_by()


def undocumented(lines: QuerySet[SettlementLine], side: str) -> QuerySet[SettlementLine]:
    """Those of customers, or of DSOs, for whose month no document has been issued."""
    issued = Document.objects.filter(
        **{side: OuterRef(side)}, month=OuterRef("month"), currency=OuterRef("settlement__currency")
    )
    return lines.filter(~Exists(issued), **{f"{side}__isnull": False})


def awaiting_documents(portfolio: Portfolio, month: date) -> list[Balance]:
    """DSOs first, and then customers by their reference."""
    lines, balances = lines_of(portfolio).filter(month=month), []
    parties: dict[str, QuerySet[Any]] = {
        "dso": Dso.objects.filter(portfolio=portfolio),
        "customer": portfolio.customers.all(),
    }
    for side, rows in parties.items():
        sums: dict[int, dict[str, Decimal]] = {}
        by_party = undocumented(lines, side).values_list(side, "settlement__currency")
        for key, currency, amount in by_party.annotate(Sum("amount")):
            sums.setdefault(key, {})[currency] = amount
        for party in rows.filter(pk__among=sums).select_related("billing") if sums else ():
            balances += [Balance(party, *each) for each in sorted(sums[party.pk].items())]
    return balances


def waiting_months(portfolio: Portfolio) -> list[date]:
    """Closed ones that still lack a document. None, if the aggregator bills in another system."""
    if details_of(portfolio).missing:
        return []
    by_person = portfolio.closed_months.exclude(entry_seq=None).values("month")
    lines = lines_of(portfolio).filter(month__in=by_person, customer__erased_at=None)
    of_dsos, of_customers = (
        undocumented(lines, side).values_list("month", flat=True) for side in ("dso", "customer")
    )
    return sorted(of_dsos.union(of_customers))

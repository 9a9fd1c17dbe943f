"""Double entries for the accounts system: documents, market sales and payments, by their date."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import chain
from typing import Any

from django.db.models import Q, Sum

from aggregator.billing.balances import lines_of
from aggregator.billing.details import details_of
from aggregator.billing.models import Document, OwnDetails, Transfer
from feids.models import Portfolio

COLUMNS = (
    *("entry", "date", "month", "account", "debit", "credit", "currency"),
    *("party", "description", "vat", "vat_percent"),
)
Days = tuple[date, date]


@dataclass(frozen=True)
class Posting:
    """`legs` are accounts with amounts that add up to zero. A debit is positive."""

    entry: str
    day: date
    currency: str
    party: str
    description: str
    legs: list[tuple[str, Decimal]]
    month: date | None = None
    vat: str = ""
    vat_percent: Decimal | None = None


def journal_rows(portfolio: Portfolio, first: date, last: date) -> Iterator[list[Any]]:
    """Under `COLUMNS`. Both days are included."""
    own, days = details_of(portfolio), (first, last)
    postings = chain(_issued(own, days), _sales(own, days), _paid(own, days), _runs(own, days))
    for each in sorted(postings, key=lambda posting: posting.day):
        for account, amount in each.legs:
            if amount:
                yield [
                    *(each.entry, each.day, each.month and f"{each.month:%Y-%m}", account),
                    *((amount, None) if amount > 0 else (None, -amount)),
                    *(each.currency, each.party, each.description, each.vat, each.vat_percent),
                ]


def _documents(own: OwnDetails, **only: Any) -> Iterator[tuple[Document, str]]:
    documents = own.portfolio.documents.filter(**only).select_related("customer", "dso")
    for each in documents.order_by("pk"):
        yield each, each.customer.reference if each.customer else each.party.name


def _issued(own: OwnDetails, days: Days) -> Iterator[Posting]:
    for each, party in _documents(own, issued_on__range=days):
        if each.dso_id:
            accounts, sign = (
                (own.receivables_account, own.revenue_account, own.output_vat_account),
                1,
            )
        else:
            accounts, sign = (own.payables_account, own.costs_account, own.input_vat_account), -1
        amounts = (sign * each.gross, -sign * each.net, -sign * each.vat_amount)
        legs, what = [*zip(accounts, amounts, strict=True)], each.get_kind_display()
        taxed = (each.month, each.vat, each.vat_percent)
        yield Posting(each.number, each.issued_on, each.currency, party, what, legs, *taxed)


def _sales(own: OwnDetails, days: Days) -> Iterator[Posting]:
    """They are on no document of ours, and count on the day on which their month was closed."""
    portfolio = own.portfolio
    closings = portfolio.closed_months.exclude(entry_seq=None)
    closed_on = {each.month: each.closed_at.astimezone(portfolio.zone).date() for each in closings}
    months = [month for month, day in closed_on.items() if days[0] <= day <= days[1]]
    sales = lines_of(portfolio).filter(month__in=months, customer=None, dso=None)
    for month, currency, amount in sales.values_list("month", "settlement__currency").annotate(
        Sum("amount")
    ):
        legs = [(own.receivables_account, amount), (own.revenue_account, -amount)]
        entry = f"SALES-{portfolio.pk}-{month:%Y-%m}-{currency}"
        yield Posting(entry, closed_on[month], currency, "", "Market sales", legs, month)


def _paid(own: OwnDetails, days: Days) -> Iterator[Posting]:
    for each, party in _documents(own, paid_on__range=days, transfer=None):
        assert each.paid_on
        account = own.receivables_account if each.dso_id else own.payables_account
        received = each.gross if each.dso_id else -each.gross
        legs = [(own.bank_account, received), (account, -received)]
        what = f"Payment of {each.number}"
        yield Posting(f"{each.number}-PAID", each.paid_on, each.currency, party, what, legs)


def _runs(own: OwnDetails, days: Days) -> Iterator[Posting]:
    in_days = Q(run__paid_on__range=days) | Q(returned_on__range=days)
    transfers = Transfer.objects.filter(in_days, run__portfolio=own.portfolio)
    for each in transfers.select_related("run", "customer"):
        for day, entry, what, paid in (
            (each.run.paid_on, str(each), "Payment of", each.amount),
            (each.returned_on, f"{each}-RETURNED", "Returned payment of", -each.amount),
        ):
            if day and days[0] <= day <= days[1]:
                legs = [(own.payables_account, paid), (own.bank_account, -paid)]
                party, text = each.customer.reference, f"{what} {each.remittance}"
                yield Posting(entry, day, each.run.currency, party, text, legs)

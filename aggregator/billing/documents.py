"""Issuing numbered documents, and correcting one by a credit note and a new one."""

import secrets
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

from django.db import transaction
from django.db.models import Count, Max, Q, Sum
from django.utils.translation import gettext as _

from aggregator.billing.balances import Balance, awaiting_documents, lines_of
from aggregator.billing.details import details_of
from aggregator.billing.models import Document, OwnDetails, Paper
from aggregator.billing.tasks import print_documents
from aggregator.models import Dso, SettlementLine
from aggregator.settlement.payments import CENT
from aggregator.settlement.periods import lock_books, today_in
from blockchain import ledger
from blockchain.format import digest
from feids.background import nudge
from feids.models import Portfolio
from timeseries.errors import ConflictError
from timeseries.intervals import DAY

Kind = Document.Kind
SERIES = {
    Kind.INVOICE.value: "INV",
    Kind.CREDIT_NOTE.value: "CN",
    Kind.SELF_BILLED.value: "SB",
    Kind.SELF_BILLED_CREDIT.value: "SC",
}
MAX_REASON_CHARACTERS = 300
# A customer's id, a DSO's id, and a currency.
Key = tuple[int | None, int | None, str]


@dataclass(frozen=True)
class Draft:
    document: Document
    content: dict[str, Any]


@transaction.atomic
def issue_waiting(portfolio: Portfolio, month: date) -> int:
    """For the parties whose details have been completed since the month was closed."""
    lock_books(portfolio.pk)
    if not portfolio.closed_months.filter(month=month).exclude(entry_seq=None).exists():
        raise ConflictError(_("Documents are issued only for a month that a person has closed."))
    drafts = drafts_for(portfolio, month, awaiting_documents(portfolio, month))
    issue(portfolio, drafts)
    return len(drafts)


@transaction.atomic
def correct_document(document_id: int, reason: str) -> Document:
    """Cancel it in full, and issue it anew with the parties' present details."""
    lock_books(Document.objects.values_list("portfolio", flat=True).get(pk=document_id))
    old = Document.objects.get(pk=document_id)
    if old.cancels_id or hasattr(old, "cancelled_by"):
        raise ConflictError(_("Only the latest document of a month can be corrected."))
    balance, own = Balance(old.party, old.currency, old.net), details_of(old.portfolio)
    if balance.is_erased:
        raise ConflictError(_("This customer has been erased."))
    if missing := [*own.missing, *balance.missing]:
        raise ConflictError(_("The billing details lack: %s.") % ", ".join(missing))
    credit = _cancellation(old, own, reason)
    new = _draft(own, old.month, balance, old.paper.content["rows"])
    new.content["replaces"] = old.number
    if old.state == Document.State.OPEN:
        old.is_offset = credit.document.is_offset = True
        old.save(update_fields=["is_offset"])
    elif new.document.gross == old.gross:
        new.document.is_offset = credit.document.is_offset = True
    issue(old.portfolio, [credit, new])
    return new.document


def drafts_for(portfolio: Portfolio, month: date, balances: Sequence[Balance]) -> list[Draft]:
    own = details_of(portfolio)
    if own.missing or not (ready := [each for each in balances if each.is_ready]):
        return []
    rows = _rows(portfolio, month)
    return [_draft(own, month, each, rows[_key(each)]) for each in ready]


def issue(portfolio: Portfolio, drafts: Sequence[Draft]) -> None:
    """Hold the lock on the books: numbers then follow on without a gap, as all is one commit."""
    if not drafts:
        return
    year = drafts[0].document.issued_on.year
    this_year = portfolio.documents.filter(issued_on__year=year).order_by()
    serials = dict(this_year.values_list("kind").annotate(Max("serial")))
    for draft in drafts:
        each = draft.document
        each.serial = serials[each.kind] = serials.get(each.kind, 0) + 1
        each.number = f"{SERIES[each.kind]}-{portfolio.pk}-{year}-{each.serial:05}"
        # The salt keeps anyone from guessing an erased address back from its digest.
        draft.content.update(_figures(each), version=1, salt=secrets.token_hex(16))
    records = [
        document_record(
            draft.document,
            "document.issued",
            **{name: draft.content[name] for name in ("kind", "month", "net", "gross", "currency")},
            cancels=draft.content.get("cancels"),
            content=digest(draft.content),
        )
        for draft in drafts
    ]
    for draft, seq in zip(drafts, ledger.append(*records), strict=True):
        draft.document.entry_seq = seq
    Document.objects.bulk_create([draft.document for draft in drafts], batch_size=2000)
    papers = [Paper(document=draft.document, content=draft.content) for draft in drafts]
    Paper.objects.bulk_create(papers, batch_size=2000)
    nudge(print_documents, portfolio.pk)


def document_record(document: Document, step: str, /, **facts: Any) -> ledger.Record:
    subjects = [document.portfolio.subject, document.party.subject]
    return ledger.Record(step, subjects, {"number": document.number, **facts})


def _draft(own: OwnDetails, month: date, balance: Balance, rows: list[dict[str, Any]]) -> Draft:
    party, details = balance.party, balance.details
    vat_amount = balance.amount * (details.vat_percent or 0) / 100
    document = _dated(own, details.payment_days, **{str(party._meta.model_name): party})
    document.month, document.currency, document.net = month, balance.currency, balance.amount
    document.vat, document.vat_percent = details.vat, details.vat_percent
    document.vat_amount = vat_amount.quantize(CENT, ROUND_HALF_UP) + 0
    _total(document, is_credit=document.net < 0)
    if isinstance(party, Dso):
        content = {"supplier": _named(own), "buyer": _named(details)}
        content["pay_to"] = {"holder": own.account_holder, "iban": own.iban, "bic": own.bic}
    else:
        content = {"supplier": _named(details), "buyer": _named(own)}
        content["self_billing"] = {
            "agreed_on": details.self_billing_agreed_on.isoformat(),
            "minimum_payment": f"{own.minimum_payment:.2f}",
        }
    return Draft(document, {**content, "rows": rows})


def _cancellation(old: Document, own: OwnDetails, reason: str) -> Draft:
    document = _dated(own, (old.due_on - old.issued_on).days, customer=old.customer, dso=old.dso)
    document.month, document.currency, document.cancels = old.month, old.currency, old
    document.vat, document.vat_percent = old.vat, old.vat_percent
    document.net, document.vat_amount = 0 - old.net, 0 - old.vat_amount
    _total(document, is_credit=old.net >= 0)
    content = old.paper.content
    content = {name: content[name] for name in content if name != "replaces"}
    content["rows"] = [
        row | {name: f"{0 - Decimal(row[name]):f}" for name in ("kwh", "energy", "amount")}
        for row in content["rows"]
    ]
    return Draft(document, content | {"cancels": old.number, "reason": reason})


def _dated(own: OwnDetails, payment_days: int, **party: Any) -> Document:
    today = today_in(own.portfolio)
    return Document(
        portfolio=own.portfolio,
        issued_on=today,
        due_on=today + payment_days * DAY,
        kept_until=date(today.year + own.retention_years, 12, 31),
        **party,
    )


def _total(document: Document, *, is_credit: bool) -> None:
    document.gross = document.net + document.vat_amount
    document.is_offset = not document.gross
    if document.dso_id:
        document.kind = Kind.CREDIT_NOTE if is_credit else Kind.INVOICE
    else:
        document.kind = Kind.SELF_BILLED_CREDIT if is_credit else Kind.SELF_BILLED


def _named(details: Any) -> dict[str, str]:
    names = ("name", "street", "postcode", "town", "country", "tax_id")
    return {name: getattr(details, name) for name in names}


def _figures(document: Document) -> dict[str, Any]:
    days, amounts = ("issued_on", "due_on", "kept_until"), ("net", "vat_amount", "gross")
    return {
        **{name: str(getattr(document, name)) for name in ("number", "kind", "currency", "vat")},
        **{name: getattr(document, name).isoformat() for name in days},
        **{name: f"{getattr(document, name):.2f}" for name in amounts},
        "vat_percent": None if document.vat_percent is None else f"{document.vat_percent:.2f}",
        "month": f"{document.month:%Y-%m}",
        "is_offset": document.is_offset,
    }


def _key(balance: Balance) -> Key:
    if isinstance(balance.party, Dso):
        return None, balance.party.pk, balance.currency
    return balance.party.pk, None, balance.currency


def _rows(portfolio: Portfolio, month: date) -> dict[Key, list[dict[str, Any]]]:
    """One for each event and site. An adjustment names its month, and that month's document."""
    lines = lines_of(portfolio).filter(month=month)
    is_award = Q(kind=SettlementLine.Kind.DISPUTE)
    sums = lines.values_list(
        *("customer", "dso", "settlement__currency", "settlement__event__start"),
        *("settlement__event__reference", "booking__site__reference", "settlement"),
    ).annotate(
        kwh=Sum("delivered_kwh"),
        energy=Sum("payment", filter=~is_award, default=0),
        total=Sum("amount"),
        awards=Count("pk", filter=is_award),
    )
    rows: dict[Key, list[dict[str, Any]]] = defaultdict(list)
    adjustments = []
    for customer, dso, currency, start, request, site, _id, *figures in sums.order_by(
        "settlement__event__start", "booking__site__reference", "settlement"
    ):
        local, (kwh, energy, amount, awards) = start.astimezone(portfolio.zone), figures
        row = {
            "start": f"{local:%Y-%m-%d %H:%M %Z}",
            "about": site or request,
            "kwh": f"{kwh:f}",
            "energy": f"{energy:f}",
            "amount": f"{amount:f}",
            "has_award": bool(awards),
        }
        rows[customer, dso, currency].append(row)
        if (delivered := local.date().replace(day=1)) < month:
            adjustments.append((row, (customer, dso, currency, delivered)))
    earlier = portfolio.documents.filter(month__in={key[-1] for _row, key in adjustments})
    numbers = {
        tuple(key): number
        for *key, number in earlier.filter(cancels=None, cancelled_by=None).values_list(
            "customer", "dso", "currency", "month", "number"
        )
    }
    for row, key in adjustments:
        row["adjusts"] = {"month": f"{key[-1]:%Y-%m}", "number": numbers.get(key)}
    return rows

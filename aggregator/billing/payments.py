"""Paying customers what their documents come to, and recording what has been paid."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from enum import StrEnum
from textwrap import shorten
from typing import Any

from django.db import transaction
from django.db.models import OuterRef, Subquery
from django.utils.translation import gettext as _

from aggregator.billing.details import details_of
from aggregator.billing.documents import document_record
from aggregator.billing.identifiers import is_in_sepa
from aggregator.billing.models import Document, Payee, PaymentRun, Transfer
from aggregator.billing.models.document import UNPAID
from aggregator.settlement.periods import lock_books, today_in
from blockchain import ledger
from feids.models import Customer, Portfolio
from timeseries.errors import ConflictError, InputError
from timeseries.intervals import DAY

State = PaymentRun.State
FURTHEST_AHEAD = 365 * DAY


class Outlook(StrEnum):
    PAYABLE = "payable"
    CARRIED_OVER = "carried_over"
    NO_ACCOUNT = "no_account"


@dataclass(frozen=True)
class Due:
    """A customer's unpaid documents in one currency, credit notes and all."""

    customer: Customer
    currency: str
    documents: Sequence[Document]
    minimum: Decimal

    @property
    def amount(self) -> Decimal:
        return sum((document.gross for document in self.documents), Decimal(0))

    @property
    def outlook(self) -> Outlook:
        # One who has left will earn no more, and so gets even the last cent.
        if self.amount <= 0 or (self.amount < self.minimum and not self.customer.retired_at):
            return Outlook.CARRIED_OVER
        return Outlook.PAYABLE if details_of(self.customer).iban else Outlook.NO_ACCOUNT


def dues_of(portfolio: Portfolio) -> list[Due]:
    unpaid: dict[tuple[Any, str], list[Document]] = defaultdict(list)
    for document in portfolio.documents.filter(UNPAID, dso=None).order_by("pk"):
        unpaid[document.customer_id, document.currency].append(document)
    customers = portfolio.customers.filter(pk__among={key for key, _currency in unpaid})
    by_id, minimum = (
        customers.select_related("billing").in_bulk(),
        details_of(portfolio).minimum_payment,
    )
    return [Due(by_id[key], currency, each, minimum) for (key, currency), each in unpaid.items()]


@transaction.atomic
def start_runs(portfolio: Portfolio, pay_on: date, user_id: int) -> list[PaymentRun]:
    """One for each currency. Accounts outside SEPA get their own, which has no SEPA file."""
    lock_books(portfolio.pk)
    if not today_in(portfolio) <= pay_on <= today_in(portfolio) + FURTHEST_AHEAD:
        raise InputError(_("Give a day from today to a year ahead."), field="pay_on")
    if missing := details_of(portfolio).missing:
        raise ConflictError(_("Your own billing details lack: %s.") % ", ".join(missing))
    groups: dict[tuple[str, bool], list[Due]] = defaultdict(list)
    from_sepa = is_in_sepa(details_of(portfolio).iban)
    for due in dues_of(portfolio):
        if due.outlook is Outlook.PAYABLE:
            is_sepa = from_sepa and due.currency == "EUR" and is_in_sepa(due.customer.billing.iban)
            groups[due.currency, is_sepa].append(due)
    if not groups:
        raise ConflictError(_("Nobody can be paid now."))
    runs = [_start_run(portfolio, pay_on, *key, dues) for key, dues in groups.items()]
    ledger.append(*(_record(run, "payment-run.made", user_id) for run in runs))
    return runs


def _start_run(
    portfolio: Portfolio, pay_on: date, currency: str, is_sepa: bool, dues: Sequence[Due]
) -> PaymentRun:
    run = portfolio.payment_runs.create(
        pay_on=pay_on, currency=currency, is_sepa=is_sepa, total=sum(due.amount for due in dues)
    )
    transfers = [
        Transfer(
            run=run,
            customer=due.customer,
            amount=due.amount,
            remittance=shorten(
                " ".join(each.number for each in reversed(due.documents)),
                140,
                placeholder=" ...",
                break_on_hyphens=False,
            ),
        )
        for due in dues
    ]
    Transfer.objects.bulk_create(transfers, batch_size=2000)
    payees = []
    for due, transfer in zip(dues, transfers, strict=True):
        account = due.customer.billing
        holder = account.account_holder or account.name
        payees.append(
            Payee(transfer=transfer, account_holder=holder, iban=account.iban, bic=account.bic)
        )
    Payee.objects.bulk_create(payees, batch_size=2000)
    own_transfer = run.transfers.filter(customer=OuterRef("customer")).values("pk")
    covered = Document.objects.filter(pk__among=[d.pk for due in dues for d in due.documents])
    covered.update(transfer=Subquery(own_transfer))
    return run


@transaction.atomic
def mark_run_paid(run: PaymentRun, paid_on: date, user_id: int) -> None:
    _lock_waiting(run)
    _check_day(run.portfolio, paid_on, run.made_at.astimezone(run.portfolio.zone).date())
    run.state, run.paid_on = State.PAID, paid_on
    run.save()
    Document.objects.filter(transfer__run=run).update(paid_on=paid_on)
    ledger.append(_record(run, "payment-run.paid", user_id, paidOn=paid_on.isoformat()))


@transaction.atomic
def cancel_run(run: PaymentRun, user_id: int) -> None:
    """Its documents go into the next one."""
    _lock_waiting(run)
    run.state = State.CANCELLED
    run.save()
    Document.objects.filter(transfer__run=run).update(transfer=None)
    Payee.objects.filter(transfer__run=run).delete()
    ledger.append(_record(run, "payment-run.cancelled", user_id))


@transaction.atomic
def mark_returned(transfer: Transfer, user_id: int) -> None:
    """The bank sent it back, so its documents are open again."""
    lock_books(transfer.run.portfolio_id)
    transfer = Transfer.objects.select_related("run__portfolio").get(pk=transfer.pk)
    if transfer.run.state != State.PAID or transfer.returned_on:
        raise ConflictError(_("Only a transfer that was paid can come back, and only once."))
    transfer.returned_on = today_in(transfer.run.portfolio)
    transfer.save()
    transfer.documents.update(transfer=None, paid_on=None)
    facts = {"transfer": str(transfer), "amount": f"{transfer.amount:.2f}"}
    ledger.append(_record(transfer.run, "payment-run.returned", user_id, **facts))


@transaction.atomic
def mark_paid(document: Document, paid_on: date | None, user_id: int) -> None:
    """For one that is paid outside a run, as a DSO's is. None takes a mistaken mark back."""
    lock_books(document.portfolio_id)
    document.refresh_from_db()
    if paid_on and document.state != Document.State.OPEN:
        raise ConflictError(_("This document is not open."))
    if not paid_on and (document.transfer_id or not document.paid_on):
        raise ConflictError(_("This document was not marked paid by itself."))
    if paid_on:
        _check_day(document.portfolio, paid_on, document.issued_on)
    document.paid_on = paid_on
    document.save(update_fields=["paid_on"])
    step, day = ("document.paid", paid_on.isoformat()) if paid_on else ("document.unpaid", None)
    ledger.append(document_record(document, step, paidOn=day, operatorID=user_id))


def _lock_waiting(run: PaymentRun) -> None:
    lock_books(run.portfolio_id)
    run.refresh_from_db()
    if run.state != State.WAITING:
        raise ConflictError(_("This run has been paid or cancelled already."))


def _check_day(portfolio: Portfolio, day: date, earliest: date) -> None:
    if not earliest <= day <= today_in(portfolio):
        raise InputError(_("Give a day from %s to today.") % earliest, field="paid_on")


def _record(run: PaymentRun, step: str, user_id: int, **facts: str) -> ledger.Record:
    about = {"runID": run.pk, "total": f"{run.total:.2f}", "currency": run.currency}
    return ledger.Record(step, [run.portfolio.subject], {**about, "operatorID": user_id, **facts})

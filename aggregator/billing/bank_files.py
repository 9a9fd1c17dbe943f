"""A payment run for the bank. Each download has the same id, so a bank can spot a repeat."""

import re
from collections.abc import Iterator

from django.db.models import QuerySet
from django.utils.translation import gettext as _
from lxml import etree
from sepaxml import SepaTransfer
from text_unidecode import unidecode

from aggregator.billing.details import details_of
from aggregator.billing.models import PaymentRun, Transfer
from timeseries.errors import ConflictError
from timeseries.tables import csv_lines

SCHEMA = "pain.001.001.09"
COLUMNS = (
    *("reference", "customer", "name", "iban", "bic"),
    *("amount", "currency", "pay_on", "remittance"),
)
NOT_IN_SEPA = re.compile(r"[^A-Za-z0-9/?:().,'+ -]")


def sepa_file(run: PaymentRun) -> bytes:
    own = details_of(run.portfolio)
    if not run.is_sepa:
        raise ConflictError(
            _("SEPA takes only euros, between its own countries. Use the CSV file.")
        )
    if own.missing:
        raise ConflictError(_("Your own billing details lack: %s.") % ", ".join(own.missing))
    address = {
        "street_name": (own.street, 70),
        "postcode": (own.postcode, 16),
        "town": (own.town, 35),
    }
    payer = {
        "name": _in_sepa_letters(own.account_holder or own.name),
        "IBAN": own.iban,
        "BIC": own.bic,
        "address": {
            **{
                name: _in_sepa_letters(text, most) for name, (text, most) in address.items() if text
            },
            "country": own.country,
        },
    }
    message = SepaTransfer({**payer, "currency": "EUR", "batch": True}, SCHEMA, clean=False)
    for transfer in _transfers(run):
        payee = transfer.payee
        payment = {
            "name": _in_sepa_letters(payee.account_holder),
            "IBAN": payee.iban,
            "amount": int(transfer.amount * 100),
            "description": transfer.remittance,
            "execution_date": run.pay_on,
            "endtoend_id": str(transfer),
        }
        message.add_payment(payment | ({"BIC": payee.bic} if payee.bic else {}))
    root = etree.fromstring(message.export(validate=False))
    # The library draws these anew each time.
    made_at = f"{run.made_at.astimezone(run.portfolio.zone):%Y-%m-%dT%H:%M:%S}"
    fixed = {"MsgId": run.message_id.hex, "PmtInfId": run.message_id.hex, "CreDtTm": made_at}
    for tag, text in fixed.items():
        root.find(f".//{{*}}{tag}").text = text
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8")


def csv_file(run: PaymentRun) -> Iterator[bytes]:
    rows = [
        (
            *(str(each), each.customer.reference, each.payee.account_holder, each.payee.iban),
            *(each.payee.bic, each.amount, run.currency, run.pay_on, each.remittance),
        )
        for each in _transfers(run)
    ]
    return csv_lines(COLUMNS, rows)


def _transfers(run: PaymentRun) -> QuerySet[Transfer]:
    if run.state != PaymentRun.State.WAITING:
        raise ConflictError(_("This run is paid or cancelled, so it must not go to the bank."))
    return run.transfers.select_related("payee", "customer")


def _in_sepa_letters(text: str, longest: int = 70) -> str:
    latin = NOT_IN_SEPA.sub(" ", unidecode(text).replace("&", "+"))
    return " ".join(latin.split())[:longest] or "NOTPROVIDED"

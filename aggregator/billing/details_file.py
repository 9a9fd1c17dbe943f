"""All customers' billing details as one table. A file is stored whole or not at all."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import IO, Any

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import QuerySet

from aggregator.billing.details import Account, change_in, details_of, set_account
from aggregator.billing.identifiers import MASK
from aggregator.billing.models import CustomerDetails, Vat
from aggregator.register.operations import lock_register
from feids.access.changes import Author, store_changes, values_of
from feids.models import Customer, Portfolio
from timeseries.errors import InputError, quote
from timeseries.tables import CellError, Table, read_table
from timeseries.tables.cells import column_key
from timeseries.tables.numbers import is_missing

MAX_ROWS = 20_000
SHOWN_FAULTS = 20
TEXTS = ("legal_name", "street", "postcode", "town", "country", "self_billing_evidence")
COLUMNS = (
    *("customer", "legal_name", "street", "postcode", "town", "country", "tax_id", "vat"),
    *("payment_days", "self_billing_agreed_on", "self_billing_evidence"),
    *("account_holder", "iban", "bic"),
)
ALIASES = {
    **dict.fromkeys(("reference", "customer reference", "customer id"), "customer"),
    **dict.fromkeys(("vat number", "vat id", "tax number"), "tax_id"),
    **dict.fromkeys(("zip", "zip code", "postal code"), "postcode"),
    "address": "street",
    "city": "town",
    "vat rate": "vat",
    "swift": "bic",
}
UNTAXED = {column_key(each): each for each in (Vat.REVERSE_CHARGE, Vat.NOT_REGISTERED)}


class FileFaultsError(InputError):
    def __init__(self, faults: list[CellError]) -> None:
        super().__init__(f"Nothing was stored. Faults in the file: {len(faults):,}.")
        self.faults = sorted(faults, key=lambda fault: fault.line)[:SHOWN_FAULTS]


def customers_of(portfolio: Portfolio) -> QuerySet[Customer]:
    return portfolio.customers.filter(erased_at=None).select_related("billing")


def details_rows(portfolio: Portfolio) -> Iterator[list[Any]]:
    """Under `COLUMNS`. An IBAN goes out masked, and comes back in unchanged."""
    for customer in customers_of(portfolio):
        details = details_of(customer)
        cells = {
            **vars(details),
            "customer": customer.reference,
            "vat": details.vat_percent if details.vat == Vat.RATE else details.vat,
            "account_holder": "",
            "iban": details.masked_iban,
            "bic": "",
        }
        yield [cells[name] for name in COLUMNS]


@transaction.atomic
def import_details(
    portfolio: Portfolio, file: IO[bytes], author: Author, *, date_order: str | None = None
) -> tuple[int, list[str]]:
    """Returns how many customers changed, and warnings. A blank cell leaves its value alone."""
    table = read_table(
        file,
        required=COLUMNS[:1],
        optional=COLUMNS[1:],
        aliases=ALIASES,
        date_order=date_order,
        max_rows=MAX_ROWS,
    )
    faults: list[CellError] = []
    columns = _typed_columns(table, faults)
    lock_register(portfolio)
    customers = {customer.reference: customer for customer in customers_of(portfolio)}
    drafts = []
    for line, *cells in zip(table.lines, *columns.values(), strict=True):
        row = {n: cell for n, cell in zip(columns, cells, strict=True) if cell not in (None, "")}
        if (reference := row.pop("customer", None)) in customers:
            details = details_of(customers[reference])
            before, was = details.pk and values_of(details), Account.of(details)
            faults += _fill(details, row, line)
            if (before, was) != (values_of(details), Account.of(details)):
                drafts.append((details, before, was))
        elif reference:
            faults.append(CellError(line, "customer", f"there is no customer {quote(reference)}."))
    if faults:
        raise FileFaultsError(faults)
    CustomerDetails.objects.bulk_create(
        [details for details, *_ in drafts],
        batch_size=1000,
        update_conflicts=True,
        unique_fields=["customer"],
        update_fields=[*COLUMNS[1:], "vat_percent"],
    )
    store_changes(filter(None, (change_in(each, author, old, was) for each, old, was in drafts)))
    ignored = [quote(title) for title in table.columns if title not in COLUMNS]
    unknown = [f"These columns were not read: {', '.join(ignored[:20])}."] if ignored else []
    return len(drafts), [*table.warnings, *unknown]


def _typed_columns(table: Table, faults: list[CellError]) -> dict[str, Any]:
    def vat(text: str) -> tuple[Vat, Decimal | None] | None:
        if column_key(text) in UNTAXED:
            return UNTAXED[column_key(text)], None
        if rate := re.fullmatch(r"(\d\d?(?:[.,]\d+)?)\s*%?", text.lstrip("+")):
            return Vat.RATE, round(Decimal(rate[1].replace(",", ".")), 2)
        if is_missing(text):
            return None
        raise InputError("give a rate like 21, or 'reverse charge', or 'not registered'.")

    def days(text: str) -> int | None:
        if (number := table.number_format.exact(text)) is not None and number != int(number):
            raise InputError("give a whole number of days.")
        return None if number is None else int(number)

    return {
        "customer": table.identifiers("customer", required=True, unique=True, errors=faults),
        **{name: table.text(name) for name in (*TEXTS, "account_holder", "iban", "bic")},
        "tax_id": table.identifiers("tax_id", errors=faults),
        "vat": table.parse("vat", vat, errors=faults),
        "payment_days": table.parse("payment_days", days, errors=faults),
        "self_billing_agreed_on": table.dates("self_billing_agreed_on", errors=faults),
    }


def _fill(details: CustomerDetails, row: dict[str, Any], line: int) -> list[CellError]:
    holder, iban, bic = (row.pop(name, "") for name in ("account_holder", "iban", "bic"))
    if "vat" in row:
        row["vat"], row["vat_percent"] = row["vat"]
    for name, value in row.items():
        setattr(details, name, value)
    try:
        details.clean_fields(exclude=["customer"])
        details.clean()
        set_account(details, Account(holder, "" if MASK in iban else iban, bic))
    except ValidationError as error:
        return [
            CellError(line, name.removesuffix("_percent"), " ".join(messages))
            for name, messages in error.message_dict.items()
        ]
    return []

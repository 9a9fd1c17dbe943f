"""A DSO's own settlement of a month, read from a table and set against ours, event by event."""

import re
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from typing import IO, Any

from django.db.models import F, Q, Sum
from django.utils.translation import gettext as _

from aggregator.billing.models import DsoSettlement
from aggregator.models import Dso, Event
from aggregator.settlement.payments import CENT, ZERO
from aggregator.settlement.periods import span_of
from timeseries import clock
from timeseries.errors import InputError
from timeseries.tables import CellError, Table, read_table
from timeseries.tables.cells import column_key

MAX_ROWS = 50_000
LARGEST = Decimal(10**10)
# The table reader leaves out a row of totals only if it can add the cells up as they stand.
TOTAL = re.compile("(grand )?(tot|sum|gesamt)", re.IGNORECASE)
SYMBOLS = {"EUR": "€", "GBP": "£", "USD": r"\$", "PLN": "zł"}
ALIASES = {
    **dict.fromkeys(("reference", "request", "request reference", "order", "order id"), "event"),
    **dict.fromkeys(("order reference", "event id", "event reference", "request id"), "event"),
    **dict.fromkeys(("net", "net amount", "net settlement", "amount eur"), "amount"),
    **dict.fromkeys(("kwh", "energy kwh"), "delivered_kwh"),
    **dict.fromkeys(("mwh", "energy mwh"), "delivered_mwh"),
}


@dataclass
class Row:
    """An amount is None on the side that does not list the event."""

    reference: str
    event: Event | None
    ours: Decimal | None = None
    our_kwh: Decimal | None = None
    theirs: Decimal | None = None
    their_kwh: Decimal | None = None

    @property
    def difference(self) -> Decimal:
        """What the DSO would pay beyond our amount."""
        return (self.theirs or ZERO) - (self.ours or ZERO)

    @property
    def differs(self) -> bool:
        """A DSO that does not round its own amount still agrees."""
        return abs(self.difference) > CENT / 2


def upload_settlement(
    dso: Dso,
    month: date,
    file: IO[bytes],
    filename: str,
    *,
    event_column: str = "",
    amount_column: str = "",
    decimal: str | None = None,
) -> list[str]:
    """It replaces the month's earlier one. Rows of one event are summed. Returns warnings."""
    event, amount = event_column or "event", amount_column or "amount"
    wanted = (event, amount, "delivered_kwh", "delivered_mwh")
    chosen = {column_key(event), column_key(amount)}
    aliases = {
        t: name for t, name in ALIASES.items() if name in wanted and column_key(t) not in chosen
    }
    table = read_table(
        file,
        required=wanted[:2],
        optional=wanted[2:],
        aliases=aliases,
        decimal=decimal,
        max_rows=MAX_ROWS,
    )
    if not len(table):
        raise InputError(_("The table has no rows."))
    table = _without_currency(table, amount, dso.portfolio.currency)
    items: dict[Any, list[Any]] = {}
    for line, reference, money, kwh, mwh in zip(
        table.lines,
        table.identifiers(event, required=True),
        table.decimals(amount, required=True),
        table.decimals("delivered_kwh"),
        table.decimals("delivered_mwh"),
        strict=True,
    ):
        kwh = mwh * 1000 if kwh is None and mwh is not None else kwh
        for column, value in ((amount, money), ("delivered_kwh", kwh)):
            if value and abs(value) >= LARGEST:
                raise CellError(line, column, "the value is too large.")
        item = items.setdefault(reference, [ZERO, None])
        item[:] = _plus(item[0], money), _plus(item[1], kwh)
    *above, last = items
    if TOTAL.match(last) and items[last][0] == sum(items[key][0] for key in above):
        del items[last]
    texts = {key: [each if each is None else f"{each:f}" for each in items[key]] for key in items}
    stored = {"filename": filename[:255], "uploaded_at": clock.now(), "items": texts}
    DsoSettlement.objects.update_or_create(dso=dso, month=month, defaults=stored)
    return table.warnings


def _without_currency(table: Table, column: str, currency: str) -> Table:
    """As a spreadsheet saves money, like `€ 4,43`. Any other currency stays, and is refused."""
    sign = re.compile(rf"\s*(?:{currency}|{SYMBOLS.get(currency, currency)})\s*")
    cells = [sign.sub("", cell) if sign.search(cell) else cell for cell in table.text(column)]
    return replace(table, columns={**table.columns, column: cells})


def compare(upload: DsoSettlement) -> list[Row]:
    """Ours is what an event now comes to; or for an earlier event, this month's adjustment."""
    dso, span = upload.dso, span_of(upload.month, upload.dso.portfolio.zone)
    by_event = dso.lines.order_by().values_list("settlement__event")
    in_all, in_month = (
        {key: sums for key, *sums in lines.annotate(Sum("amount"), Sum("delivered_kwh"))}
        for lines in (by_event, by_event.filter(month=upload.month))
    )
    events = dso.events.only("reference", "start", "dso").annotate(
        order=F("uftp_trade__order_reference")
    )
    is_ours = Q(pk__in=in_month) | Q(start__gte=span.start, start__lt=span.end, pk__in=in_all)
    rows = {event.pk: Row(event.reference, event) for event in events.filter(is_ours)}
    named = {name: e for e in events for name in (str(e.pk), e.order)}
    named |= {event.reference: event for event in events}
    strangers = []
    for reference, figures in upload.items.items():
        amount, kwh = (each and Decimal(each) for each in figures)
        if event := named.get(reference):
            row = rows.setdefault(event.pk, Row(event.reference, event))
        else:
            strangers.append(row := Row(reference, None))
        row.theirs, row.their_kwh = _plus(row.theirs, amount), _plus(row.their_kwh, kwh)
    for key, row in rows.items():
        assert row.event
        is_adjusted = row.event.start < span.start and key in in_month
        row.ours, row.our_kwh = (in_month if is_adjusted else in_all).get(key, (None, None))
    ours = sorted(rows.values(), key=lambda row: row.event.start if row.event else span.end)
    return sorted([*ours, *strangers], key=lambda row: not row.differs)


def _plus(so_far: Decimal | None, more: Decimal | None) -> Decimal | None:
    return so_far if more is None else (so_far or ZERO) + more

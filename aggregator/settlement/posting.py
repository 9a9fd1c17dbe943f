"""Booking money: each line with its ledger entry, and the event's totals kept in step."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import date
from decimal import Decimal
from typing import Any
from uuid import UUID

from django.db.models import F, Q, Sum

from aggregator.bookings.records import event_record, site_record
from aggregator.models import Booking, Settlement, SettlementLine, Workings
from aggregator.models.settlement import UNROUNDED
from aggregator.settlement.awards import awards_in
from aggregator.settlement.payments import FIGURES, ZERO, Charge, to_cents
from aggregator.settlement.periods import month_to_post_in
from aggregator.settlement.workings import Reckoning
from blockchain import ledger
from blockchain.format import digest

Kind = SettlementLine.Kind
DOCUMENT = "oadrUpdateReport"
_UNPAID = Sum(UNROUNDED - F("amount"))


def lines_due(settlement: Settlement, reckonings: Sequence[Reckoning]) -> list[SettlementLine]:
    """Unsaved lines for whatever differs from the lines so far. Hold the lock on the sites."""
    month = month_to_post_in(settlement.event)
    posted, carried, awards = _posted(settlement), _carried(settlement), awards_in(settlement)
    earned = _earned_in(month, settlement, reckonings)
    lines = []
    for reckoning in reckonings:
        booking = reckoning.booking
        party = booking.pk if booking else None
        before = posted.get(party)
        if reckoning.charge == before:
            continue
        difference = reckoning.charge - (before or Charge())
        account = booking.site_id if booking else None
        offset = awards[party].offset(difference.net) if party in awards else ZERO
        owed = difference.net + offset + carried.get(account, ZERO)
        amount = to_cents(owed)
        if reckoning.rules.never_owes:
            # What it was overpaid in an earlier month waits for later earnings.
            amount = max(amount, min(-earned.get(account, ZERO), ZERO) + 0)
        kind = Kind.CORRECTION if before else Kind.SETTLEMENT
        line = new_line(settlement, booking, kind, difference, amount, month)
        line.award_offset = offset
        carried[account] = owed - line.amount
        line.proven_change = reckoning.proven_change
        line.remarks = [*reckoning.doubts, *reckoning.remarks]
        if reckoning.error_kwh is not None:
            line.baseline_error_kwh = float(reckoning.error_kwh)
        # The salt keeps anyone from guessing erased readings back from their digest.
        document = {"version": 1, "salt": secrets.token_hex(16), **reckoning.document}
        line.workings = Workings(document=document)
        lines.append(line)
    return lines


def new_line(
    settlement: Settlement,
    booking: Booking | None,
    kind: str,
    charge: Charge,
    amount: Decimal,
    month: date,
) -> SettlementLine:
    return SettlementLine(
        settlement=settlement,
        booking=booking,
        customer_id=booking.site.customer_id if booking else None,
        dso_id=None if booking else settlement.event.dso_id,
        kind=kind,
        amount=amount,
        month=month,
        **asdict(charge),
    )


def post(
    settlement: Settlement,
    lines: Sequence[SettlementLine],
    facts: Mapping[UUID | None, dict[str, Any]],
) -> None:
    """`facts` add to the entry of a booking's line, or with None to that of the buyer's."""
    records = [_record(line, facts.get(line.booking_id, {})) for line in lines]
    for line, seq in zip(lines, ledger.append(*records), strict=True):
        line.entry_seq = seq
    workings = [line.workings for line in lines if line.kind != Kind.DISPUTE]
    SettlementLine.objects.bulk_create(lines, batch_size=2000)
    Workings.objects.bulk_create(workings, batch_size=500)
    of_buyer = Q(booking=None)
    totals = settlement.lines.aggregate(
        ordered=Sum("ordered_kwh", filter=of_buyer, default=0),
        delivered=Sum("delivered_kwh", filter=of_buyer, default=0),
        revenue=Sum("amount", filter=of_buyer, default=0),
        paid=Sum("amount", filter=~of_buyer, default=0),
    )
    settlement.ordered_kwh = float(totals["ordered"])
    settlement.delivered_kwh = float(totals["delivered"])
    settlement.revenue, settlement.customer_payments = totals["revenue"], totals["paid"]
    settlement.save()


def _posted(settlement: Settlement) -> dict[UUID | None, Charge]:
    """By booking, for the readings alone."""
    lines = settlement.lines.exclude(kind=Kind.DISPUTE).order_by().values_list("booking")
    rows: Any = lines.annotate(*(Sum(name) for name in FIGURES))
    return {key: Charge(*sums) for key, *sums in rows}


def _carried(settlement: Settlement) -> dict[int | None, Decimal]:
    """What rounding, or a floor, has left over: by site, and for this event's buyer."""
    lines = SettlementLine.objects.filter(
        booking__site__in=settlement.event.bookings.values("site"),
        settlement__currency=settlement.currency,
    )
    by_site = lines.order_by().values_list("booking__site").annotate(unpaid=_UNPAID)
    return {**dict(by_site), None: settlement.buyer_lines.aggregate(sum=_UNPAID)["sum"] or ZERO}


def _earned_in(
    month: date, settlement: Settlement, reckonings: Sequence[Reckoning]
) -> dict[int | None, Decimal]:
    """On that month's statement, by each of the sites that never owe."""
    if not (
        site_ids := [r.booking.site_id for r in reckonings if r.booking and r.rules.never_owes]
    ):
        return {}
    lines = SettlementLine.objects.filter(
        booking__site__among=site_ids,
        settlement__currency=settlement.currency,
        month=month,
    )
    return dict(lines.order_by().values_list("booking__site").annotate(Sum("amount")))


def _record(line: SettlementLine, facts: dict[str, Any]) -> ledger.Record:
    facts = {
        "reason": str(line.kind),
        "orderedKwh": float(line.ordered_kwh),
        "deliveredKwh": float(line.delivered_kwh),
        "payment": f"{line.payment:.8f}",
        "availabilityFee": f"{line.availability_fee:.8f}",
        "penalty": f"{line.penalty:.8f}",
        "amount": f"{line.amount:.2f}",
        "currency": line.settlement.currency,
        "month": f"{line.month:%Y-%m}",
        **({"awardOffset": f"{line.award_offset:.8f}"} if line.award_offset else {}),
        **({} if line.settles_at is None else {"settlesAt": f"{line.settles_at:.8f}"}),
        "isFinal": line.settlement.is_final,
        "workings": None if line.kind == Kind.DISPUTE else digest(line.workings.document),
        **facts,
    }
    step = "settled" if line.kind == Kind.SETTLEMENT else "adjusted"
    return line_record(line, f"{'transaction' if line.booking else 'event'}.{step}", **facts)


def line_record(line: SettlementLine, kind: str, **facts: Any) -> ledger.Record:
    """Filed under the party whose line it is."""
    if line.booking:
        return site_record(line.booking, kind, DOCUMENT, **facts)
    return event_record(line.settlement.event, kind, DOCUMENT, **facts)

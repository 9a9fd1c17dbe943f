"""A customer or a DSO objects to a line, and an operator decides. The ledger gets no free text."""

from decimal import Decimal

from django.db import transaction
from django.utils.translation import gettext as _

from aggregator.bookings.locks import locked
from aggregator.models import Dispute, SettlementLine
from aggregator.settlement.awards import standing_amount
from aggregator.settlement.payments import Charge
from aggregator.settlement.periods import month_to_post_in
from aggregator.settlement.posting import line_record, new_line, post
from blockchain import ledger
from timeseries import clock
from timeseries.errors import ConflictError, InputError

Status = Dispute.Status
MOST_DISPUTES = 5
MAX_AWARD = Decimal(1_000_000)


@transaction.atomic
def open_dispute(line: SettlementLine, reason: str) -> Dispute:
    locked(line.settlement.event_id)
    if line.disputes.filter(status=Status.OPEN).exists():
        raise ConflictError(_("This line already has an open dispute."))
    if line.disputes.count() >= MOST_DISPUTES:
        raise ConflictError(_("A line can be disputed at most %d times.") % MOST_DISPUTES)
    dispute = line.disputes.create(reason=reason)
    ledger.append(_record(dispute, "dispute.opened"))
    return dispute


@transaction.atomic
def decide_dispute(
    dispute_id: int, *, uphold: bool, award: Decimal, answer: str, operator_id: int
) -> Dispute:
    """`award` is in the claimant's favour: more for a customer, and less to pay for a DSO."""
    events = Dispute.objects.values_list("line__settlement__event", flat=True)
    month = month_to_post_in(locked(events.get(pk=dispute_id)))
    dispute = Dispute.objects.select_related("line__settlement").get(pk=dispute_id)
    if dispute.status != Status.OPEN:
        raise ConflictError(_("This dispute has been decided already."))
    if not 0 <= award <= MAX_AWARD or award != round(award, 2):
        raise InputError(_("Give an award in whole cents, up to a million."), field="award")
    if award and not uphold:
        raise InputError(_("A rejected dispute has no award."), field="award")
    dispute.status = Status.UPHELD if uphold else Status.REJECTED
    dispute.answer, dispute.decided_at = answer, clock.now()
    ledger.append(_record(dispute, f"dispute.{dispute.status}", operatorID=operator_id))
    if award:
        line = dispute.line
        amount = award if line.booking else -award
        kind, charge = SettlementLine.Kind.DISPUTE, Charge(payment=amount)
        adjustment = new_line(line.settlement, line.booking, kind, charge, amount, month)
        adjustment.settles_at = standing_amount(line) + amount
        post(line.settlement, [adjustment], {line.booking_id: {"disputeID": dispute.pk}})
        dispute.adjustment = adjustment
    dispute.save()
    return dispute


def _record(dispute: Dispute, kind: str, **facts: int) -> ledger.Record:
    ids = {"disputeID": dispute.pk, "disputedEntry": dispute.line.entry_seq}
    return line_record(dispute.line, kind, **ids, **facts)

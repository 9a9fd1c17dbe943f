"""Terms that reach over a month: netting its events, and never ending it in debt.

An event's line is what the month now comes to, less what its other events were posted. So the
month's total is the same in whatever order its events settle, or are corrected.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import compress
from typing import Any

from django.db.models import Q, Sum

from aggregator.models import Event, Settlement, SettlementLine, Tally
from aggregator.models.settlement import Remark
from aggregator.settlement.payments import (
    ENERGY_DECIMALS,
    FIGURES,
    ZERO,
    Balance,
    Charge,
    charge,
    total,
)
from aggregator.settlement.periods import span_of
from aggregator.settlement.workings import Reckoning, doubts_of
from feids.models.contract import SettlementRule


@dataclass(frozen=True)
class Part:
    """One event's part in a party's month."""

    is_netted: bool
    balance: Balance
    error_kwh: Decimal
    alone: Charge  # if it were the only one
    posted: Charge = field(default_factory=Charge)

    @classmethod
    def of(cls, reckoning: Reckoning) -> "Part":
        is_netted = reckoning.rules.rule is SettlementRule.NETTED_MONTH
        return cls(is_netted, reckoning.balance, reckoning.error_kwh or ZERO, reckoning.charge)

    @classmethod
    def from_json(cls, document: dict[str, Any], posted: Charge) -> "Part":
        balance, alone = (
            {name: Decimal(text) for name, text in document[key].items()}
            for key in ("balance", "alone")
        )
        error_kwh = Decimal(document["error_kwh"])
        return cls(document["is_netted"], Balance(**balance), error_kwh, Charge(**alone), posted)

    def to_json(self) -> dict[str, Any]:
        return {
            "is_netted": self.is_netted,
            "balance": _texts(self.balance),
            "error_kwh": f"{self.error_kwh:f}",
            "alone": _texts(self.alone),
        }


def over_the_month(settlement: Settlement, reckonings: Sequence[Reckoning]) -> list[Reckoning]:
    """Also keeps this event's tallies, for the month's other events. Hold the lock on the sites."""
    is_monthly = [_is_monthly(each, settlement.event) for each in reckonings]
    if not (monthly := list(compress(reckonings, is_monthly))):
        return list(reckonings)
    others = _other_parts(settlement, monthly)
    settlement.tallies.all().delete()
    Tally.objects.bulk_create(
        (
            Tally(settlement=settlement, booking=r.booking, document=Part.of(r).to_json())
            for r in monthly
        ),
        batch_size=2000,
    )
    return [
        _with_others(each, others[each.booking.site_id if each.booking else None]) if is_ else each
        for each, is_ in zip(reckonings, is_monthly, strict=True)
    ]


def _is_monthly(reckoning: Reckoning, event: Event) -> bool:
    rules, has_account = reckoning.rules, reckoning.booking is not None or not event.is_sale
    return has_account and (rules.never_owes or rules.rule is SettlementRule.NETTED_MONTH)


def _with_others(reckoning: Reckoning, others: Sequence[Part]) -> Reckoning:
    own, rules = Part.of(reckoning), reckoning.rules
    parts, remarks, doubts = [own, *others], list(reckoning.remarks), reckoning.doubts
    netted = [part for part in parts if part.is_netted]
    balance = sum((part.balance for part in netted), Balance())
    # One day's error says next to nothing of another's.
    error_kwh = round(sum((part.error_kwh**2 for part in netted), ZERO).sqrt(), ENERGY_DECIMALS)
    alone = total(part.alone for part in netted)
    month = total(part.alone for part in parts if not part.is_netted) + replace(
        charge(balance, rules, error_kwh),
        ordered_kwh=alone.ordered_kwh,
        availability_fee=alone.availability_fee,
    )
    if own.is_netted and len(netted) > 1:
        remarks.append(Remark.NETTED_MONTH.value)
        doubts = doubts_of(balance, error_kwh, rules)
    if rules.never_owes and month.net < 0:
        month = replace(month, penalty=month.payment + month.availability_fee)
    posted = total(part.posted for part in others)
    if rules.never_owes and (month - posted).penalty != own.alone.penalty and not own.is_netted:
        remarks.append(Remark.NEVER_OWES.value)
    workings = {
        "events": len(parts),
        "due": _texts(month),
        "posted_for_other_events": _texts(posted),
        **({"netted": _texts(balance), "error_kwh": float(error_kwh)} if own.is_netted else {}),
    }
    document = reckoning.document | {"month": workings}
    return replace(
        reckoning, charge=month - posted, remarks=remarks, doubts=doubts, document=document
    )


def _other_parts(
    settlement: Settlement, reckonings: Sequence[Reckoning]
) -> dict[int | None, list[Part]]:
    """By site; and under None, the buyer's."""
    event = settlement.event
    month = span_of(event.month, event.portfolio.zone)
    in_month = Settlement.objects.filter(
        event__portfolio=event.portfolio_id,
        event__start__gte=month.start,
        event__start__lt=month.end,
        currency=settlement.currency,
    ).exclude(pk=settlement.pk)
    buyers = dict(in_month.values_list("pk", "event__dso"))
    site_ids = [each.booking.site_id for each in reckonings if each.booking]
    of_buyer = Q(booking=None, settlement__among=[k for k in buyers if buyers[k] == event.dso_id])
    ours = Q(settlement__among=buyers) & (Q(booking__site__among=site_ids) | of_buyer)
    lines = SettlementLine.objects.filter(ours).exclude(kind=SettlementLine.Kind.DISPUTE)
    rows: Any = lines.order_by().values_list("settlement", "booking")
    posted = {
        (key, of): Charge(*sums) for key, of, *sums in rows.annotate(*(Sum(n) for n in FIGURES))
    }
    parts: dict[int | None, list[Part]] = defaultdict(list)
    for key, booking_id, site_id, document in Tally.objects.filter(ours).values_list(
        "settlement", "booking", "booking__site", "document"
    ):
        parts[site_id].append(Part.from_json(document, posted.get((key, booking_id), Charge())))
    return parts


def _texts(figures: Balance | Charge) -> dict[str, str]:
    return {name: f"{value:f}" for name, value in vars(figures).items()}

"""An award settles a party's part in an event at an amount, which later corrections count towards.

From then on a customer gets the larger of that amount and what the readings come to, and a DSO pays
the smaller. So a mistake that an award has made good is not paid again when its readings are.
"""

from dataclasses import dataclass
from decimal import Decimal
from uuid import UUID

from django.db.models import Sum

from aggregator.models import Settlement, SettlementLine
from aggregator.models.settlement import UNROUNDED
from aggregator.settlement.payments import ZERO


@dataclass(frozen=True)
class Award:
    """All of one party's awards in an event, taken together. Nothing here is rounded."""

    settles_at: Decimal
    by_readings: Decimal = ZERO
    # What is left of the awards, on top of the readings.
    top_up: Decimal = ZERO
    is_buyers: bool = False

    def offset(self, correction: Decimal) -> Decimal:
        """What a correction of this size takes from the top-up, or adds to it."""
        in_favour = min if self.is_buyers else max
        return in_favour(self.settles_at - self.by_readings - correction, ZERO) - self.top_up


def awards_in(settlement: Settlement) -> dict[UUID | None, Award]:
    """By booking; and under None, the buyer's."""
    settling = settlement.lines.exclude(settles_at=None)
    latest = dict(settling.values_list("booking", "settles_at"))
    if not latest:
        return {}
    awarded = dict(settling.order_by().values_list("booking").annotate(Sum("payment")))
    by_party = settlement.lines.order_by().values_list("booking")
    awards = {}
    for key, in_all, offsets in by_party.annotate(due=Sum(UNROUNDED), set=Sum("award_offset")):
        if (settles_at := latest.get(key)) is not None:
            top_up = awarded[key] + offsets
            awards[key] = Award(settles_at, in_all - top_up, top_up, is_buyers=key is None)
    return awards


def standing_amount(line: SettlementLine) -> Decimal:
    """What all the lines of this line's party come to in its event, before rounding."""
    lines = line.settlement.lines.filter(booking=line.booking)
    return lines.aggregate(sum=Sum(UNROUNDED))["sum"]

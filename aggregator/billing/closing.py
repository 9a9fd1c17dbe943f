"""A person closes a month. Its amounts are then fixed, and its documents are issued."""

from datetime import date
from decimal import Decimal
from typing import Any

from django.db import transaction
from django.db.models import Count, Q, Sum
from django.utils.translation import gettext as _

from aggregator.billing.balances import lines_of
from aggregator.billing.documents import drafts_for, issue
from aggregator.billing.readiness import Readiness
from aggregator.models import ClosedMonth
from aggregator.settlement.periods import lock_books
from blockchain import ledger
from feids.models import Portfolio
from timeseries.errors import ConflictError


@transaction.atomic
def close_month(
    portfolio: Portfolio, month: date, user_id: int, user_name: str, *, despite_open_points: bool
) -> int:
    """Returns how many documents were issued. A party that lacks details gets its own later."""
    lock_books(portfolio.pk)
    readiness = Readiness(portfolio, month)
    if readiness.obstacle:
        raise ConflictError(readiness.obstacle)
    if not (readiness.is_ready or despite_open_points):
        raise ConflictError(_("Some points are still open. See to them, or confirm that you know."))
    facts = {
        "month": f"{month:%Y-%m}",
        "operatorID": user_id,
        "totals": {
            each["settlement__currency"]: {
                "lines": each["lines"],
                "revenue": f"{each['revenue']:.2f}",
                "payments": f"{each['payments']:.2f}",
            }
            for each in totals_by_month(portfolio).filter(month=month)
        },
        **readiness.open_points,
    }
    drafts = drafts_for(portfolio, month, readiness.balances)
    (seq,) = ledger.append(ledger.Record("month.closed", [portfolio.subject], facts))
    ClosedMonth.objects.create(portfolio=portfolio, month=month, closed_by=user_name, entry_seq=seq)
    issue(portfolio, drafts)
    return len(drafts)


def totals_by_month(portfolio: Portfolio) -> Any:
    sums = (
        lines_of(portfolio)
        .values("month", "settlement__currency")
        .annotate(
            lines=Count("pk"),
            revenue=Sum("amount", filter=Q(booking=None), default=Decimal(0)),
            payments=Sum("amount", filter=~Q(booking=None), default=Decimal(0)),
        )
    )
    return sums.order_by("-month", "settlement__currency")

"""What settled events earned. Each counts in the month in which it began, corrections and all."""

from typing import Any

from django.db.models import Count, F, FloatField, QuerySet, Sum, Value
from django.db.models.functions import NullIf

from aggregator.models import Settlement
from aggregator.settlement.periods import local_month, month_text

# The columns that tell one row of each report from the next. Amounts never mix currencies.
GROUPINGS = {"month": ("month",), "dso": ("buyer",), "point": ("point", "buyer")}


def labelled(settlements: QuerySet[Settlement]) -> QuerySet[Any]:
    """A market sale has no buyer and no point."""
    return settlements.annotate(
        month=month_text(local_month("event__start", "event__portfolio__timezone")),
        buyer=F("event__dso__name"),
        point=F("event__point__reference"),
    )


def revenue_by(settlements: QuerySet[Any], *columns: str) -> QuerySet[Any]:
    """Takes `labelled` settlements. With no columns, the totals in each currency."""
    sums = settlements.values(*columns, "currency").annotate(
        events=Count("pk"),
        ordered=Sum("ordered_kwh"),
        delivered=Sum("delivered_kwh"),
        delivery_percent=100 * F("delivered") / NullIf("ordered", Value(0.0, FloatField())),
        earned=Sum("revenue"),
        paid=Sum("customer_payments"),
        margin=F("earned") - F("paid"),
    )
    return sums.order_by("-month" if "month" in columns else "-earned", *columns, "currency")

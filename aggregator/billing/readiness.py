"""What a person should know before closing a month."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

from django.db.models import Count, Exists, OuterRef, Q
from django.utils.translation import gettext as _

from aggregator.billing.balances import Balance, awaiting_documents, lines_of
from aggregator.billing.comparison import compare
from aggregator.billing.details import details_of
from aggregator.billing.models import DsoSettlement
from aggregator.models import Dispute, Event, Review, SettlementLine
from aggregator.models.settlement import Remark
from aggregator.settlement import periods
from feids.models import Portfolio

Status = Event.Status
TO_BE_SETTLED = (Status.SCHEDULED, Status.ACTIVE, Status.ENDED, Status.CANCELLED)


@dataclass(frozen=True)
class Readiness:
    portfolio: Portfolio
    month: date

    @cached_property
    def obstacle(self) -> str:
        """Why the month cannot be closed at all, if that is so."""
        facts = {"month": f"{self.month:%B %Y}"}
        if periods.is_closed(self.portfolio, self.month):
            return _("%(month)s is closed already.") % facts
        if self.month >= periods.present_month(self.portfolio):
            return _("%(month)s can be closed once it has ended.") % facts
        if (first := first_open_month(self.portfolio)) < self.month:
            return _("Close %(month)s first.") % {"month": f"{first:%B %Y}"}
        return ""

    @cached_property
    def provisional(self) -> list[Event]:
        """Events that are not finally settled, or whose changed readings await their review."""
        is_due = Q(status__in=TO_BE_SETTLED, due_at__isnull=False)
        in_review = Exists(Review.objects.filter(event=OuterRef("pk")))
        end = periods.span_of(self.month, self.portfolio.zone).end
        events = self.portfolio.events.filter(Q(in_review) | is_due, start__lt=end)
        return [*events.order_by("start").only("reference", "start", "portfolio")]

    @cached_property
    def disputes(self) -> list[Dispute]:
        lines = lines_of(self.portfolio).filter(month__lte=self.month)
        disputes = Dispute.objects.filter(status=Dispute.Status.OPEN, line__in=lines)
        return [*disputes.select_related("line__customer", "line__dso")]

    @cached_property
    def unread(self) -> list[Any]:
        """Events that were finally settled without some sites' readings, and how many sites."""
        lines = lines_of(self.portfolio).filter(month=self.month, settlement__is_final=True)
        later = SettlementLine.objects.filter(booking=OuterRef("booking"), pk__gt=OuterRef("pk"))
        is_latest = ~Exists(later.exclude(kind=SettlementLine.Kind.DISPUTE))
        gaps = lines.filter(is_latest, remarks__contains=[Remark.GAPS.value])
        events = gaps.values("settlement__event", "settlement__event__reference")
        return [*events.annotate(sites=Count("pk")).order_by("settlement__event__reference")]

    @cached_property
    def differing(self) -> list[DsoSettlement]:
        uploads = DsoSettlement.objects.filter(dso__portfolio=self.portfolio, month=self.month)
        return [
            upload
            for upload in uploads.select_related("dso__portfolio")
            if any(row.differs for row in compare(upload))
        ]

    @cached_property
    def balances(self) -> list[Balance]:
        return awaiting_documents(self.portfolio, self.month)

    @cached_property
    def waiting(self) -> list[Balance]:
        """An erased customer can get no document any more."""
        return [each for each in self.balances if not each.is_erased]

    @cached_property
    def own_missing(self) -> list[str]:
        return details_of(self.portfolio).missing if self.waiting else []

    @cached_property
    def incomplete(self) -> list[Balance]:
        return [each for each in self.waiting if each.missing]

    @property
    def open_points(self) -> dict[str, int]:
        """As the ledger records them."""
        return {
            "provisionalEvents": len(self.provisional),
            "openDisputes": len(self.disputes),
            "eventsLackingReadings": len(self.unread),
            "differingSettlements": len(self.differing),
            "partiesLackingDetails": len(self.incomplete) + bool(self.own_missing),
        }

    @property
    def is_ready(self) -> bool:
        return not any(self.open_points.values())


def first_open_month(portfolio: Portfolio) -> date:
    """The earliest open one with a line; or else the present one."""
    lines = lines_of(portfolio).filter(month__gt=periods.closed_through(portfolio) or date.min)
    first = lines.order_by("month").values_list("month", flat=True).first()
    return first or periods.present_month(portfolio)

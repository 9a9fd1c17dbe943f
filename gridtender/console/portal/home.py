"""A customer's first page: their events, their sites and their earnings."""

from typing import Any

from django.db.models import Avg, Count, Sum
from django.urls import path
from django.views.generic import TemplateView

from aggregator.models import Booking, Event, SettlementLine
from aggregator.notices.parts import Stage, current_parts
from aggregator.settlement.statements import Statement
from feids.consent.choices import wishes_of
from feids.models import Customer, SiteContract, Standing
from feids.models.roles import Role
from gridtender.console.pages import RolePage
from timeseries import clock
from timeseries.intervals import DAY

CUSTOMERS = (Role.CUSTOMER,)
SHOWN_LINES, SHOWN_SITES, SHOWN_EVENTS = 5, 50, 50
MOST_BOOKINGS = 500
# Of a cancelled event, after the time at which it would have ended.
SHOWN_FOR = 7 * DAY
# An average over fewer sites would tell too much about each of them.
FEWEST_PEERS = 5


class Portal(RolePage, TemplateView):
    roles = CUSTOMERS
    template_name = "console/portal/home.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        customers = self.permitted(Customer.objects.select_related("portfolio"))
        lines = self.permitted(
            SettlementLine.objects.select_related("settlement__event__portfolio")
        )
        now, bookings = clock.now(), self.permitted(Booking.objects.all())
        coming = current_parts(bookings, now, MOST_BOOKINGS)
        earlier = bookings.filter(event__status=Event.Status.CANCELLED)
        missed = current_parts(earlier.filter(start__lt=now), now - SHOWN_FOR, MOST_BOOKINGS)
        missed = [part for part in missed if part.stage == Stage.CANCELLED and part.span.end <= now]
        return super().get_context_data(
            upcoming=coming[:SHOWN_EVENTS],
            cancelled=missed[::-1][:SHOWN_LINES],
            accounts=[_account(customer) for customer in customers],
            lines=lines.order_by("-entry_seq")[:SHOWN_LINES],
            **context,
        )


def _account(customer: Customer) -> dict[str, Any]:
    portfolio = customer.portfolio
    others = Standing.objects.filter(site__portfolio=portfolio, site__retired_at=None)
    peers = others.exclude(site__customer=customer).aggregate(n=Count("pk"), mean=Avg("requests"))
    own = customer.sites.filter(retired_at=None).select_related("standing", "wishes")
    sites, today = list(own[:SHOWN_SITES]), clock.now().astimezone(portfolio.zone).date()
    in_force = SiteContract.objects.in_force_on(today).filter(site__in=sites)
    contracts = {contract.site_id: contract for contract in in_force}
    lines = customer.lines.filter(settlement__currency=portfolio.currency)
    return {
        "customer": customer,
        "currency": portfolio.currency,
        "this_month": Statement.of(customer, None).totals.get(portfolio.currency, 0),
        "in_all": lines.aggregate(
            amount=Sum("amount", default=0), kwh=Sum("delivered_kwh", default=0)
        ),
        "sites": [(site, contracts.get(site.pk), wishes_of(site)) for site in sites],
        "others_asked": peers["mean"] if peers["n"] >= FEWEST_PEERS else None,
    }


urlpatterns = [path("portal/", Portal.as_view(), name="portal")]

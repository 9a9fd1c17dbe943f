"""What is happening, whether it is under control, and what needs a decision.

It reads a few rows of each kind and one stored digest, so it takes as long for any portfolio.
"""

from math import nan
from typing import Any

from django.db.models import Count, F, Q, Sum
from django.http import HttpResponseRedirect
from django.urls import path
from django.utils.translation import gettext as _
from django.views.generic import TemplateView

from aggregator.alerts.kinds import AlertKind
from aggregator.alerts.models import Alert
from aggregator.digests.grids import GridOutlook
from aggregator.digests.models import PortfolioDigest
from aggregator.digests.tasks import digest_portfolio
from aggregator.models import Event, Settlement
from feids.access.rules import permitted
from feids.background import nudge
from feids.models import Portfolio
from feids.models.roles import ADMINS
from gridtender.console.charts import steps, time_chart
from gridtender.console.navigation import home_of
from gridtender.console.operations.events import EventList, EventTable
from gridtender.console.operations.explanation import can_be_replanned
from gridtender.console.pages import RolePage
from gridtender.console.register.setup import setup_steps
from timeseries import clock
from timeseries.intervals import DAY, HOUR, Interval

Status = Event.Status
COMING = (Status.RECEIVED, Status.OFFERED, Status.SCHEDULED)
SHOWN_LIVE = 3
LISTED = 5
DIGEST_OLD_AFTER = HOUR


class Overview(RolePage, TemplateView):
    template_name = "console/operations/overview/overview.html"

    def handle_no_permission(self) -> HttpResponseRedirect:
        user = self.request.user
        return (
            HttpResponseRedirect(home_of(user))
            if user.is_active
            else super().handle_no_permission()
        )

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        portfolios = list(self.permitted(Portfolio.objects.filter(retired_at=None)))
        wanted = self.request.GET.get("portfolio")
        if portfolios:
            portfolio = next((each for each in portfolios if str(each.pk) == wanted), portfolios[0])
            context |= {"portfolio": portfolio, "month": this_month(portfolio)}
            context |= day_ahead(portfolio)
        return super().get_context_data(
            portfolios=portfolios,
            without_country=[each for each in portfolios if not each.holiday_country][:LISTED],
            administered=permitted(self.request.user, Portfolio.objects.all(), ADMINS),
            steps=setup_steps(self.request.user),
            **self._events(),
            **self._alerts(),
            **context,
        )

    def _events(self) -> dict[str, Any]:
        events = self.permitted(EventList.queryset.all())
        # Each unfinished event has a next step, and the index on that passes over all history.
        unfinished = events.filter(due_at__isnull=False).order_by("start", "received_at")
        planned = unfinished.select_related("plan").defer("plan__document", "plan__alternatives")
        is_waiting, is_active = Q(status=Status.AWAITING_APPROVAL), Q(status=Status.ACTIVE)
        waiting = planned.filter(is_waiting).order_by("due_at")[:LISTED]
        counts = unfinished.aggregate(
            waiting=Count("pk", filter=is_waiting),
            active=Count("pk", filter=is_active),
            coming=Count("pk", filter=Q(status__in=COMING)),
        )
        past = events.filter(
            start__range=(clock.now() - 31 * DAY, clock.now()), end__lte=clock.now()
        )
        return {
            "counts": counts,
            "waiting": [(event, can_be_replanned(event)) for event in waiting],
            # Those that expect a shortfall sort after the empty schedule.
            "active": unfinished.filter(is_active).order_by("-expected_shortfall", "start")[
                :SHOWN_LIVE
            ],
            "coming": unfinished.filter(status__in=COMING)[:LISTED],
            "recent": EventTable(
                [*past[:LISTED]], orderable=False, empty_text=_("None in the last 31 days.")
            ),
        }

    def _alerts(self) -> dict[str, Any]:
        alerts: Any = self.permitted(Alert.objects.open().exclude(kind=AlertKind.DECISION))
        return {
            "alerts": alerts.select_related("portfolio").most_urgent_first()[:LISTED],
            "alert_count": alerts.count(),
        }


def this_month(portfolio: Portfolio) -> dict[str, Any]:
    """Of the settled events that began in the portfolio's own month."""
    today = clock.now().astimezone(portfolio.zone)
    first = today.replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    settled = Settlement.objects.filter(event__portfolio=portfolio, event__start__gte=first)
    in_own_currency = Q(currency=portfolio.currency)
    totals = settled.aggregate(
        events=Count("pk"),
        ordered=Sum("ordered_kwh", default=0),
        delivered=Sum("delivered_kwh", default=0),
        earned=Sum("revenue", filter=in_own_currency, default=0),
        margin=Sum(F("revenue") - F("customer_payments"), filter=in_own_currency, default=0),
    )
    return totals | {"share": totals["ordered"] and totals["delivered"] / totals["ordered"]}


def day_ahead(portfolio: Portfolio) -> dict[str, Any]:
    digest = PortfolioDigest.objects.filter(portfolio=portfolio).first()
    if digest is None or digest.start is None:
        nudge(digest_portfolio, portfolio.pk)
        return {}
    now = [Interval(clock.now(), clock.now() + HOUR)]
    quarters = Interval(digest.start, digest.start + DAY).split()
    up_kw, down_kw = (kw.sample(quarters, nan) for kw in (digest.up_kw, digest.down_kw))
    return {
        "digest": digest,
        "is_digest_old": clock.now() - digest.taken_at > DIGEST_OLD_AFTER,
        "up_kw": digest.up_kw.sample(now, nan)[0],
        "down_kw": digest.down_kw.sample(now, nan)[0],
        "grids": [GridOutlook.from_json(grid) for grid in digest.grids],
        "flexibility": time_chart(
            quarters,
            portfolio.zone,
            "kW",
            steps(_("Up: more consumption"), up_kw, tone="info", style="area"),
            steps(
                _("Down: less consumption"), (-kw for kw in down_kw), tone="accent", style="area"
            ),
        ),
    }


urlpatterns = [path("", Overview.as_view(), name="overview")]

"""Closing a month, and checking that its figures agree."""

from datetime import date
from typing import Any

from django.db.models import Count, Q
from django.http import Http404, HttpRequest, HttpResponseBase
from django.urls import path
from django.utils.translation import gettext_lazy as _
from django.utils.translation import ngettext

from aggregator.billing.balances import waiting_months
from aggregator.billing.closing import close_month, totals_by_month
from aggregator.billing.documents import issue_waiting
from aggregator.billing.downloads import month_download
from aggregator.billing.readiness import Readiness, first_open_month
from aggregator.billing.reconciliation import reconcile
from aggregator.settlement import periods
from feids.models import Portfolio
from feids.models.roles import ADMINS
from gridtender.console.money.books import BooksPage, books_url, month_in
from gridtender.console.pages import Action, RolePage
from timeseries.errors import ConflictError

LISTED = 25


class MonthEnd(BooksPage):
    template_name = "console/money/months/month.html"
    title = _("Month end")

    def books(self, portfolio: Portfolio) -> dict[str, Any]:
        month = month_in(self.request.GET, first_open_month(portfolio))
        closings = {each.month: each for each in portfolio.closed_months.all()}
        closed_through, months = max(closings, default=date.min), [*totals_by_month(portfolio)]
        context: dict[str, Any] = {
            "month": month,
            "earlier": periods.month_before(month),
            "later": month < periods.present_month(portfolio) and periods.month_after(month),
            "is_closed": month <= closed_through,
            "closing": closings.get(month),
            "closed_through": closed_through,
            "months": months,
            "totals": [each for each in months if each["month"] == month],
            "readiness": Readiness(portfolio, month),
            "dsos": portfolio.dsos.filter(retired_at=None),
            "listed": LISTED,
            "waiting_months": [each for each in waiting_months(portfolio) if each != month],
        }
        if month in closings:
            context["issued"] = portfolio.documents.filter(month=month).aggregate(
                to_dsos=Count("dso"), to_customers=Count("pk", filter=Q(dso=None))
            )
        return context


class MonthAction(Action):
    model = Portfolio
    roles = ADMINS

    def month(self, portfolio: Portfolio) -> date:
        return month_in(self.request.POST, periods.present_month(portfolio))

    def page_of(self, portfolio: Portfolio) -> str:
        return books_url("month-end", portfolio.pk, self.month(portfolio))


class CloseMonth(MonthAction):
    def act(self, portfolio: Portfolio) -> str:
        month, user = self.month(portfolio), self.request.user
        knows = "despite_open_points" in self.request.POST
        issued = close_month(
            portfolio, month, user.pk or 0, user.get_username(), despite_open_points=knows
        )
        return f"{_('%s is closed.') % f'{month:%B %Y}'} {_issued(issued)}"


class IssueWaiting(MonthAction):
    def act(self, portfolio: Portfolio) -> str:
        if not (issued := issue_waiting(portfolio, self.month(portfolio))):
            raise ConflictError(str(_("No further document can be issued yet.")))
        return _issued(issued)


def _issued(count: int) -> str:
    return ngettext("%d document was issued.", "%d documents were issued.", count) % count


class MonthArchive(RolePage):
    model = Portfolio

    def get(self, request: HttpRequest, pk: int) -> HttpResponseBase:
        portfolio = self.addressed(Portfolio)
        last = periods.closed_through(portfolio) or periods.present_month(portfolio)
        return month_download(portfolio, month_in(request.GET, last))


class Reconciliation(BooksPage):
    template_name = "console/money/months/reconciliation.html"
    title = _("Reconciliation")

    def books(self, portfolio: Portfolio) -> dict[str, Any]:
        text = self.request.GET.get("year") or str(first_open_month(portfolio).year)
        if len(text) != 4:
            raise Http404
        year = month_in({"month": f"{text}-01"}, date.min).year
        return {
            "year": year,
            "is_past": year < periods.today_in(portfolio).year,
            "sheets": reconcile(portfolio, year),
        }


urlpatterns = [
    path("months/", MonthEnd.as_view(), name="month-end"),
    path("months/portfolios/<int:pk>/close/", CloseMonth.as_view(), name="month-close"),
    path("months/portfolios/<int:pk>/issue/", IssueWaiting.as_view(), name="month-issue"),
    path("months/portfolios/<int:pk>/documents/", MonthArchive.as_view(), name="month-archive"),
    path("reconciliation/", Reconciliation.as_view(), name="reconciliation"),
]

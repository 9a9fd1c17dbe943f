"""What the pages of one portfolio's books share: which portfolio, and which month."""

from datetime import date
from functools import cached_property
from typing import Any

from django.http import Http404
from django.urls import reverse
from django.views.generic import TemplateView

from aggregator.settlement.periods import read_month
from feids.access.rules import may
from feids.models import Portfolio
from feids.models.roles import ADMINS
from gridtender.console.pages import RolePage
from timeseries.errors import InputError


class BooksPage(RolePage, TemplateView):
    """Of the portfolio in `?portfolio=`, or else the first. Its template extends books.html."""

    title: Any = ""

    @cached_property
    def portfolios(self) -> list[Portfolio]:
        return [*self.permitted(Portfolio.objects.select_related("billing"))]

    def books(self, portfolio: Portfolio) -> dict[str, Any]:
        raise NotImplementedError

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        key = self.request.GET.get("portfolio")
        portfolio = next((each for each in self.portfolios if key in (None, str(each.pk))), None)
        if key and not portfolio:
            raise Http404
        if portfolio:
            context |= self.books(portfolio)
            context["is_admin"] = may(self.request.user, portfolio, ADMINS)
        return super().get_context_data(portfolio=portfolio, **context)


def month_in(query: Any, default: date) -> date:
    try:
        return read_month(query["month"]) if query.get("month") else default
    except InputError as error:
        raise Http404(str(error)) from None


def books_url(route: str, portfolio_id: int, month: date | None = None) -> str:
    query = {"portfolio": portfolio_id, **({"month": f"{month:%Y-%m}"} if month else {})}
    return reverse(route, query=query)

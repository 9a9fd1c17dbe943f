"""The menu. A user sees the links whose pages their roles open."""

from functools import cache
from typing import Any

from django.conf import settings
from django.http import HttpRequest
from django.urls import resolve, reverse
from django.utils.translation import gettext_lazy as _

from feids.access.roles import STAFF, holds
from timeseries import clock

# Each group lists (route name, label).
MENU = {
    _("Operate"): [
        ("overview", _("Overview")),
        ("events", _("Events")),
        ("sale", _("Market sale")),
        ("node-dispatch", _("Dispatch a DVN")),
        ("networks", _("Networks")),
        ("forecasts", _("Forecasts")),
        ("dso-requests", _("Your requests")),
        ("portal", _("Your flexibility")),
    ],
    _("Settle"): [
        ("statements", _("Statements")),
        ("disputes", _("Disputes")),
        ("ledger", _("Ledger")),
    ],
    _("Portfolio"): [
        ("portfolios", _("Portfolios")),
        ("customers", _("Customers")),
        ("sites", _("Sites")),
        ("dvns", _("DVNs")),
        ("clusters", _("Clusters")),
        ("dsos", _("DSOs")),
        ("reading-imports", _("Import data")),
        ("data-quality", _("Data quality")),
    ],
    _("Administer"): [
        ("people", _("People")),
        ("tokens", _("Tokens")),
        ("peers", _("Peers")),
        ("openadr-vens", _("OpenADR")),
        ("changes", _("Change log")),
        ("admin:index", _("Django admin")),
    ],
    _("Help"): [
        ("api-docs", _("API docs")),
    ],
}
# After signing in, a person lands on the first of these that opens for them.
HOMES = ("overview", "portal", "dso-requests", "account")


def navigation(request: HttpRequest) -> dict[str, Any]:
    user = getattr(request, "user", None)
    groups = {}
    for group, entries in MENU.items() if user and user.is_authenticated else ():
        links = [(reverse(route), label) for route, label in entries]
        groups[group] = [
            {"url": url, "label": label, "is_current": _is_within(request.path, url)}
            for url, label in links
            if _opens(url, user)
        ]
    return {"menu": groups, "is_demo": settings.IS_DEMO, "clock_speed": clock.speed()}


def home_of(user: Any) -> str:
    return next(url for url in map(reverse, HOMES) if _opens(url, user))


def _opens(url: str, user: Any) -> bool:
    page = _page_at(url)
    return page.opens_for(user) if page else holds(user, STAFF)


@cache
def _page_at(url: str) -> Any:
    """None for Django admin, whose views are functions."""
    return getattr(resolve(url).func, "view_class", None)


def _is_within(path: str, url: str) -> bool:
    return path == url or (url != "/" and path.startswith(url))

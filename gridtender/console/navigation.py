"""The menu lists areas, and an area's pages are its tabs. A user sees those that their roles open.

To keep the menu short, add a new page to the area that it belongs in.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

from django.http import HttpRequest
from django.urls import resolve, reverse
from django.utils.translation import gettext_lazy as _

from feids.access.roles import holds
from feids.models.roles import STAFF


@dataclass(frozen=True)
class Area:
    label: Any
    icon: str  # in static/icons.svg
    pages: list[tuple[str, Any]]  # route name and label


def _page(route: str, label: Any, icon: str) -> Area:
    return Area(label, icon, [(route, label)])


MENU = {
    _("Operate"): [
        _page("overview", _("Overview"), "overview"),
        Area(
            _("Events"),
            "events",
            [
                ("events", _("All events")),
                ("request-entry", _("Enter a request")),
                ("sale", _("Market sale")),
                ("node-dispatch", _("Dispatch a DVN")),
            ],
        ),
        Area(
            _("Alerts"),
            "alerts",
            [
                ("alerts", _("All alerts")),
                ("unsent-messages", _("Unsent messages")),
                ("alert-delivery", _("Who is told")),
            ],
        ),
        Area(
            _("Grid"),
            "grid",
            [
                ("grid", _("Grid")),
                ("networks", _("Networks")),
                ("communities", _("Communities")),
            ],
        ),
        Area(
            _("Forecasts"),
            "forecasts",
            [
                ("forecasts", _("Forecasts")),
                ("firm-offer", _("Firm offer")),
                ("rehearsals", _("Rehearsals")),
            ],
        ),
        _page("dso-requests", _("Your requests"), "events"),
        _page("portal", _("Your flexibility"), "sites"),
    ],
    _("Settle"): [
        Area(
            _("Money"),
            "money",
            [
                ("revenue-by-month", _("Revenue")),
                ("statements", _("Statements")),
                ("disputes", _("Disputes")),
                ("documents", _("Documents")),
            ],
        ),
        Area(
            _("Month end"),
            "month-end",
            [
                ("month-end", _("Closing")),
                ("payments", _("Payments")),
                ("reconciliation", _("Reconciliation")),
                ("billing", _("Billing details")),
            ],
        ),
        _page("ledger", _("Ledger"), "ledger"),
    ],
    _("Manage"): [
        Area(
            _("Portfolio"),
            "sites",
            [
                ("portfolios", _("Portfolios")),
                ("customers", _("Customers")),
                ("sites", _("Sites")),
                ("dvns", _("DVNs")),
                ("fairness", _("Fairness")),
                ("clusters", _("Clusters")),
            ],
        ),
        Area(
            _("Meter data"),
            "meter",
            [
                ("reading-imports", _("Import data")),
                ("data-quality", _("Data quality")),
                ("mappings", _("Vendors' formats")),
            ],
        ),
        Area(
            _("Gateways"),
            "gateways",
            [
                ("directory-nodes", _("Nodes")),
                ("directory-groups", _("Groups")),
                ("directory-certificates", _("Certificates")),
                ("directory-mqtt", _("MQTT")),
                ("openadr-vens", _("OpenADR")),
                ("enrol", _("Enrol a gateway")),
            ],
        ),
        Area(
            _("Partners"),
            "partners",
            [
                ("dsos", _("DSOs")),
                ("peers", _("Peers")),
            ],
        ),
    ],
    _("System"): [
        Area(
            _("Administration"),
            "people",
            [
                ("people", _("People")),
                ("tokens", _("Tokens")),
                ("changes", _("Change log")),
                ("admin:index", _("Django admin")),
            ],
        ),
        _page("api-docs", _("API docs"), "code"),
    ],
}
# Pages whose address does not begin with that of their tab.
FILED_UNDER = {
    "/bookings/": "events",
    "/plans/": "events",
    "/replans/": "events",
    "/assets/": "sites",
    "/site-contracts/": "sites",
    "/dso-contracts/": "dsos",
    "/uftp/": "dsos",
    "/webhooks/": "dsos",
    "/congestion-points/": "dsos",
}
# After signing in, a person lands on the first of these that opens for them.
HOMES = ("overview", "portal", "dso-requests", "enrol", "account")


def navigation(request: HttpRequest) -> dict[str, Any]:
    user = getattr(request, "user", None)
    if not (user and user.is_authenticated):
        return {}
    here = _tab_of(request.path)
    menu: dict[Any, list[dict[str, Any]]] = {}
    area_tabs: list[dict[str, Any]] = []
    for group, areas in MENU.items():
        for area in areas:
            links = [(_address(route), label) for route, label in area.pages]
            tabs = [
                {"url": url, "label": label, "is_current": url == here}
                for url, label in links
                if _opens(url, user)
            ]
            if not tabs:
                continue
            is_current = any(tab["is_current"] for tab in tabs)
            entry = {"label": area.label, "icon": area.icon, "tabs": tabs, "is_current": is_current}
            menu.setdefault(group, []).append(entry | {"url": tabs[0]["url"]})
            if is_current and len(tabs) > 1:
                area_tabs = tabs
    return {"menu": menu, "area_tabs": area_tabs}


def home_of(user: Any) -> str:
    return next(url for url in map(_address, HOMES) if _opens(url, user))


def _tab_of(path: str) -> str | None:
    """The address of the tab that a page lies under: the longest that fits."""
    areas = [area for group in MENU.values() for area in group]
    tabs = {_address(route): route for area in areas for route, _label in area.pages} | FILED_UNDER
    fitting = [url for url in tabs if path == url or (url != "/" and path.startswith(url))]
    return _address(tabs[max(fitting, key=len)]) if fitting else None


def _opens(url: str, user: Any) -> bool:
    page = _page_at(url)
    return page.opens_for(user) if page else holds(user, STAFF)


@cache
def _address(route: str) -> str:
    return reverse(route)


@cache
def _page_at(url: str) -> Any:
    """None for Django admin, whose views are functions."""
    return getattr(resolve(url).func, "view_class", None)

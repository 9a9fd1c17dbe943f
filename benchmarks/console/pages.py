"""Every page in the URL configuration, each with an address and a role that it opens for.

Import this only once Django is set up.
"""

from collections.abc import Iterator
from typing import Any

from django.conf import settings
from django.contrib.auth.models import User
from django.test import Client
from django.urls import reverse

from aggregator.models import Booking, Dispute, Event, SettlementLine, StoredPlan
from benchmarks._routes import Route, Rows, all_routes, one_row_of_each_model
from benchmarks.console.visits import NOBODY, Visit
from feids.access.roles import grant
from feids.directory.models import Node
from feids.models import Customer, Portfolio, Site, Upload
from feids.models.roles import Role
from gridtender.console.pages import RolePage
from gridtender.simulation.runs.models import RehearsalRun

PEOPLE = (Role.ADMIN, Role.OPERATOR, Role.VIEWER, Role.DSO, Role.CUSTOMER, Role.TECHNICIAN)
# Of Django admin's pages for each model, these stand for the rest.
ADMIN_PAGES = ("admin:index", "admin:feids_site_changelist", "admin:feids_site_change")
# A superuser's pages skip the filter on rows, so only those that need one are opened by one.
OWNER, OWNERS_PAGES = "owner", ("portfolio-add",)
SIGNED_OUT = ("login", "password_reset", "password_reset_confirm")
QUERIES = {
    "search": "?search=00-0000",
    "asset-add": "?site={site}",
    "site-contract-add": "?site={site}",
}


def enter_people(portfolio: Portfolio) -> dict[str, Client]:
    """One for each role, named after it, and signed in."""
    targets = {Role.DSO: portfolio.dsos.get(), Role.CUSTOMER: _disputed_line().customer}
    browsers = {NOBODY: Client()}
    for role in PEOPLE:
        user = User.objects.create_user(role.value)
        grant(user, role, targets.get(role) or portfolio)
        browsers[role.value] = Client(headers={"host": "localhost"})
        browsers[role.value].force_login(user)
    browsers[OWNER] = Client(headers={"host": "localhost"})
    browsers[OWNER].force_login(User.objects.create_superuser(OWNER))
    return browsers


def session_of(browser: Client) -> dict[str, str]:
    name = settings.SESSION_COOKIE_NAME
    return {name: browser.cookies[name].value} if name in browser.cookies else {}


def find_pages(browsers: dict[str, Client]) -> list[Visit]:
    """Leaves out downloads and redirects. Any other page that does not open is an error."""
    rows, pages, closed = _rows(), [], {}
    for route in filter(_is_for_people, all_routes()):
        role = _role_for(route)
        for name, address in _addresses(route, rows):
            answer = browsers[role].get(address, headers={"host": "localhost"})
            if answer.status_code not in (200, 302):
                closed[address] = answer.status_code
            if answer.status_code == 200 and "Content-Disposition" not in answer:
                is_whole = answer.content.lstrip()[:9].lower() == b"<!doctype"
                pages.append(Visit(name, address, role, is_whole))
    assert not closed, f"These pages did not open: {closed}"
    return pages


def _is_for_people(route: Route) -> bool:
    is_console = route.view and issubclass(route.view, RolePage) and "get" in route.methods
    return is_console or route.name in (*ADMIN_PAGES, *SIGNED_OUT)


def _role_for(route: Route) -> str:
    if route.name in SIGNED_OUT:
        return NOBODY
    if route.name in OWNERS_PAGES:
        return OWNER
    roles = getattr(route.view, "roles", PEOPLE)
    return next(role.value for role in (Role.ADMIN, Role.CUSTOMER, *PEOPLE) if role in roles)


def _disputed_line() -> SettlementLine:
    return Dispute.objects.get().line


def _rows() -> Rows:
    """Those that have most to show."""
    line, running = _disputed_line(), Event.objects.get(status=Event.Status.ACTIVE)
    assert line.booking
    return one_row_of_each_model() | {
        Event: running,
        StoredPlan: running.plan,
        Booking: running.bookings.filter(state="active").first(),
        SettlementLine: line,
        Customer: line.customer,
        Site: line.booking.site,
        Node: Node.objects.exclude(certificates=None).first(),
        User: User.objects.get(username=Role.OPERATOR),
    }


def _addresses(route: Route, rows: Rows) -> Iterator[tuple[str, str]]:
    if route.name == "upload-group":
        yield route.name, reverse(route.name, args=[rows[Upload].group])
    elif route.name == "rehearsal-comparison":
        runs = "&".join(f"run={run.pk}" for run in RehearsalRun.objects.all()[:2])
        yield route.name, f"{reverse(route.name)}?{runs}"
    elif route.name in ("event", "dso-request"):
        # An event's page is another at each stage.
        events: dict[str, Any] = {event.status: event for event in Event.objects.all()}
        for status, event in sorted(events.items()):
            yield f"{route.name}:{status}", route.address(rows | {Event: event})
    else:
        yield (
            route.name,
            route.address(rows) + QUERIES.get(route.name, "").format(site=rows[Site].pk),
        )

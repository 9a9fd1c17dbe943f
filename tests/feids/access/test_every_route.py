"""Walks every route as every role, as another portfolio's admin, and as nobody.

The routes come from the URL configuration, so a new one is walked without a word here, unless it
is meant to be public.
"""

import io
import re
from zipfile import ZipFile

import pytest
from asgiref.sync import async_to_sync
from asgiref.testing import ApplicationCommunicator
from django.db import connection, transaction
from django.test import Client
from django.test.utils import CaptureQueriesContext
from rest_framework.test import APIClient

from aggregator.register.operations import save_record
from benchmarks._routes import all_routes, one_row_of_each_model
from benchmarks.console.books import close_books
from benchmarks.console.rehearsals import enter_rehearsal
from dvn.models import VirtualNode
from feids.access.changes import COMMAND_LINE
from feids.access.issuing import issue_for_machine
from feids.access.people import Holding, add_person
from feids.access.tokens import issue_token
from feids.directory.groups import save_group, set_member
from feids.directory.models import Group
from feids.models import Asset, Portfolio
from feids.models.roles import STAFF, Role
from gridtender.console.operations.sockets import socket_urlpatterns
from gridtender.console.pages import PersonalPage, RolePage
from tests.books import text_in
from tests.communities import community_of
from tests.nodes import enrolled
from tests.scene import Scene

PUBLIC = {
    "login",
    "login-code",
    "login-second-factor",
    "logout",
    "password_reset",
    "password_reset_confirm",
    "health",
    "ready",
    "work-health",
    "portal-calendar",
    "uftp-endpoint",
    "api:schema",
    "api:context",
    "openadr3:auth-server",
    "openadr3:token",
    *(f"api:directory-{name}" for name in ("enrolments", "authority", "crl", "jwks")),
    "admin:login",
    "admin:logout",
}
# In the name of everything that belongs to the portfolio, or only to one of its customers.
OURS, NEIGHBOURS = "zq-ours", "zq-ours-neighbour"
REFUSALS = (401, 403, 404, 405)
WRITES = re.compile(r'(INSERT INTO|UPDATE|DELETE FROM) "(?!django_session)')


@pytest.fixture
def rows(scene):
    site = scene.add_site(f"{OURS}-site")
    scene.add_site(NEIGHBOURS)
    for row in (scene.portfolio, scene.network, scene.dso):
        row.name = f"{OURS}-{row._meta.model_name}"
        row.save()
    save_record(Asset(site=site, reference=OURS, kind="pv", rated_kw=1), COMMAND_LINE)
    add_person(OURS, "", Holding(Role.VIEWER, scene.portfolio), COMMAND_LINE)
    issue_for_machine(Holding(Role.GATEWAY, site), COMMAND_LINE, name=OURS, days=9)
    scene.deliver(scene.request(reference=OURS))
    close_books(scene.portfolio)
    VirtualNode.objects.update(name=OURS)
    group = save_group(Group(portfolio=scene.portfolio, name=OURS), COMMAND_LINE)
    set_member(group, enrolled(site).node, COMMAND_LINE)
    community_of(group)
    enter_rehearsal([site], 10)
    return one_row_of_each_model()


class Visitor:
    def __init__(self, user=None, role=None):
        self.browser, self.api = Client(), APIClient()
        if user:
            self.browser.force_login(user)
            self.api.credentials(HTTP_AUTHORIZATION=f"Bearer {issue_token(user, role, 'walk')}")

    def walk(self, rows):
        """Yields each route, a method, the answer, and whether anything was written."""
        for route in all_routes():
            if route.name in PUBLIC:
                continue
            client, url = self.api if route.is_rest else self.browser, route.address(rows)
            for method in route.methods:
                queries = [""]
                if method == "get" and hasattr(route.view, "table_pagination"):
                    queries.append("?export=csv")
                if route.name == "search":
                    queries = ["?search=zq"]
                for query in queries:
                    with transaction.atomic(), CaptureQueriesContext(connection) as statements:
                        answer = getattr(client, method)(url + query)
                        answer.seen = _text_of(answer)
                        wrote = any(WRITES.match(each["sql"]) for each in statements)
                        transaction.set_rollback(True)
                    connection.queries_log.clear()
                    yield route, method, answer, wrote


def _text_of(answer):
    content = answer.getvalue()
    if content.startswith(b"%PDF"):
        return text_in(content)
    if content.startswith(b"PK"):
        with ZipFile(io.BytesIO(content)) as archive:
            content = b"".join(map(archive.read, archive.namelist()))
    return content.decode(errors="replace")


def target_of(role, scene, site):
    return {Role.DSO: scene.dso, Role.CUSTOMER: site.customer, Role.GATEWAY: site}.get(role)


def is_refused(answer):
    to_login = answer.status_code == 302 and "/login/" in answer.url
    return to_login or answer.status_code in REFUSALS


def roles_of(route, method):
    """Who the view says it is for; None for one that decides in its own way."""
    if route.name.startswith("admin:"):
        return STAFF
    if hasattr(route.view, "read_roles"):
        return route.view.read_roles if method == "get" else route.view.write_roles
    return route.view.roles if route.view and issubclass(route.view, RolePage) else None


def test_nobody_gets_in_without_signing_in(rows):
    walk = Visitor().walk(rows)
    assert [
        (r.name, method) for r, method, answer, wrote in walk if wrote or not is_refused(answer)
    ] == []


def test_another_portfolios_admin_sees_and_changes_nothing(scene, rows):
    outsider = scene.user(Role.ADMIN, Portfolio.objects.create(name="Elsewhere"))
    faults = []
    for route, method, answer, wrote in Visitor(outsider, Role.ADMIN).walk(rows):
        is_about_a_row = route.converters.keys() - {"app_label"}
        # Django admin answers a row that is out of reach with its index page.
        is_turned_away = is_refused(answer) or getattr(answer, "url", "") == "/admin/"
        if OURS in answer.seen or (is_about_a_row and (wrote or not is_turned_away)):
            faults.append((route.name, method, answer.status_code))
    assert faults == []


@pytest.mark.parametrize("role", Role)
def test_each_role_gets_what_is_meant_for_it_and_no_more(scene, rows, role):
    site = rows[Asset].site
    target = target_of(role, scene, site)
    faults, opened = [], 0
    for route, method, answer, wrote in Visitor(scene.user(role, target), role).walk(rows):
        allowed = roles_of(route, method)
        is_personal = route.view and issubclass(route.view, PersonalPage)
        is_sent_home = route.name == "overview" and answer.status_code == 302
        checks = {
            "let in": allowed is not None
            and role not in allowed
            and not (is_refused(answer) or is_sent_home),
            "viewer wrote": role is Role.VIEWER and wrote and not is_personal,
            "saw a neighbour": role not in STAFF and NEIGHBOURS in answer.seen,
            "saw a site": role in (Role.DSO, Role.TECHNICIAN) and site.reference in answer.seen,
            # A download may carry its own style.
            "inline code": "Content-Disposition" not in answer
            and bool(re.search(r"<style|<script>|<[^>]* (style|on[a-z]+)=", answer.seen)),
        }
        faults += [(route.name, method, fault) for fault, found in checks.items() if found]
        opened += answer.status_code == 200 and OURS in answer.seen
    assert faults == []
    assert opened > (60 if role in STAFF else 0 if role is Role.TECHNICIAN else 2)


@pytest.mark.parametrize("role", Role)
def test_each_role_lands_on_a_page_that_opens_and_so_does_its_menu(scene, role):
    site = scene.add_site("a", history_days=0)
    target = target_of(role, scene, site)
    browser = scene.browser(role, target)
    home = browser.get("/", follow=True)
    areas = [area for group in home.context["menu"].values() for area in group]
    links = [tab["url"] for area in areas for tab in area["tabs"]]
    assert {browser.get(url, follow=True).status_code for url in ["/", *links]} == {200}


def test_sockets_open_for_the_portfolios_staff_alone(transactional_db, time):
    from gridtender.asgi import application

    async def opens(path, cookie):
        headers = [(b"host", b"localhost"), (b"origin", b"http://localhost"), (b"cookie", cookie)]
        scope = {"type": "websocket", "path": path, "headers": headers}
        socket = ApplicationCommunicator(application, scope)
        await socket.send_input({"type": "websocket.connect"})
        answer = await socket.receive_output(30)
        await socket.send_input({"type": "websocket.disconnect", "code": 1000})
        await socket.wait(30)
        return answer["type"] == "websocket.accept"

    scene = Scene(time)
    site, event = scene.add_site("a", history_days=0), scene.request(-10)
    visitors = {role: scene.browser(role, target_of(role, scene, site)) for role in Role}
    visitors |= {"outsider": Scene(time).browser(Role.ADMIN), "nobody": Client()}
    for route in socket_urlpatterns:
        path = "/" + re.sub("<.*?>", str(event.pk), str(route.pattern))
        admitted = {
            name
            for name, browser in visitors.items()
            if async_to_sync(opens)(path, browser.cookies.output([], "").encode())
        }
        # A socket about no row in particular tells the outsider of their own portfolio.
        assert admitted == {*STAFF, *([] if route.pattern.converters else ["outsider"])}, path


def test_search_finds_each_kind_of_thing(scene, rows):
    found = scene.browser(Role.ADMIN).get("/search/", {"search": "ZQ ours"}).context["found"]
    assert {str(shelf.title) for shelf, *_ in found} >= {
        *("Events", "Portfolios", "Customers", "Sites", "Assets"),
        *("DVNs", "DSOs", "Networks", "People"),
    }


def test_django_admin_suggests_only_ones_own_rows(scene, rows):
    query = {"app_label": "feids", "model_name": "site", "field_name": "customer", "term": "zq"}
    counts = [
        len(each.browser(Role.ADMIN).get("/admin/autocomplete/", query).json()["results"])
        for each in (scene, Scene(scene.time))
    ]
    assert counts == [2, 0]

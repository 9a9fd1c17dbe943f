"""The same rules and the same change log, whichever way a record comes in."""

from datetime import date
from html import unescape

import pytest
from django.contrib.auth.models import User
from django.core.management import call_command
from django.test import Client
from django.urls import reverse

from aggregator.register.forms import form_for
from aggregator.register.kinds import KINDS, kind_of
from dvn.models import VirtualNode
from feids.models import Change, Portfolio, Site, SiteContract
from feids.models.roles import Role
from tests.scene import REQUESTS, Scene, booked_kw, fields_named


def as_form(kind, values, row=None):
    """What a browser would send: the form as it opens, with `values` typed in."""
    form = form_for(kind)(instance=row)
    typed = {field.name: field.value() for field in form} | values
    return {
        name: value for name, value in typed.items() if value is not None and value is not False
    }


class Rest:
    channel, prices = "rest", {"0": "150"}

    def __init__(self, scene):
        self.client = scene.api(Role.ADMIN, scene.portfolio)

    def save(self, kind, values, row=None):
        """Returns the names of the fields at fault."""
        url = f"/api/v1/{kind.list_route}/"
        send, url = (self.client.patch, f"{url}{row.pk}/") if row else (self.client.post, url)
        answer = send(url, values)
        return fields_named(answer) if answer.status_code == 400 else self.stored(answer, 200, 201)

    @staticmethod
    def stored(answer, *statuses):
        assert answer.status_code in statuses
        return []


class Console(Rest):
    channel, prices = "console", "0%: 150"

    def __init__(self, scene):
        self.client = scene.browser(Role.ADMIN)

    def url(self, kind, values, row):
        if row:
            return reverse(f"{kind.route}-edit", args=[row.pk])
        return reverse(f"{kind.route}-add", query={kind.parent: values[kind.parent]})

    def save(self, kind, values, row=None):
        parent = {kind.parent: getattr(row, kind.parent).pk} if row and kind.parent else {}
        answer = self.client.post(self.url(kind, values, row), as_form(kind, parent | values, row))
        if answer.status_code == 404:
            return [kind.parent]
        if answer.status_code == 200:
            form = (
                answer.context["adminform"].form
                if self.channel == "admin"
                else answer.context["form"]
            )
            return [name.replace("__all__", "body") for name in form.errors]
        return self.stored(answer, 302)


class DjangoAdmin(Console):
    channel = "admin"

    def url(self, kind, values, row):
        name = f"admin:{kind.model._meta.label_lower.replace('.', '_')}"
        return reverse(f"{name}_change", args=[row.pk]) if row else reverse(f"{name}_add")


@pytest.fixture(params=[Rest, Console, DjangoAdmin])
def door(request, scene):
    return request.param(scene)


def test_every_kind_can_be_added_and_is_logged(scene, door):
    site = scene.add_site("old", history_days=0, valid_until=date(2029, 12, 31))
    portfolio, dso = scene.portfolio.pk, scene.dso.pk
    scene.set_terms(valid_until=date(2029, 12, 31))
    given = {
        "customer": {"portfolio": portfolio, "reference": "007", "name": "Bakery"},
        "site": {"customer": site.customer_id, "reference": "new"},
        "asset": {"site": site.pk, "reference": "roof", "kind": "pv", "rated_kw": 4},
        "site-contract": {"site": site.pk, "valid_from": "2030-01-01", "max_reduction_kw": 5},
        "dvn": {"portfolio": portfolio, "name": "North"},
        "dso": {"portfolio": portfolio, "name": "South grid"},
        "dso-contract": {"dso": dso, "valid_from": "2030-01-01", "price_tiers": door.prices},
        "congestion-point": {
            "dso": dso,
            "reference": "p",
            "network": scene.network.pk,
            "element_index": 2,
        },
    }
    for kind in KINDS[1:]:
        assert door.save(kind, given[kind.route]) == [], kind.route
        change = Change.objects.first()
        assert (change.action, change.channel) == ("created", door.channel)
        assert (change.portfolio, change.row_id) == (
            scene.portfolio,
            kind.model.objects.latest("pk").pk,
        )


def test_an_edit_logs_who_before_and_after_and_no_edit_logs_nothing(scene, door):
    site = scene.add_site("a", history_days=0)
    for _ in range(2):
        assert door.save(kind_of(Site), {"bus": 3, "name": "Bakery"}, site) == []
    change = Change.objects.get()
    assert (change.before, change.after) == ({"bus": 2, "name": ""}, {"bus": 3, "name": "Bakery"})
    assert change.author == User.objects.get().username
    assert (change.site, change.customer) == (site, site.customer)


def test_bad_records_are_refused_by_name_and_store_nothing(scene, door):
    site = scene.add_site("a", history_days=0)
    other = Scene(scene.time)
    foreign = other.add_site("b", history_days=0)
    new = {"customer": site.customer_id, "reference": "new", "network": scene.network.pk, "bus": 2}
    contract = {"site": site.pk, "valid_from": "2031-01-01", "max_reduction_kw": 5}
    point = {"dso": scene.dso.pk, "reference": "p", "network": scene.network.pk, "element_index": 1}
    cases = [
        ("site", new | {"bus": 99}, "bus"),
        ("site", new | {"bus": None}, "bus"),
        ("site", new | {"reference": "a"}, "reference"),
        ("site", new | {"installed_kw": "nan"}, "installed_kw"),
        ("site", new | {"network": other.network.pk}, "network"),
        ("site", new | {"customer": foreign.customer_id}, "customer"),
        ("site-contract", contract, "body"),
        ("site-contract", contract | {"valid_until": "2030-01-01"}, "valid_until"),
        ("site-contract", contract | {"site": foreign.pk}, "site"),
        ("asset", {"site": site.pk, "reference": "b", "kind": "battery", "rated_kw": 4}, "body"),
        ("congestion-point", point | {"element_index": 9}, "element_index"),
        ("congestion-point", point | {"network": other.network.pk}, "network"),
        ("dso", {"portfolio": other.portfolio.pk, "name": "Mine now"}, "portfolio"),
    ]
    kinds = {kind.route: kind for kind in KINDS}
    for route, values, field in cases:
        assert door.save(kinds[route], values) == [field], (route, values)
    assert not Change.objects.exists()


def test_even_an_admin_of_both_portfolios_cannot_join_them(scene):
    site, other = scene.add_site("a", history_days=0), Scene(scene.time)
    foreign = other.add_site("b", history_days=0)
    node = VirtualNode.objects.create(portfolio=other.portfolio, name="Theirs")
    api = scene.api(Role.ADMIN, scene.portfolio, other.portfolio)
    links = {"network": other.network.pk, "customer": foreign.customer_id, "node": node.pk}
    for field, key in links.items():
        answer = api.patch(f"/api/v1/sites/{site.pk}/", {field: key, "name": "Moved"})
        assert fields_named(answer) == [field]
    assert not Change.objects.exists()


def test_a_site_moves_between_nodes_by_rest_and_by_form(scene):
    site = scene.add_site("a", history_days=0)
    north, south = (scene.portfolio.nodes.create(name=name) for name in ("North", "South"))
    api, url = scene.api(Role.ADMIN, scene.portfolio), f"/api/v1/sites/{site.pk}/"
    assert api.get(url).data["node"] is None
    assert api.patch(url, {"node": north.pk}).data["node"] == north.pk
    assert api.delete(f"/api/v1/dvns/{north.pk}/").status_code == 409
    assert Console(scene).save(kind_of(Site), {"node": south.pk}, site) == []
    assert Change.objects.first().before == {"DVN": "North"}
    assert api.get("/api/v1/sites/", {"node": south.pk}).data["count"] == 1
    assert fields_named(api.patch(url, {"nod": 1})) == ["nod"]


def test_tiers_and_connections_are_typed_as_lines(scene):
    console = Console(scene)
    contract, point = kind_of(type(scene.contract)), kind_of(type(scene.point))
    assert console.save(contract, {"price_tiers": "90%: 80,5\r\n110 = 120"}, scene.contract) == []
    pasted = {"network": None, "connection_ids": "001\r\n002, 003\n"}
    assert console.save(point, pasted, scene.point) == []
    scene.contract.refresh_from_db()
    scene.point.refresh_from_db()
    assert scene.contract.price_tiers == {"90": "80.5", "110": "120"}
    assert scene.point.connection_ids == ["001", "002", "003"]
    for wrong in ("dear", "90: 1\n90.0: 2", "90: 1,000"):
        assert console.save(contract, {"price_tiers": wrong}, scene.contract) == ["price_tiers"]


@pytest.mark.parametrize("route", ["sites", "customers", "site-contracts"])
def test_what_is_retired_is_not_dispatched_until_restored(scene, route):
    cheap = scene.add_site("cheap", price="0.01")
    scene.add_site("dear", price="0.05")
    key = {"sites": cheap, "customers": cheap.customer, "site-contracts": cheap.contracts.get()}[
        route
    ].pk
    api, url = scene.api(Role.ADMIN, scene.portfolio), f"/api/v1/{route}/"
    assert api.delete(f"{url}{key}/").status_code == 204
    assert [api.get(url, {"state": s}).data["count"] for s in ("", "retired", "all")] == [1, 1, 2]
    assert booked_kw(scene.request(-10)).keys() == {"dear"}
    assert api.post(f"{url}{key}/restore/").data["retired_at"] is None
    assert booked_kw(scene.request(-10)).keys() == {"cheap"}
    assert api.delete(f"{url}{key}/").status_code == 409
    assert [change.action for change in Change.objects.all()] == ["restored", "retired"]


def test_a_retired_point_takes_no_requests(scene):
    scene.browser(Role.ADMIN).post(reverse("congestion-point-retire", args=[scene.point.pk]))
    assert fields_named(scene.dso_api.post(REQUESTS, scene.body())) == ["congestion_point"]


def test_a_contract_is_not_restored_over_its_successor(scene):
    site = scene.add_site("a", history_days=0)
    api, old = scene.api(Role.ADMIN, scene.portfolio), site.contracts.get()
    api.delete(f"/api/v1/site-contracts/{old.pk}/")
    SiteContract.objects.create(site=site, valid_from=date(2030, 1, 1), max_reduction_kw=1)
    assert api.post(f"/api/v1/site-contracts/{old.pk}/restore/").status_code == 409


def test_only_a_superuser_adds_a_portfolio(scene):
    values = as_form(kind_of(Portfolio), {"name": "New"})
    assert (
        scene.api(Role.ADMIN, scene.portfolio).post("/api/v1/portfolios/", values).status_code
        == 403
    )
    assert scene.browser(Role.ADMIN).post("/portfolios/add/", values).status_code == 403
    root = Client()
    root.force_login(User.objects.create_superuser("root"))
    assert (
        root.post("/portfolios/add/", values).url
        == Portfolio.objects.get(name="New").get_absolute_url()
    )


def test_the_site_page_shows_its_events_and_indices_and_names_stay_text(scene):
    site = scene.add_site("a")
    Site.objects.update(name="<script>x</script>")
    scene.deliver(event := scene.request(-10), a=0.5)
    viewer = scene.browser(Role.VIEWER)
    page = viewer.get(site.get_absolute_url()).text
    assert event.get_absolute_url() in page
    assert f"{site.standing.reliability * 100:.0f}\xa0%" in page
    assert "<script>x" not in page
    assert "<script>x" in unescape(page)
    booking = reverse("booking", args=[event.bookings.get().pk])
    assert booking in viewer.get(reverse("event-sites", args=[event.pk])).text
    assert site.get_absolute_url() in viewer.get(booking).text


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.route)
def test_lists_take_as_many_queries_for_many_rows_as_for_one(
    scene, kind, django_assert_max_num_queries
):
    for number in range(12):
        site = scene.add_site(f"s{number}", history_days=0)
        site.assets.create(reference="roof", kind="pv", rated_kw=1)
    browser, api = scene.browser(Role.VIEWER), scene.api(Role.VIEWER, scene.portfolio)
    with django_assert_max_num_queries(10):
        assert browser.get(reverse(kind.list_route)).status_code == 200
    with django_assert_max_num_queries(5):
        assert api.get(f"/api/v1/{kind.list_route}/").status_code == 200


def test_the_schema_generates_without_warnings(tmp_path):
    call_command("spectacular", "--validate", "--fail-on-warn", file=tmp_path / "schema.yaml")
    assert "/api/v1/site-contracts/{id}/restore/" in (tmp_path / "schema.yaml").read_text()


def test_a_dso_contract_needs_its_own_prices(scene):
    dso = scene.portfolio.dsos.create(name="South grid")
    api, terms = scene.api(Role.ADMIN, scene.portfolio), {"dso": dso.pk, "valid_from": "2030-01-01"}
    for prices in ({}, {"price_tiers": {}}, {"price_tiers": None}):
        assert fields_named(api.post("/api/v1/dso-contracts/", terms | prices)) == ["price_tiers"]
    admin, url = scene.browser(Role.ADMIN), reverse("dso-contract-add", query={"dso": dso.pk})
    assert not admin.get(url).context["form"]["price_tiers"].value()
    assert "price_tiers" in admin.post(url, terms).context["form"].errors
    assert not dso.contracts.exists()
    prices = {"price_tiers": {"0": "150"}}
    assert api.post("/api/v1/dso-contracts/", terms | prices).status_code == 201

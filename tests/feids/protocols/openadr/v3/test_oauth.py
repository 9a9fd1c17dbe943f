import base64

from django.test import Client
from rest_framework.test import APIClient

from feids.models import Token
from feids.models.roles import Role
from feids.protocols.openadr.v3 import oauth
from feids.protocols.openadr.v3.models import client_id_of
from tests.openadr import VTN_3, Client3
from timeseries import clock


def test_the_token_address_is_the_public_one(settings):
    settings.PUBLIC_URL = "https://flex.example.org"
    found = Client().get(f"{VTN_3}/auth/server").json()
    assert found == {"tokenURL": f"https://flex.example.org{VTN_3}/auth/token"}


def test_each_role_gets_its_scopes(scene, site):
    def scopes(*owner, **terms):
        return Client3(*owner, **terms).grant["scope"].split()

    ven_reads, reads = ["read_targets", "read_ven_objects"], ["read_all", "read_bl"]
    shared = ["write_subscriptions", "write_vens"]
    assert scopes(site) == [*ven_reads, "write_reports", *shared]
    assert scopes(site, read_only=True) == ven_reads
    assert scopes(site, scope="read_all read_targets") == ["read_targets"]
    assert scopes(scene.portfolio, Role.VIEWER) == reads
    assert scopes(scene.portfolio, Role.ADMIN) == [
        *reads,
        "write_events",
        "write_programs",
        *shared,
    ]


def test_scopes_are_enforced(site, ven, logic):
    narrow = Client3(site, scope="read_targets")
    assert narrow.get("programs")
    for client, method, path in [
        (narrow, "get", "vens"),
        (narrow, "post", "reports"),
        (ven, "post", "events"),
        (ven, "post", "programs"),
        (logic, "post", "reports"),
    ]:
        assert client.call(method, path).status_code == 403


def test_token_errors_are_oauths(scene, ven):
    neighbour = client_id_of(scene.add_site("b", history_days=0))
    for fields, status, error in [
        ({"client_secret": "gt_wrong"}, 401, "invalid_client"),
        ({"client_id": neighbour}, 401, "invalid_client"),
        ({"client_id": client_id_of(scene.portfolio)}, 401, "invalid_client"),
        ({"client_id": "site-\0"}, 401, "invalid_client"),
        ({"client_id": ""}, 400, "invalid_request"),
        ({"grant_type": "password"}, 400, "unsupported_grant_type"),
        ({"scope": "read_all"}, 400, "invalid_scope"),
    ]:
        answer = ven.ask_for_token(**fields)
        assert (answer.status_code, answer.json()["error"]) == (status, error)


def test_credentials_may_come_as_http_basic(ven):
    login = base64.b64encode(f"{ven.id}:{ven.secret}".encode()).decode()
    form, headers = {"grant_type": "client_credentials"}, {"Authorization": f"Basic {login}"}
    answer = Client().post(f"{VTN_3}/auth/token", form, headers=headers)
    assert (answer.json()["token_type"], answer["Cache-Control"]) == ("Bearer", "no-store")


def test_an_access_token_ends_with_its_hour_and_with_its_secret(ven, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(oauth, "LIFETIME_SECONDS", -1)
        assert ven.call("get", "events").status_code == 401
    assert ven.get("events")
    assert ven.http.get("/api/v1/setpoints/").status_code == 401
    Token.objects.update(revoked_at=clock.now())
    answer = ven.call("get", "events")
    assert answer.json().keys() >= {"type", "title", "status", "detail", "instance"}
    assert (answer.status_code, APIClient().get(f"{VTN_3}/events").status_code) == (401, 401)


def test_a_gateway_of_many_sites_must_say_which_it_speaks_for(scene, site):
    gateway = scene.api(Role.GATEWAY, scene.portfolio)
    assert gateway.get(f"{VTN_3}/events").status_code == 200
    other = scene.add_site("b", history_days=0)
    assert gateway.get(f"{VTN_3}/events").status_code == 403
    assert scene.dso_api.get(f"{VTN_3}/events").status_code == 403
    made = Client3(other, over=scene.portfolio).create("vens", venName="b")
    assert made["clientID"] == client_id_of(other)

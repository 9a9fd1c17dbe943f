"""A site's own gateway is shut out with the site. The aggregator's own late readings are not."""

import json
from io import StringIO
from ipaddress import ip_network

import pytest
from django.core.management import call_command

from aggregator.register.operations import restore_record, retire_record
from feids.access.changes import COMMAND_LINE
from feids.access.tokens import issue_machine_token
from feids.directory.enrolment import make_code
from feids.directory.headers import Shown
from feids.directory.models import Certificate, Enrolment
from feids.directory.nodes import revoke_node
from feids.models import Reading
from feids.models.roles import Role
from feids.protocols.mqtt.access_list import access_list
from feids.protocols.mqtt.inbound import receive_all
from feids.protocols.rest.routine import Call, list_setpoints, store_single_readings
from tests.feids.directory.test_callers import JWTS, PROXY, proxied
from tests.feids.protocols.mappings.test_mapped_readings import ROUTE, RULES, payload
from tests.nodes import bearer, enrolled
from tests.openadr import VTN_3, Client3, Ven2
from timeseries.errors import ConflictError

READINGS = "/api/v1/readings/"
AT = "2030-06-12T11:45:00Z"
READING = {"start": AT, "minutes": 15, "power_kw": 3}


@pytest.fixture
def site(scene):
    scene.portfolio.mappings.create(name="acme", rules=RULES)
    return scene.add_site("a", history_days=0)


def token_of(*targets):
    return issue_machine_token(Role.GATEWAY, *targets, name="test")


@pytest.mark.parametrize("what", ["site", "customer", "portfolio"])
def test_no_credential_of_a_retired_site_gets_in_until_it_is_restored(site, settings, what):
    settings.CERTIFICATE_PROXIES = [ip_network(PROXY)]
    gateway, plain, ven2, ven3 = enrolled(site), token_of(site), Ven2(site), Client3(site)
    ven2.register()
    secrets = [plain, gateway.answer["token"], gateway.api.post(JWTS).data["token"]]
    fast = [Shown(plain), Shown(fingerprint=Certificate.objects.get().fingerprint)]

    def statuses():
        answers = [proxied(gateway.answer["certificate"], READINGS, READING)]
        for api in map(bearer, secrets):
            answers += [
                api.post(READINGS, READING),
                api.post(ROUTE, payload(("a", 3000), at=AT), content_type="text/xml"),
                api.post("/api/v1/gateway-forecasts/", {"start": AT, "minutes": 15, "load_kw": 1}),
                *(api.get(f"/api/v1/{route}/") for route in ("setpoints", "agent-status", "sites")),
                api.get(f"{VTN_3}/events"),
            ]
        ven2.poll()
        return {
            answer.status_code for answer in (*answers, ven2.http, ven3.http.get(f"{VTN_3}/events"))
        }

    retire_record(row := getattr(site, what, site), COMMAND_LINE)
    assert statuses() == {401}
    assert "retired" in bearer(plain).post(READINGS, READING).json()["detail"]
    assert gateway.api.post("/api/v1/agent-status/", {}).status_code == 401
    assert gateway.api.put("/api/v1/community/report/", {}).status_code == 401
    for shown in fast:
        assert store_single_readings([Call(shown, json.dumps(READING).encode())]) == [None]
        assert list_setpoints([Call(shown, b"")]) == [None]
    load = {"sentAt": AT, "freq": 15, "data": [{"timestamp": AT, "load": 3}]}
    message = (f"afm/{gateway.id}/ele/load", json.dumps(load).encode())
    receive_all([message])
    assert gateway.id not in access_list()
    with pytest.raises(ConflictError, match="retired"):
        make_code(site, None, COMMAND_LINE)
    assert not Reading.objects.exists()

    restore_record(row, COMMAND_LINE)
    receive_all([message])
    assert Reading.objects.get().power_kw == 3
    assert statuses() == {200}
    assert all(list_setpoints([Call(shown, b"")]) != [None] for shown in fast)


def test_a_token_for_several_sites_loses_the_retired_one(scene, site):
    api = bearer(token_of(site, scene.add_site("b", history_days=0)))
    retire_record(site, COMMAND_LINE)
    assert [api.post(READINGS, READING | {"site": name}).status_code for name in "ab"] == [400, 200]


def test_late_readings_still_come_by_the_portfolios_token_and_by_file(scene, site, tmp_path):
    fleet = bearer(token_of(scene.portfolio))
    retire_record(site, COMMAND_LINE)
    assert fleet.post(READINGS, READING | {"site": "a"}).data["new"] == 1
    assert fleet.post(ROUTE, payload(("a", 4000)), content_type="text/xml").data["new"] == 1
    (path := tmp_path / "a.csv").write_text("start,kW\n2030-06-11T10:00Z,5\n2030-06-11T10:15Z,6\n")
    call_command("import_readings", path, stdout=StringIO())
    stored = Reading.objects.filter(site=site).order_by("start")
    assert [reading.power_kw for reading in stored] == [5, 6, 4, 3]

    successor = scene.add_site("b", history_days=0)
    type(site).objects.filter(pk=successor.pk).update(connection_id=site.connection_id)
    fleet.post(ROUTE, payload(("a", 7000)), content_type="text/xml")
    assert Reading.objects.get(site=successor).power_kw == 7

    retire_record(scene.portfolio, COMMAND_LINE)
    assert fleet.post(READINGS, READING | {"site": "b"}).status_code == 401


def test_revoking_a_node_ends_all_of_its_sites_credentials_and_no_others(scene, site):
    gateway, ven = enrolled(site), Client3(site)
    own, neighbours, fleets = map(
        token_of, (site, scene.add_site("b", history_days=0), scene.portfolio)
    )
    make_code(site, None, COMMAND_LINE)
    revoke_node(gateway.node, COMMAND_LINE)
    statuses = [
        bearer(each).get("/api/v1/setpoints/").status_code for each in (own, neighbours, fleets)
    ]
    assert statuses == [401, 200, 200]
    assert ven.http.get(f"{VTN_3}/events").status_code == 401
    assert not Enrolment.objects.filter(used_at=None).exists()
    assert enrolled(site).api.post(READINGS, READING).status_code == 200

import pytest
from django.db import connection, transaction

from aggregator.events.requests import cancel_request
from feids.models import Setpoint, Token
from feids.models.roles import Role
from feids.setpoints.distribution import distribute_setpoints
from tests.openadr import Client3, resource
from tests.running import empty_outbox
from tests.tls import https_server
from timeseries import clock
from timeseries.intervals import MINUTE


@pytest.fixture
def server(tmp_path):
    with https_server(tmp_path) as server:
        yield server


def allow(scene, server, owner):
    page = f"/{owner._meta.model_name}s/{owner.pk}/openadr/callbacks/"
    form = {"allow_private": "on", "certificate": server.certificate}
    assert scene.browser(Role.ADMIN).post(page, form).status_code == 302


def subscribe(client, url, *objects, operations=("CREATE", "UPDATE", "DELETE"), **fields):
    callback = {"objects": objects, "operations": operations, "callbackUrl": url}
    callbacks = [callback | {"bearerToken": "open-sesame"}]
    return client.call(
        "post", "subscriptions", {"clientName": "c", "objectOperations": callbacks, **fields}
    )


def heard(server):
    empty_outbox()
    posts, server.posts[:] = server.posts[:], []
    return [(path, body["operation"], body["objectType"]) for path, _, body in posts]


def test_a_ven_hears_of_its_own_setpoints_whole_life(scene, site, ven, server):
    neighbour = scene.add_site("dear", price="0.09", history_days=0, nominated_kw=100)
    for owner, client in ((site, ven), (neighbour, Client3(neighbour))):
        allow(scene, server, owner)
        subscribe(client, f"{server.url}/{owner.reference}", "EVENT")
    request = scene.request(-30)
    empty_outbox()
    assert Setpoint.objects.get().fetched_at
    notification = {"objectType": "EVENT", "operation": "CREATE", "object": ven.dispatches()[0]}
    assert server.posts == [("/a", "Bearer open-sesame", notification)]
    server.posts.clear()
    with transaction.atomic():
        distribute_setpoints([], [Setpoint.objects.get()])
    assert heard(server) == [("/a", "UPDATE", "EVENT")]
    cancel_request(request.pk)
    assert heard(server) == [("/a", "DELETE", "EVENT")]


def test_a_late_retry_does_not_revive_a_cancelled_event(scene, site, ven, server):
    allow(scene, server, site)
    subscribe(ven, server.url, "EVENT")
    request, server.status = scene.request(-30), 503
    assert heard(server) == [("/", "CREATE", "EVENT")]
    server.status = 200
    cancel_request(request.pk)
    scene.time.advance(MINUTE)
    assert heard(server) == [("/", "DELETE", "EVENT")]


def test_objects_operations_programs_and_targets_filter(scene, site, ven, logic, server):
    allow(scene, server, site), allow(scene, server, scene.portfolio)
    logic.create("vens", venName="a", clientID=ven.id, targets=["homes"])
    program = logic.create("programs", programName="Tariff")["id"]
    subscribe(ven, f"{server.url}/ven", "EVENT", "REPORT", programID=program)
    subscribe(logic, f"{server.url}/shops", "EVENT", targets=["shops"], operations=["DELETE"])
    subscribe(logic, f"{server.url}/all", "REPORT", "EVENT", operations=["CREATE"])
    scene.request(-30)
    ven.report(ven.dispatches()[0], resource("OPT", "OPT_IN"))
    hidden = logic.create("events", programID=program, targets=["shops"])
    assert heard(server) == [("/all", "CREATE", kind) for kind in ("EVENT", "REPORT", "EVENT")]
    logic.call("delete", f"events/{hidden['id']}")
    assert heard(server) == [("/shops", "DELETE", "EVENT")]
    logic.create("events", programID=program, targets=["shops", "homes"])
    empty_outbox()
    targets = {path: body["object"]["targets"] for path, _, body in server.posts}
    assert targets == {"/ven": ["homes"], "/all": ["shops", "homes"]}


def test_a_private_address_needs_an_admins_leave(scene, site, ven, server):
    for url in (server.url.replace("https", "http"), "https://a@localhost", "https://localhost:x"):
        assert subscribe(ven, url, "EVENT").status_code == 400
    subscribe(ven, server.url, "EVENT")
    scene.request(-30)
    assert heard(server) == []
    page = scene.browser(Role.VIEWER).get(f"/sites/{site.pk}/openadr/")
    assert b"localhost is a private address" in page.content


def test_a_subscription_outlives_a_new_secret_but_not_a_revoked_one(scene, site, ven, server):
    allow(scene, server, site)
    subscribe(ven, server.url, "EVENT")
    first = Token.objects.get(name="client")
    Client3(site)
    Token.objects.filter(pk=first.pk).update(revoked_at=clock.now())
    request = scene.request(-30)
    assert len(heard(server)) == 1
    Token.objects.update(revoked_at=clock.now())
    Client3(site)
    cancel_request(request.pk)
    assert heard(server) == []


def test_a_callbacks_token_is_neither_shown_nor_stored_in_the_clear(ven, server):
    assert "open-sesame" not in subscribe(ven, server.url, "EVENT").content.decode()
    with connection.cursor() as cursor:
        cursor.execute("SELECT * FROM openadr3_document")
        assert "open-sesame" not in str(cursor.fetchall())

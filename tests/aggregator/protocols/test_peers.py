"""Two portfolios stand in for two installations. All that passes between them goes over HTTPS."""

from uuid import uuid4

import pytest
from rest_framework.test import APIClient

from aggregator.events.requests import cancel_request
from aggregator.models import Event, Peer
from blockchain.models import Entry
from feids.models import Change, Outgoing
from feids.models.roles import Role
from feids.outbox.queue import due_lanes, send_next
from tests import running
from tests.running import Running
from tests.scene import Scene, booked_kw, fields_named
from tests.tls import https_server
from timeseries import clock

URL = "/api/v1/negotiation/"


@pytest.fixture
def wire(tmp_path, monkeypatch):
    """Hands what the server has received to the API, each time that the outbox has run."""

    def carry():
        while due_lanes():
            send_next(due_lanes()[0])
            while server.posts:
                path, token, body = server.posts.pop(0)
                assert APIClient().post(path, body, HTTP_AUTHORIZATION=token).status_code == 202
                server.carried.append(body)

    with https_server(tmp_path) as server:
        server.carried, server.carry = [], carry
        monkeypatch.setattr(running, "empty_outbox", carry)
        yield server


def terms(scene, wire, **changes):
    return {
        "name": "Other aggregator",
        "point": scene.point.pk,
        "url": wire.url,
        "certificate": wire.certificate,
        "allow_private": True,
        "max_kw": 30,
        "asking_price_per_mwh": 90,
    } | changes


def befriend(one, other, wire, **changes):
    """As their admins would. Returns the token with which `other` calls on `one`."""
    admins = [scene.browser(Role.ADMIN) for scene in (one, other)]
    sides = list(
        zip(admins, [terms(scene, wire, **changes) for scene in (one, other)], strict=True)
    )
    added = [admin.post("/peers/new/", fields).context for admin, fields in sides]
    for (admin, fields), own, theirs in zip(sides, added, added[::-1], strict=True):
        answer = admin.post(own["peer"].get_absolute_url(), fields | {"token": theirs["token"]})
        assert answer.status_code == 302
    return added[0]["token"]


def fail_a_site(scene, helper):
    scene.add_site("a", max_kw=40)
    helper.add_site("theirs", max_kw=60, price="0.05")
    run = Running(scene, scene.request(-40))
    run.gives["a"] = 0
    run.minutes(1)
    return run


def test_a_peer_sells_help_within_its_limit_and_can_withdraw_it(scene, wire):
    helper = Scene(scene.time)
    befriend(scene, helper, wire)
    run = fail_a_site(scene, helper)
    assert [body["type"] for body in wire.carried] == [5, 6, 7, 8]
    sale = Event.objects.get(portfolio=helper.portfolio)
    assert (sale.ordered.power_kw, sale.sale_price_per_mwh) == ((-30, -30), 90)
    assert booked_kw(sale)["theirs"] <= -30
    assert ("agreed", "Other aggregator") in run.timeline()
    assert Entry.objects.get(kind="help.agreed").payload["isRemote"]
    assert run.event.expected_shortfall.power_kw[-1] == -10

    cancel_request(sale.pk)
    run.work()
    assert ("withdrawn", "Other aggregator") in run.timeline()
    assert run.event.expected_shortfall.power_kw[-1] == -40


def test_help_that_costs_more_than_failing_is_declined(scene, wire):
    helper = Scene(scene.time)
    befriend(scene, helper, wire, asking_price_per_mwh=500)
    run = fail_a_site(scene, helper)
    assert wire.carried[-1]["acceptedOffers"] == []
    assert not helper.portfolio.events.exists()
    assert run.event.expected_shortfall.power_kw[-1] == -40


def test_an_admin_tests_the_connection_and_retires_a_peer(scene, wire):
    token = befriend(scene, Scene(scene.time), wire)
    admin, peer = scene.browser(Role.ADMIN), Peer.objects.get(point=scene.point)
    admin.post(f"/peers/{peer.pk}/echo/")
    wire.carry()
    page = admin.get(peer.get_absolute_url())
    assert [body["type"] for body in wire.carried] == [1, 2]
    assert page.text.count("2030-06-12 12:00 UTC") == 2
    assert peer.secret not in page.text + str([*Change.objects.values()])
    assert peer.name in admin.get("/peers/").text
    admin.post(f"/peers/{peer.pk}/retire/")
    assert APIClient().post(URL, {}, HTTP_AUTHORIZATION=f"Bearer {token}").status_code == 401


def test_a_peer_cannot_give_orders_in_our_event_or_send_nonsense(scene, wire):
    token = befriend(scene, Scene(scene.time), wire)
    api, now = APIClient(headers={"Authorization": f"Bearer {token}"}), int(clock.now().timestamp())
    scene.add_site("a")
    demand = {"ID": "1", "type": 5, "sender": "X", "sent": now, "TTL": 3, "hops": 1, "power": 5}
    demand |= {"isResponse": False, "validFrom": now + 9, "answerUntil": now, "topic": str(uuid4())}
    for field, change in {
        "type": {"topic": str(scene.request(-40).pk)},
        "topic": {"topic": 7},
        "power": {"power": 0.5},
        "sender": {"sender": "x" * 80},
    }.items():
        assert fields_named(api.post(URL, demand | change)) == [field]
    assert scene.dso_api.post(URL, demand).status_code == 401
    # It has no end, and no sale may last that long.
    assert api.post(URL, demand).status_code == 202
    wire.carry()
    assert (wire.carried, Outgoing.objects.exclude(error="").count()) == ([], 0)


@pytest.mark.parametrize(
    "change",
    [{"url": "http://localhost"}, {"url": "https://me:pw@localhost"}, {"certificate": "none"}],
)
def test_unsafe_terms_are_refused(scene, wire, change):
    page = scene.browser(Role.ADMIN).post("/peers/new/", terms(scene, wire, **change))
    assert page.context["form"].errors.keys() == change.keys()

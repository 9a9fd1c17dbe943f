import json
import re

import pytest

from aggregator.protocols.webhooks.models import Webhook
from aggregator.protocols.webhooks.sending import signature
from feids.models import Change
from feids.models.roles import Role
from tests.running import empty_outbox
from tests.scene import REQUESTS, fields_named
from tests.tls import https_server
from timeseries.intervals import DAY, HOUR

WEBHOOKS = "/api/v1/webhooks/"


@pytest.fixture
def receiver(scene, tmp_path):
    """The DSO registers it, and an admin allows its loopback address."""
    with https_server(tmp_path) as server:
        fields = {"url": f"{server.url}/news", "certificate": server.certificate, "is_active": True}
        made = scene.dso_api.post(WEBHOOKS, fields).data
        scene.browser(Role.ADMIN).post(f"/webhooks/{made['id']}/", fields | {"allow_private": "on"})
        server.secret, server.route = made["secret"], f"{WEBHOOKS}{made['id']}/"
        yield server


def is_signed(post, secret):
    headers, body = post
    expected = signature(secret, headers["webhook-id"], headers["webhook-timestamp"], body.decode())
    return expected in headers["webhook-signature"].split()


def latest_delivery(scene, route):
    return scene.dso_api.get(f"{route}deliveries/").data["results"][0]


def test_the_signature_is_that_of_the_standard_webhooks_test_vector():
    secret, message_id = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "msg_p5jXN8AQM9LWM0D4loKWxJek"
    signed = signature(secret, message_id, "1614265330", '{"test": 2432232314}')
    assert signed == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


def test_each_change_arrives_once_signed_and_as_the_api_shows_it(scene, receiver):
    scene.add_site("a")
    other = scene.portfolio.dsos.create(name="South grid")
    Webhook.objects.create(portfolio=scene.portfolio, dso=other, url=receiver.url)
    scene.deliver(event := scene.request(-40), a=None)
    for _ in range(3):
        scene.go_to(max(event.due_at, event.end + HOUR), event)
    scene.go_to(event.end + DAY)
    empty_outbox()

    news = [json.loads(body) for _, body in receiver.raw]
    changes = [each["type"].removeprefix("congestion_request.") for each in news]
    assert changes == ["received", "scheduled", "active", "ended", "updated", "settled"]
    assert news[-1]["data"] == scene.dso_api.get(f"{REQUESTS}{event.pk}/").json()
    assert all(is_signed(post, receiver.secret) for post in receiver.raw)
    assert receiver.secret not in scene.dso_api.get(WEBHOOKS).text + str([*Change.objects.values()])


@pytest.mark.parametrize("status", [302, 404, 503])
def test_a_failure_is_shown_and_tried_again_under_the_same_id(scene, receiver, status):
    receiver.status = status
    scene.dso_api.post(f"{receiver.route}test/")
    empty_outbox()
    delivery = latest_delivery(scene, receiver.route)
    assert (delivery["state"], delivery["error"]) == ("waiting", f"localhost answered {status}.")
    page = scene.browser(Role.ADMIN).get(Webhook.objects.get().get_absolute_url())
    assert delivery["error"] in page.text

    receiver.status = 204
    scene.time.advance(DAY)
    empty_outbox()
    assert [path for path, *_ in receiver.posts] == ["/news", "/news"]
    assert {headers["webhook-id"] for headers, _ in receiver.raw} == {delivery["id"]}
    assert latest_delivery(scene, receiver.route)["state"] == "delivered"


def test_the_old_secret_signs_for_one_more_day(scene, receiver):
    renewed = scene.dso_api.post(f"{receiver.route}renew-secret/").data["secret"]
    for _ in range(2):
        scene.dso_api.post(f"{receiver.route}test/")
        empty_outbox()
        scene.time.advance(DAY)
    signed = [[is_signed(post, key) for key in (receiver.secret, renewed)] for post in receiver.raw]
    assert signed == [[True, True], [False, True]]


def test_a_dso_cannot_allow_itself_a_private_address(scene, receiver):
    assert scene.dso_api.patch(receiver.route, {"is_active": True}).data["allow_private"]
    moved = {"url": f"{receiver.url}/elsewhere", "allow_private": True}
    assert not scene.dso_api.patch(receiver.route, moved).data["allow_private"]
    scene.dso_api.post(f"{receiver.route}test/")
    empty_outbox()
    assert (receiver.raw, latest_delivery(scene, receiver.route)["state"]) == ([], "failed")


def test_a_name_that_leads_to_a_private_address_is_not_called(scene, receiver):
    Webhook.objects.update(allow_private=False)
    scene.dso_api.post(f"{receiver.route}test/")
    empty_outbox()
    error = latest_delivery(scene, receiver.route)["error"]
    assert (receiver.raw, error) == ([], "localhost is a private address.")


def test_unfit_addresses_and_a_sixth_webhook_are_refused(scene):
    for url in ["http://a.invalid", "https://", "https://u:p@a.invalid", "https://a.invalid:99999"]:
        assert fields_named(scene.dso_api.post(WEBHOOKS, {"url": url})) == ["url"]
    statuses = [
        scene.dso_api.post(WEBHOOKS, {"url": "https://a.invalid"}).status_code for _ in range(6)
    ]
    assert statuses == [201] * 5 + [409]
    stranger = scene.api(Role.DSO, scene.portfolio.dsos.create(name="South grid"))
    assert stranger.delete(f"{WEBHOOKS}{Webhook.objects.first().pk}/").status_code == 404


def test_an_admin_adds_and_removes_one_in_the_console(scene):
    admin, dso_page = scene.browser(Role.ADMIN), f"/dsos/{scene.dso.pk}/"
    page = admin.post(f"{dso_page}webhooks/new/", {"url": "https://a.invalid", "is_active": "on"})
    webhook = Webhook.objects.get()
    assert re.search("whsec_[^<]+", page.text)[0] == webhook.secret
    assert webhook.get_absolute_url() in admin.get(dso_page).text
    assert admin.post(f"{webhook.get_absolute_url()}remove/").url == dso_page
    assert [change.action for change in Change.objects.order_by("id")] == ["created", "retired"]

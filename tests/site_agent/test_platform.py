"""The agent's REST link and enrolment against the real API, and the site's page."""

import ssl

import httpx
import numpy as np
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from django.test import Client
from django.urls import reverse

from feids.access.changes import COMMAND_LINE
from feids.directory.enrolment import make_code
from feids.models import Setpoint
from feids.models.roles import Role
from feids.readings.conditions import store_conditions
from feids.setpoints.distribution import cancel_setpoints
from site_agent.credentials import enrol, load_credentials
from site_agent.links.renewal import Renewal
from site_agent.links.reports import status
from site_agent.links.rest import RestLink
from tests.scene import USUAL_KW
from tests.site_agent.sites import BATTERY, HEATING, SteppedSite, configured
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, MINUTE, Interval

LARGE_BATTERY = BATTERY | {"power_kw": 50, "capacity_kwh": 200, "wear_per_kwh": 1}


class Wire(httpx.BaseTransport):
    """Carries requests to the platform in this process, unless it is cut."""

    is_cut = False

    def handle_request(self, request):
        if self.is_cut:
            raise httpx.ConnectError("No route.")
        headers = {"Authorization": request.headers.get("Authorization", "")}
        path, body = request.url.raw_path.decode(), request.read()
        answer = Client().generic(request.method, path, body, "application/json", headers=headers)
        return httpx.Response(answer.status_code, content=answer.content)

    def client(self, **options):
        return httpx.Client(transport=self, base_url="http://platform/api/v1/", **options)


class Gateway:
    def __init__(self, scene, folder, *assets):
        self.scene, self.wire, self.site = scene, Wire(), scene.add_site("bakery")
        enrol(self.wire.client(), make_code(self.site, None, COMMAND_LINE)[0], folder)
        token = load_credentials(folder).token
        platform = {"url": "https://platform"}
        config = configured(*assets, load={"electric_kw": USUAL_KW}, platform=platform)
        self.stepped = SteppedSite(config, clock.now())
        self.agent = self.stepped.agent
        self.api = self.wire.client(headers={"Authorization": f"Bearer {token}"})
        self.link = RestLink(self.agent, self.api, "bakery", 60)

    def run(self, minutes, every=5):
        for _ in range(minutes // every):
            self.link.exchange()
            self.stepped.run(every)
            self.scene.time.set(self.stepped.now)
        self.link.exchange()

    def readings_kw(self):
        return [each.power_kw for each in self.site.readings.filter(minutes=1).order_by("start")]


@pytest.mark.flat_loads
def test_an_event_is_delivered_and_settled(scene, tmp_path):
    gateway = Gateway(scene, tmp_path, LARGE_BATTERY)
    start = clock.now() + 30 * MINUTE
    event = scene.request(-30, Interval(start, start + 30 * MINUTE))
    scene.work()
    gateway.run(30, every=15)
    scene.work()
    gateway.run(45, every=15)
    assert Setpoint.objects.get().opt == "in"
    assert gateway.readings_kw()[29:61] == pytest.approx(
        [USUAL_KW, *[USUAL_KW - 30] * 30, USUAL_KW]
    )
    scene.go_to(clock.now() + DAY, event)
    settlement = scene.dso_api.get(f"/api/v1/congestion-requests/{event.pk}/").json()["settlement"]
    assert settlement["delivered_kwh"] == pytest.approx(15)


def test_a_cancelled_setpoint_is_dropped(scene, tmp_path):
    gateway = Gateway(scene, tmp_path, LARGE_BATTERY)
    scene.go_to(clock.now(), scene.request(-30))
    gateway.run(0)
    assert gateway.agent.commitments.orders
    cancel_setpoints(Setpoint.objects.all())
    gateway.run(0)
    assert not gateway.agent.commitments.orders


def test_a_site_with_nothing_to_give_opts_out(scene, tmp_path):
    gateway = Gateway(scene, tmp_path)
    scene.go_to(clock.now(), scene.request(-30))
    gateway.run(0)
    assert (Setpoint.objects.get().opt, gateway.agent.commitments.orders) == ("out", {})


def test_readings_wait_out_an_outage(scene, tmp_path, caplog):
    gateway = Gateway(scene, tmp_path, LARGE_BATTERY)
    gateway.wire.is_cut = True
    gateway.run(20)
    assert (gateway.readings_kw(), gateway.agent.operation) == ([], "no_contact")
    assert caplog.text.count("Cannot reach the platform") == 1
    gateway.wire.is_cut = False
    scene.request(-30)
    scene.work()
    gateway.run(5)
    assert Setpoint.objects.get().opt == "in"
    assert (gateway.readings_kw(), gateway.agent.operation) == ([USUAL_KW] * 25, "planned")
    assert not gateway.agent.store.buffered(clock.now(), 1)
    forecast = gateway.api.get("gateway-forecasts/").json()[0]
    assert (forecast["load_kw"], forecast["down_kw"]) == (USUAL_KW, 50)


def test_the_agent_plans_with_the_portfolios_prices_and_weather(scene, tmp_path):
    start = np.array([int(clock.now().timestamp()) + 3600])
    values = {"price_per_kwh": np.array([0.9]), "temperature_c": np.array([-7.0])}
    store_conditions(scene.portfolio.pk, start, np.array([60]), values)
    gateway = Gateway(scene, tmp_path, LARGE_BATTERY)
    gateway.run(5)
    steps = gateway.agent.offer.plan.problem.steps[1:3]
    assert [(step.rates.bought, step.slot.outdoor_c) for step in steps] == [(0.1, 0), (0.9, -7)]


def test_the_site_page_shows_plan_temperature_and_flexibility(scene, tmp_path):
    gateway = Gateway(scene, tmp_path, LARGE_BATTERY, HEATING | {"id": "<b>floor"})
    browser, url = scene.browser(Role.VIEWER), reverse("site-agent", args=[gateway.site.pk])
    assert "No site agent has reported" in browser.get(url).text
    gateway.run(0)
    page = browser.get(url)
    planned = gateway.agent.offer.plan.courses["<b>floor"]
    assert page.context["assets"][1]["level_chart"]["series"][1]["values"] == pytest.approx(
        [move.state[0] for move in planned], abs=0.001
    )
    assert page.context["vectors"][0]["first"]["down_kw"] >= 50
    assert "measured 21.0" in page.text
    assert "&lt;b&gt;floor" in page.text
    assert "fallen silent" not in page.text
    scene.time.advance(16 * MINUTE)
    assert "fallen silent" in browser.get(url).text


def test_a_bad_status_is_refused_by_field_and_the_last_one_stays(scene, tmp_path):
    gateway = Gateway(scene, tmp_path, LARGE_BATTERY)
    gateway.run(0)
    good = status(gateway.agent, gateway.agent.offer)
    scene.add_site("neighbour", history_days=0)
    for change, field in [
        ({"site": "neighbour"}, "site"),
        ({"vectors": []}, "vectors"),
        ({"assets": [good["assets"][0] | {"kind": "sauna"}]}, "assets[0].kind"),
        ({"assets": [good["assets"][0] | {"levels": [1]}]}, "body"),
    ]:
        answer = gateway.api.post("agent-status/", json=good | change)
        assert (answer.status_code, answer.json()["errors"][0]["field"]) == (400, field)
    assert gateway.api.get("agent-status/").json()[0]["assets"] == good["assets"]


def test_enrolment_keeps_a_matching_key_in_private_and_a_refusal_keeps_it_too(scene, tmp_path):
    code, _ = make_code(scene.add_site("bakery", history_days=0), None, COMMAND_LINE)
    enrol(Wire().client(), code, tmp_path)
    credentials = load_credentials(tmp_path)
    key = serialization.load_pem_private_key(credentials.key.encode(), None)
    certificate = x509.load_pem_x509_certificate(credentials.certificate.encode())
    assert (key.curve.name, key.public_key()) == ("secp256r1", certificate.public_key())
    assert credentials.path.stat().st_mode & 0o777 == 0o600
    ssl.create_default_context().load_cert_chain(credentials.path)
    with pytest.raises(InputError, match="unknown, used or expired"):
        enrol(Wire().client(), code, tmp_path)
    assert load_credentials(tmp_path) == credentials


def test_credentials_are_renewed_in_their_last_months(scene, tmp_path):
    gateway, first = Gateway(scene, tmp_path), load_credentials(tmp_path)
    renewal = Renewal(gateway.api, tmp_path)
    renewal.check(first.expires_at - 100 * DAY)
    assert load_credentials(tmp_path) == first
    renewal.check(first.expires_at - 80 * DAY)
    second = load_credentials(tmp_path)
    assert (second.node, second.key == first.key) == (first.node, False)
    assert gateway.api.headers["Authorization"] == f"Bearer {second.token}"
    assert gateway.api.get("setpoints/").status_code == 200

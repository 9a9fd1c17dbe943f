"""Whole site agents, on loopback UDP and against the platform over HTTP. Devices are simulated."""

import socket
import threading
import time
from base64 import b64encode
from contextlib import ExitStack
from datetime import UTC, datetime
from unittest.mock import patch

import httpx
import pytest
from django.core.handlers.wsgi import WSGIHandler
from django.core.management import call_command
from django.core.servers.basehttp import ThreadedWSGIServer, WSGIRequestHandler

from feids.access.changes import COMMAND_LINE
from feids.communities.operations import CapOrder, dissolve, set_caps
from feids.directory.enrolment import make_code
from feids.directory.models import Node
from feids.models import Portfolio, Site
from feids.readings.metered import metered
from site_agent.afm import Vector
from site_agent.assembly import operating
from site_agent.community.link import BRIEFING
from site_agent.config import parse_config
from site_agent.credentials import enrol
from site_agent.drivers.base import METERS
from tests.communities import community_of, group_of
from tests.processes import eventually
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, MINUTE, Interval, floor_time

BASE_KW, SPEED = 4.0, 15
BATTERY = {"id": "battery", "kind": "battery", "power_kw": 8, "capacity_kwh": 200}
# So much wear that no plan uses the battery: whatever it gives, it gives for the cap.
IDLE_BATTERY = BATTERY | {"wear_per_kwh": 10}


def document(name="home", url="http://127.0.0.1:1", assets=(), **community):
    return {
        "site": {"id": name},
        "planning": {"horizon_hours": 1, "seconds": 0.1},
        "load": {"electric_kw": BASE_KW},
        "assets": list(assets),
        "devices": {"driver": "simulator", "load_noise": 0},
        "platform": {"url": url, "poll_seconds": 90, "ca_file": "authority.pem"},
        "community": {"listen": "127.0.0.1:0", **community},
    }


class Platform:
    """The web application, on a port that stays its own while it is stopped."""

    def __init__(self):
        self.port = socket.socket()
        self.port.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.port.bind(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.port.getsockname()[1]}"
        self.application = WSGIHandler()
        self.start()

    def answer(self, environ, start_response):
        """With no length, which closes the connection. One kept alive would outlast a stop."""

        def closing(status, headers):
            return start_response(status, [each for each in headers if each[0] != "Content-Length"])

        return self.application(environ, closing)

    def start(self):
        self.server = ThreadedWSGIServer(self.port.getsockname(), WSGIRequestHandler)
        self.server.daemon_threads = False
        self.server.set_app(self.answer)
        threading.Thread(target=self.server.serve_forever, args=[0.05], daemon=True).start()

    def stop(self):
        self.server.shutdown()
        self.server.server_close()


class Street:
    """Homes that draw 4 kW each. Three in four have a battery."""

    def __init__(self, folder, homes):
        self.folder, self.agents, self.stacks = folder, {}, {}
        self.platform = Platform()
        self.url = self.platform.url
        portfolio = Portfolio.objects.create(name="Town")
        customer = portfolio.customers.create(reference="street", name="Street")
        self.sites = [
            Site.objects.create(portfolio=portfolio, customer=customer, reference=f"home-{number}")
            for number in range(homes)
        ]
        with httpx.Client(base_url=f"{self.url}/api/v1/", trust_env=False, timeout=60) as api:
            for site in self.sites:
                (folder / site.reference).mkdir()
                answer = enrol(api, make_code(site, None, COMMAND_LINE)[0], folder / site.reference)
                # Loading the system's authorities instead would be most of an agent's start.
                (folder / site.reference / "authority.pem").write_text(answer.authority)
        self.community = community_of(group_of(portfolio, Node.objects.all()), silent_percent=40)

    def start(self, number, **community):
        name, assets = f"home-{number}", [IDLE_BATTERY] if number % 4 < 3 else []
        content = document(name, self.url, assets, cap_file="cap.txt", **community)
        self.stacks[number] = stack = ExitStack()
        config = parse_config(content, self.folder / name)
        self.agents[number] = stack.enter_context(operating(config, self.folder / name))

    def stop(self, number):
        """With no goodbye to its neighbours, as in a crash."""
        del self.agents[number]
        with patch("site_agent.community.udp.Transport.leave"):
            self.stacks.pop(number).close()

    def set_cap(self, power_kw):
        order = CapOrder(clock.now(), clock.now() + DAY, power_kw)
        return set_caps(self.community, [order], COMMAND_LINE)

    def load_kw(self):
        """By the meters. A home whose agent has stopped goes on drawing."""
        meter = METERS[Vector.ELECTRICITY]
        running = [agent.site.values.get(meter, BASE_KW) for agent in self.agents.values()]
        return sum(running) + BASE_KW * (len(self.sites) - len(running))

    def holds(self, cap_kw):
        """Just under the cap, for thirty cycles on end."""
        for _ in range(30):
            if not cap_kw - 1.5 < self.load_kw() <= cap_kw:
                return False
            time.sleep(1 / SPEED)
        return True

    def close(self):
        for number in list(self.stacks):
            self.stop(number)
        self.platform.stop()
        self.platform.port.close()


@pytest.fixture
def street_of(transactional_db, tmp_path):
    with clock.using(clock.Clock.starting_at(datetime.now(UTC), SPEED)), ExitStack() as stack:

        def build(homes):
            stack.callback((street := Street(tmp_path, homes)).close)
            return street

        yield build


def test_twenty_agents_hold_a_lowered_cap_with_the_platform_and_five_of_them_stopped(
    street_of, capsys
):
    street = street_of(20)
    street.set_cap(70)
    for number in range(20):
        street.start(number)
    members = street.community.members
    eventually(lambda: members.filter(estimated_total_kw__range=(79.5, 80.5)).count() == 20)
    eventually(lambda: street.holds(70))
    eventually(lambda: all(3 <= len(member.neighbours) <= 6 for member in members.all()))

    street.platform.stop()
    outage_from = floor_time(clock.now(), MINUTE) + MINUTE
    for number in range(5):
        street.stop(number)
    with pytest.raises(httpx.ConnectError):
        httpx.get(street.url, trust_env=False)
    capsys.readouterr()
    call_command("community_cap", street.community.pk, "--kw=30", "--hours=24")
    (street.folder / "home-19" / "cap.txt").write_text(capsys.readouterr().out)
    eventually(lambda: street.holds(30))

    last_minute = Interval(start := floor_time(clock.now(), MINUTE) + MINUTE, start + MINUTE)
    while clock.now() < last_minute.end:
        assert street.load_kw() <= 30
        time.sleep(0.1)
    survivors, outage = (
        [site.pk for site in street.sites[5:]],
        Interval(outage_from, last_minute.end),
    )
    assert not metered(survivors, [outage]).coverage.any()
    street.platform.start()
    eventually(lambda: metered(survivors, [outage]).coverage.min() == 1)
    assert 28.5 < metered(survivors, [last_minute]).power_kw.sum() + 5 * BASE_KW <= 30


def test_an_agent_restarts_without_the_platform_and_leaves_only_on_its_word(street_of, caplog):
    street = street_of(1)
    street.set_cap(3)
    street.start(0, poll_seconds=5)
    eventually(lambda: street.agents[0].ceiling_kw is not None)
    street.platform.stop()

    cap_file, lower = street.folder / "home-0" / "cap.txt", street.set_cap(-2).signed_cap
    cap_file.write_bytes(b64encode(lower[:-1] + bytes([lower[-1] ^ 1])))
    eventually(lambda: "holds no cap" in caplog.text)
    cap_file.write_text(f"{b64encode(lower).decode()}\r\n", encoding="utf-8-sig")
    eventually(lambda: street.load_kw() <= -2)
    cap_file.unlink()
    street.stop(0)
    street.start(0, poll_seconds=5)
    eventually(lambda: street.load_kw() <= -2)

    dissolve(street.community, COMMAND_LINE)
    street.platform.start()
    eventually(lambda: street.load_kw() == pytest.approx(BASE_KW))
    assert street.agents[0].ceiling_kw is None
    assert street.agents[0].store.document(BRIEFING) is None


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (document(listen="nowhere"), "community.listen: 'nowhere' is not an IP address"),
        (document(listen="0.0.0.0:47100"), "advertise must give"),
        (document(degree=99), "community.degree"),
        (document() | {"platform": None}, r"needs a \[platform\]"),
    ],
)
def test_a_bad_section_is_explained(content, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        parse_config(content, tmp_path)

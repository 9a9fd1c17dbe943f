"""The bridge and the broker's files, on a real Mosquitto."""

import io
import ssl
import subprocess
from contextlib import suppress
from threading import Thread

import httpx
import pytest
from django.core.cache import cache
from django.core.handlers.wsgi import WSGIHandler
from django.core.management import call_command
from django.db import connection, transaction

from feids.access.changes import COMMAND_LINE
from feids.directory import pki
from feids.directory.enrolment import make_code
from feids.directory.nodes import revoke_node
from feids.models import GatewayForecast, Reading, Setpoint
from feids.protocols.mqtt.address import Address
from feids.protocols.mqtt.bridge import BridgeProcess
from feids.protocols.mqtt.broker_folder import BrokerFolder
from feids.protocols.mqtt.models import Bridge, Link
from site_agent.assembly import operating
from site_agent.config import parse_config
from site_agent.credentials import enrol
from tests.nodes import enrolled
from tests.processes import WEB_ALONE, eventually
from tests.scene import USUAL_KW, Scene
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import MINUTE, Interval


@pytest.fixture
def shared_scene(transactional_db, time):
    """Committed, so that a bridge on another connection sees it."""
    cache.clear()
    return Scene(time, is_flat=True)


@pytest.fixture
def start_bridge(shared_scene, monkeypatch):
    """Each runs in a thread, on its own connection. Calling what is returned stops it."""
    monkeypatch.setattr("feids.protocols.mqtt.bridge.ROUND_SECONDS", 0.1)
    monkeypatch.setattr("feids.protocols.mqtt.bridge.FOLDER_SECONDS", 0.1)
    stops = []

    def start(url, folder=None):
        bridge = BridgeProcess(Address.parse(url), folder)
        thread = Thread(target=bridge.run, daemon=True)
        thread.start()
        stops.append(lambda: (bridge.stop.set(), thread.join(60)))
        return stops[-1]

    yield start
    for stop in stops:
        stop()


@pytest.fixture
def broker(idle_mosquitto, start_bridge):
    """As `mqtt setup` configures it, with a bridge that keeps its files."""
    broker = idle_mosquitto
    broker.url = f"mqtts://127.0.0.1:{broker.port}"
    broker.configuration.unlink()
    setup = ["setup", broker.folder, "--host=127.0.0.1", f"--port={broker.port}"]
    call_command("mqtt", *setup, stdout=io.StringIO())
    broker.start()
    start_bridge(broker.url, BrokerFolder(broker.folder))
    eventually(is_connected)
    return broker


def load(minute, power_kw=7.5):
    row = {"timestamp": f"2030-06-01T11:{minute:02}:00.000Z", "load": power_kw}
    return {"sentAt": "2030-06-12T12:00:00+00:00", "freq": 1, "data": [row]}


def stored_loads():
    return Reading.objects.filter(minutes=1).count()


def is_connected():
    return Bridge.objects.exclude(connected_at=None).exists()


def tls_of(gateway, folder):
    file = folder / f"{gateway.id}.pem"
    file.write_text(gateway.answer["certificate"] + pki.key_pem(gateway.key))
    context = ssl.create_default_context(cadata=gateway.answer["authority"])
    context.load_cert_chain(file)
    return context


def test_a_site_reaches_only_its_own_topics_until_it_is_revoked(shared_scene, broker, tmp_path):
    a, b = (enrolled(shared_scene.add_site(name)) for name in "ab")

    def is_let_in(tls):
        with suppress(OSError), broker.client(tls=tls):
            return True
        return False

    with (
        broker.client("#", tls=tls_of(a, tmp_path)) as ours,
        broker.client("#", tls=tls_of(b, tmp_path)) as theirs,
    ):
        eventually(lambda: theirs.publish(f"afm/{b.id}/ele/load", load(0)))
        assert ours.publish(f"afm/{a.id}/ele/load", load(0))
        for topic in (f"afm/{b.id}/ele/load", f"afm/{a.id}/ele/activation", "elsewhere"):
            assert not ours.publish(topic, load(1))
        eventually(lambda: stored_loads() == 2)
        shared_scene.request(-80)
        eventually(lambda: len(ours.heard) == len(theirs.heard) == 2)
        assert [topic for topic, _ in ours.heard] == [
            f"afm/{a.id}/ele/{kind}" for kind in ("load", "activation")
        ]

        revoke_node(a.node, COMMAND_LINE)
        eventually(lambda: not ours.publish(f"afm/{a.id}/ele/load", load(2)))
    assert stored_loads() == 2
    eventually(lambda: not is_let_in(tls_of(a, tmp_path)))
    assert not is_let_in(ssl.create_default_context(cadata=a.answer["authority"]))
    assert is_let_in(tls_of(b, tmp_path))


def test_nothing_is_lost_or_doubled_when_bridges_the_database_and_the_broker_fail(
    shared_scene, mosquitto, start_bridge
):
    gateway = enrolled(shared_scene.add_site("a"))
    topic = f"afm/{gateway.id}/ele"
    stop_first = start_bridge(mosquitto.url)
    eventually(is_connected)
    stop_second = start_bridge(mosquitto.url)
    with mosquitto.client() as site:
        site.publish(f"{topic}/load", b"not JSON")
        site.publish(f"{topic}/load", load(0))
        eventually(stored_loads)

        # The bridge's connection to PostgreSQL is cut while it is storing a message.
        with transaction.atomic(), connection.cursor() as cursor:
            Link.objects.select_for_update().get()
            site.publish(f"{topic}/load", load(1))
            cut = """SELECT pg_terminate_backend(pid) FROM pg_locks
                     WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid))"""
            eventually(lambda: cursor.execute(cut).fetchall())
        eventually(lambda: stored_loads() == 2)

        stop_first()
        site.publish(f"{topic}/load", load(2))
        eventually(lambda: stored_loads() == 3)
        stop_second()
        for minute in range(3, 50):
            site.publish(f"{topic}/load", load(minute))
    shared_scene.request(-20)
    mosquitto.restart()
    start_bridge(mosquitto.url)
    eventually(lambda: stored_loads() == 50)
    assert Link.objects.values_list("messages", "bad_messages").get() == (50, 1)

    # Nobody was listening for the activation, and the broker forgets all.
    eventually(lambda: Link.objects.get().published_at)
    mosquitto.stop()
    eventually(lambda: "Cannot use the broker" in Bridge.objects.get().error)
    mosquitto.restart(forget=True)
    with mosquitto.client(f"{topic}/activation") as site:
        eventually(is_connected)
        eventually(lambda: shared_scene.time.advance(MINUTE / 6) or site.heard)
        assert site.heard[0][1]["delta"] == -20


@pytest.mark.flat_loads
def test_the_site_agent_delivers_a_whole_event_across_a_restart_of_the_broker(
    shared_scene, broker, tmp_path
):
    scene, site = shared_scene, shared_scene.add_site("shop")
    with httpx.Client(
        transport=httpx.WSGITransport(WSGIHandler()), base_url="http://testserver/api/v1/"
    ) as api:
        node = enrol(api, make_code(site, None, COMMAND_LINE)[0], tmp_path).node
    eventually(lambda: node in (broker.folder / "access.acl").read_text())
    # It wears so fast that it is idle unless activated.
    battery = {"kind": "battery", "power_kw": 30, "capacity_kwh": 200, "wear_per_kwh": 5}
    document = {
        "site": {"id": "shop"},
        "planning": {"horizon_hours": 4},
        "control": {"every_seconds": 0.1, "contact_timeout_minutes": 600},
        "load": {"electric_kw": USUAL_KW},
        "assets": [{"id": "battery", **battery}],
        "devices": {"driver": "simulator"},
        "mqtt": {"url": broker.url},
    }

    def run_until(moment):
        while clock.now() < moment:
            scene.time.advance(5 * MINUTE)
            eventually(lambda: agent.site.sensed_at == clock.now())
            if clock.now().minute % 15 == 0:
                eventually(lambda: agent.offer.plan.made_at == clock.now())
            # One more round of control, so that it acts on the new plan.
            agent.nudged.set()
            eventually(lambda: not agent.nudged.is_set())

    with operating(parse_config(document, tmp_path), tmp_path) as agent:
        eventually(lambda: GatewayForecast.objects.filter(down_kw=30).exists())
        start = clock.now() + 30 * MINUTE
        event = scene.request(-20, Interval(start, start + 30 * MINUTE))
        eventually(lambda: Setpoint.objects.get().fetched_at)
        run_until(event.start)
        scene.work()
        run_until(event.start + 10 * MINUTE)
        broker.stop()
        run_until(event.start + 20 * MINUTE)
        broker.start()
        run_until(event.end)
        during = Reading.objects.filter(start__gte=event.start, start__lt=event.end)
        eventually(lambda: during.count() == 30)

    assert [reading.power_kw for reading in during] == pytest.approx([80] * 30, abs=0.5)
    scene.go_to(event.end, event)
    assert event.status == "settled"
    assert event.settlement.delivered_kwh == pytest.approx(10, rel=0.02)
    assert Link.objects.get().bad_messages == agent.bad_messages == 0


def test_a_bridge_signs_in_by_password_and_says_when_it_is_refused(
    idle_mosquitto, start_bridge, settings
):
    broker, passwords = idle_mosquitto, idle_mosquitto.folder / "passwords"
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "desk", "p@ss"], check=True)
    settings.MQTT = Address.parse(url := broker.url.replace("//", "//desk:p%40ss@"))
    with (acl := broker.folder / "acl").open("w") as file:
        call_command("mqtt", "access-list", stdout=file)
    assert "user desk\n" in acl.read_text()
    with broker.configuration.open("a") as file:
        file.write(f"password_file {passwords}\nacl_file {acl}\n")
    broker.start()
    stop = start_bridge(url.replace("p%40ss", "wrong"))
    eventually(Bridge.objects.filter(error__contains="Not authorized").exists)
    stop()
    start_bridge(url)
    eventually(is_connected)


def test_the_command_says_what_is_wrong(db, tmp_path):
    (tmp_path / "file").touch()
    for words, fault in [
        (["bridge"], "MQTT_URL"),
        (["setup", tmp_path, "--host=a\nb"], "host"),
        (["setup", tmp_path, "--host=a", "--port=0"], "port"),
        (["setup", tmp_path / "file", "--host=a"], "Cannot write"),
    ]:
        with pytest.raises(InputError, match=fault):
            call_command("mqtt", *words)


@pytest.mark.long
def test_serve_starts_the_bridge(mosquitto, gridtender):
    gridtender.environment["MQTT_URL"] = mosquitto.url
    gridtender.start("serve", *WEB_ALONE)
    eventually(lambda: " as gridtender" in mosquitto.log.read_text())
    assert gridtender.stop_all() == [0]


def test_addresses():
    assert Address.parse("mqtts://a%40b:p%2Fw@[::1]") == Address("::1", 8883, True, "a@b", "p/w")
    for url in ("broker:1883", "http://broker:80", "mqtt://", "mqtt://b:x", "mqtt://a%0Ab@host"):
        with pytest.raises(InputError, match="MQTT_URL"):
            Address.parse(url)

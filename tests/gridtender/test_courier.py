"""The courier, in a thread of its own and on the real clock, against servers on loopback."""

from contextlib import ExitStack, contextmanager
from threading import Thread

import pytest
from django.db import connection
from shapeshifter_uftp import transport

from aggregator.alerts.lateness import Work, note_pulse
from aggregator.alerts.models import Pulse
from aggregator.protocols.uftp.models import Link, Message
from aggregator.protocols.webhooks.models import Webhook, new_secret
from aggregator.protocols.webhooks.sending import announce
from benchmarks._receivers import Manner, web_server
from feids.models import Outgoing
from gridtender.runtime import courier
from gridtender.runtime.outside_monitor import send_heartbeat
from tests.aggregator.protocols.uftp.dso import Dso
from tests.processes import eventually
from tests.scene import Scene
from timeseries.intervals import MINUTE


@pytest.fixture
def scene(transactional_db, time, monkeypatch):
    monkeypatch.setattr(courier, "STANDBY_SECONDS", 0.2)
    return Scene(time)


@pytest.fixture
def servers(tmp_path):
    with ExitStack() as stack:
        yield [stack.enter_context(web_server(tmp_path / name)) for name in "ab"]


@contextmanager
def running_courier():
    each = courier.Courier()
    (thread := Thread(target=each.run)).start()
    try:
        yield
    finally:
        each.stopping.set()
        thread.join()


def webhook_to(scene, server):
    trust = {"certificate": server.certificate, "allow_private": True}
    return Webhook.objects.create(
        portfolio=scene.portfolio, dso=scene.dso, url=server.url, secret=new_secret(), **trust
    )


def test_a_dso_that_takes_its_time_gets_the_response_and_the_offer_once_each(scene, servers):
    scene.add_site("a")
    dso, server = Dso(scene), servers[0]
    server.answers_after_seconds = 3.5
    Link.objects.update(endpoint=server.url, certificate=server.certificate, allow_private=True)
    dso.offer()
    with running_courier():
        eventually(lambda: not Message.objects.filter(is_ours=True, sent_at=None).exists())
    sealed = [transport.from_xml(body).body for _, body in server.taken]
    kinds = [type(transport.unseal_message(each, dso.link.public_key)).__name__ for each in sealed]
    assert kinds == ["FlexRequestResponse", "FlexOffer"]


def test_a_hung_receiver_holds_one_call_and_no_lock_and_then_rests(scene, servers):
    hung, sound = servers
    hung.manner = Manner.HUNG
    webhooks = [webhook_to(scene, server) for server in servers]
    for _ in range(10):
        announce(webhooks, "webhook.test", {})
    with running_courier():
        eventually(lambda: len(sound.taken) == 10 and hung.stalled)
        with connection.cursor() as cursor:
            cursor.execute("SELECT id FROM feids_outgoing FOR UPDATE NOWAIT")
        hung.manner = Manner.PROMPT  # It hangs up on the call that it held.
        eventually(Outgoing.objects.exclude(error="").exists)
        announce(webhooks, "webhook.test", {})
        eventually(lambda: len(sound.taken) == 11)
        assert (len(hung.stalled), hung.taken) == (1, [])
        scene.time.advance(MINUTE / 12)
        eventually(lambda: len(hung.taken) == 11)


def test_of_two_couriers_one_sends_and_the_other_takes_over(scene, servers):
    server = servers[0]
    server.answers_after_seconds = 0.3
    webhook = webhook_to(scene, server)
    with ExitStack() as first:
        first.enter_context(running_courier())
        eventually(Pulse.objects.exists)
        with running_courier():
            for _ in range(3):
                announce([webhook], "webhook.test", {})
            eventually(lambda: not Outgoing.objects.filter(sent_at=None).exists())
            first.close()
            announce([webhook], "webhook.test", {})
            eventually(lambda: not Outgoing.objects.filter(sent_at=None).exists())
    assert len(server.taken) == 4


def test_with_no_worker_at_all_the_courier_raises_the_alarm_and_sends_it(
    scene, servers, monkeypatch
):
    monkeypatch.setattr(courier, "ROUND_SECONDS", 0.1)
    monkeypatch.setattr(courier, "SHORTEST_ROUND_SECONDS", 0.1)
    server = servers[0]
    webhook_to(scene, server)
    Webhook.objects.update(dso=None)
    with running_courier():
        [(_, news)] = eventually(lambda: server.taken)
    assert b"The platform is late with monitoring, planning and settling" in news


def test_the_heartbeat_stops_while_work_is_late(db, settings, tmp_path, caplog):
    with web_server(tmp_path, with_tls=False) as monitor:
        settings.HEARTBEAT_URL = f"{monitor.url}/ping/hush"
        for work in (Work.CALLS, Work.PLANNING, Work.MONITORING):
            assert monitor.taken == []
            note_pulse(work)
            send_heartbeat()
    assert monitor.taken == [("/ping/hush", b"")]
    send_heartbeat()
    assert "cannot be reached" in caplog.text
    assert "hush" not in caplog.text

from datetime import timedelta

import pytest
from django.db import transaction

from feids.models import Outgoing
from feids.outbox.https import post_json
from feids.outbox.queue import NotSentError, Outcome, carries, post, send_next, sweep_outbox
from tests.tls import https_server, make_certificate
from timeseries import clock
from timeseries.intervals import MINUTE


@pytest.fixture
def server(tmp_path):
    with https_server(tmp_path) as running:
        yield running


@pytest.fixture
def send(scene, server):
    @carries("test")
    def carry(message):
        options = {"certificate": server.certificate, "allow_private": True}
        post_json(server.url, message.payload, token="secret", **options)

    return lambda: post(scene.portfolio.pk, "test", [{"n": 1}], expires_at=clock.now() + MINUTE)


def test_a_message_leaves_only_with_its_transaction(send, server):
    with transaction.atomic():
        send()
        transaction.set_rollback(True)
    send()
    assert [send_next("test:"), send_next("test:")] == [Outcome.ANSWERED, Outcome.NOTHING_DUE]
    assert server.posts == [("/", "Bearer secret", {"n": 1})]


def test_it_is_tried_ever_less_often_until_it_is_sent(send, server, time):
    server.status, waits = 503, []
    send()
    for _ in range(3):
        assert send_next("test:") is Outcome.DOWN
        message = Outgoing.objects.get()
        waits.append((message.due_at - clock.now()) / timedelta(seconds=1))
        time.set(message.due_at)
    assert (waits, message.sent_at) == ([5, 10, 20], None)
    server.status = 200
    send_next("test:")
    assert Outgoing.objects.values_list("sent_at", "error").get() == (clock.now(), "")


def test_a_redirect_is_not_followed_and_an_expired_message_is_not_sent(send, server, time):
    server.status = 307
    send()
    send()
    send_next("test:")
    time.advance(MINUTE)
    send_next("test:")
    assert len(server.posts) == 1
    assert [*Outgoing.objects.values_list("due_at", "sent_at", "error")] == [
        (None, None, "localhost answered 307."),
        (None, None, "It expired before it could be sent."),
    ]


def test_the_sweep_gives_up_what_expired_in_a_resting_lane_and_calls_nobody(send, server, time):
    send()
    sweep_outbox()
    assert Outgoing.objects.get().due_at == clock.now()
    time.advance(MINUTE)
    sweep_outbox()
    assert (Outgoing.objects.get().due_at, server.posts) == (None, [])


def test_nothing_is_sent_in_the_clear_inwards_or_to_a_stranger(server):
    trusted = {"certificate": server.certificate, "allow_private": True}
    by_number = server.url.replace("localhost", "127.0.0.1")
    for url, options, words in [
        (server.url.replace("https", "http"), trusted, "Only https"),
        (server.url, {"certificate": server.certificate}, "private address"),
        (by_number.replace("127.0.0.1", "[::ffff:127.0.0.1]"), {}, "private address"),
        (server.url, trusted | {"certificate": make_certificate()[0]}, "CERTIFICATE_VERIFY_FAILED"),
        (by_number, trusted, "CERTIFICATE_VERIFY_FAILED"),
    ]:
        with pytest.raises(NotSentError, match=words):
            post_json(url, {}, token="secret", **options)
    assert server.posts == []

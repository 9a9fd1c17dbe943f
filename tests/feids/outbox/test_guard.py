"""Real servers on loopback that hang, trickle, dawdle or refuse."""

import socket
from contextlib import ExitStack

import pytest
from aiosmtpd.smtp import AuthResult

from benchmarks._receivers import Manner, mail_server, web_server
from feids.outbox import guard
from feids.outbox.email import send_email
from feids.outbox.https import call
from feids.outbox.queue import NotSentError
from feids.outbox.services import notify
from gridtender.mail import mail_settings
from gridtender.runtime.daemon import LOOPBACK

BAD_MANNERS = [Manner.HUNG, Manner.TRICKLING]
pytestmark = pytest.mark.filterwarnings("ignore:Unverified HTTPS")


@pytest.fixture
def short_deadline(monkeypatch):
    monkeypatch.setattr(guard, "DEADLINE_SECONDS", 0.5)


@pytest.fixture
def web(tmp_path):
    with web_server(tmp_path) as server:
        yield server


@pytest.fixture
def mute_port():
    """The kernel accepts for it, and nothing is ever said."""
    with socket.create_server((LOOPBACK, 0)) as listener:
        yield listener.getsockname()[1]


@pytest.fixture
def use_mail(settings, monkeypatch, tmp_path):
    def use(url=None, login="", **options):
        server = None
        if url is None:
            server = servers.enter_context(mail_server(tmp_path, **options))
            monkeypatch.setenv("SSL_CERT_FILE", str(server.certificate_file))
            url = server.url.replace("//", f"//{login}")
        settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
        for name, value in mail_settings(url).items():
            setattr(settings, name, value)
        return server

    with ExitStack() as servers:
        yield use


def post_to(web):
    return call("POST", web.url, headers={}, certificate=web.certificate, allow_private=True)


def page(web, **options):
    url = f"{web.url.replace('https', 'jsons')}/?verify=no"
    notify(url, "Title", "Body", **{"is_critical": True, "allow_private": True, **options})


def mail():
    send_email("desk@example.org", "emails/alert.txt", {"portfolio": "Vallée"})


def failure_of(action, *arguments, **options):
    with pytest.raises(NotSentError) as caught:
        action(*arguments, **options)
    return caught.value


@pytest.mark.parametrize(
    ("action", "manner"), [(post_to, Manner.HUNG), (post_to, Manner.TRICKLING), (page, Manner.HUNG)]
)
def test_a_call_ends_at_its_deadline(short_deadline, web, action, manner):
    web.manner = manner
    failure = failure_of(action, web)
    assert "did not answer within 0.5 s" in str(failure)
    assert (failure.is_down, failure.is_permanent) == (True, False)


def test_so_does_one_that_never_gets_its_handshake(short_deadline, mute_port):
    url = f"https://{LOOPBACK}:{mute_port}"
    assert "within 0.5 s" in str(failure_of(call, "GET", url, headers={}, allow_private=True))


def test_a_receiver_may_take_longer_than_a_few_seconds(web):
    web.answers_after_seconds = 3.5
    assert (post_to(web).status, len(web.taken)) == (200, 1)


def test_a_service_leads_neither_inwards_nor_to_a_file(web, tmp_path):
    failure = failure_of(page, web, allow_private=False)
    assert ("private address" in str(failure), failure.is_permanent) == (True, True)
    (secret := tmp_path / "secret.json").write_text('{"text": "the key"}')
    url = f"workflow://localhost:{web.url.rpartition(':')[2]}/id/signature?verify=no"
    notify(url, "Title", "Body", is_critical=True, allow_private=True)
    failure_of(notify, f"{url}&template={secret}", "T", "B", is_critical=True, allow_private=True)
    assert len(web.taken) == 1


@pytest.mark.parametrize(
    "address", ["169.254.0.1", "fe80::1", "224.0.0.1", "0.0.0.0", "64:ff9b::a9fe:1"]
)
def test_some_addresses_are_refused_even_where_private_ones_are_allowed(address):
    assert not guard._may_be_called((address, 443), allow_private=True)


@pytest.mark.parametrize(
    "address",
    ["10.0.0.1", "192.168.0.1", "100.64.0.1", "fd00::1", "::ffff:10.0.0.1", "64:ff9b::a00:1"],
)
def test_a_private_address_must_be_allowed(address):
    assert [guard._may_be_called((address, 443), flag) for flag in (False, True)] == [False, True]


@pytest.mark.parametrize("scheme", ["smtp", "smtps"])
def test_mail_goes_by_tls_with_a_login(use_mail, scheme):
    def check(server, session, envelope, mechanism, login):
        return AuthResult(success=login == (b"me@example.org", b"p/w"), handled=False)

    server = use_mail(login="me%40example.org:p%2Fw@", scheme=scheme, authenticator=check)
    mail()
    [sent] = server.mails
    assert (sent["To"], sent["Subject"]) == ("desk@example.org", "A test from Gridtender")
    assert "Vallée" in sent.get_content()
    use_mail(server.url.replace("//", "//me:wrong@"))
    assert "535" in str(failure_of(mail))


def test_mail_does_not_go_to_a_server_that_cannot_prove_its_name(use_mail, monkeypatch):
    server = use_mail()
    monkeypatch.delenv("SSL_CERT_FILE")
    assert "CERTIFICATE_VERIFY_FAILED" in str(failure_of(mail))
    assert server.mails == []


@pytest.mark.parametrize("command", ["MAIL", "RCPT", "DATA"])
def test_only_a_passing_refusal_is_worth_another_try(use_mail, command):
    server = use_mail()
    for reply, is_permanent in [("451 Later", False), ("550 No", True), ("554 Never", True)]:
        server.refusals[command] = reply
        failure = failure_of(mail)
        assert (reply[:3] in str(failure), failure.is_permanent) == (True, is_permanent)


@pytest.mark.parametrize("manner", BAD_MANNERS)
def test_a_mail_ends_at_its_deadline(short_deadline, use_mail, manner):
    use_mail().manner = manner
    assert "The mail server did not answer within 0.5 s." in str(failure_of(mail))


def test_so_does_one_to_a_server_that_never_greets(short_deadline, use_mail, mute_port):
    use_mail(f"smtp://{LOOPBACK}:{mute_port}")
    assert failure_of(mail).is_down

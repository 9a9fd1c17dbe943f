"""The short cut must answer exactly when the ordinary view has nothing to say, and as it does."""

import asyncio
from contextlib import contextmanager
from functools import partial
from ipaddress import ip_network
from urllib.parse import quote

import httpx
import pytest
from asgiref.sync import async_to_sync
from django.contrib.auth.models import User
from django.db import transaction
from django.test import AsyncClient
from django.utils import timezone
from openleadr.messaging import validate_xml_schema

from aggregator.events.requests import cancel_request
from feids.access.roles import grant, revoke
from feids.directory.models import Certificate, Node
from feids.models import Customer, Portfolio, Setpoint, Site, Token
from feids.models.roles import Role
from feids.protocols.openadr.v2.empty_polls import PATH, EmptyPolls
from feids.protocols.openadr.v2.models import Ven
from feids.setpoints.distribution import distribute_setpoints
from gridtender.http.body_limit import limit_body
from gridtender.http.peer import behind_proxies
from tests.nodes import enrolled
from tests.openadr import VTN_2, VTN_3, Ven2
from tests.scene import Scene
from timeseries import clock
from timeseries.intervals import MINUTE

HANDED_ON = 299


async def echo(scope, receive, send):
    body = b""
    while (part := await receive()).get("body"):
        body += part["body"]
    await send({"type": "http.response.start", "status": HANDED_ON, "headers": []})
    await send({"type": "http.response.body", "body": body})


def post(path, body, headers=None):
    async def send():
        application = EmptyPolls(limit_body(echo))
        transport = httpx.ASGITransport(behind_proxies(application))
        async with httpx.AsyncClient(transport=transport) as client:
            answer = await client.post(f"http://localhost{path}", content=body, headers=headers)
        if application.pool:
            await application.pool.close()
        return answer

    return asyncio.run(send())


@contextmanager
def changed(rows, field, value):
    before = getattr(rows.first(), field)
    rows.update(**{field: value})
    yield
    rows.update(**{field: before})


def is_short(ven):
    quick = post(PATH, body := ven.message("oadrPoll"), ven.headers)
    slow = ven.poll()
    is_empty = slow["is"] == "oadrResponse" and ven.http.status_code == 200
    wanted = (200, ven.http.content) if is_empty else (HANDED_ON, body.encode())
    assert (quick.status_code, quick.content) == wanted
    return is_empty


def test_it_agrees_with_the_view_in_every_state(transactional_db, time):
    scene = Scene(time)
    site, other = (scene.add_site(name, history_days=0, nominated_kw=100) for name in "ab")
    Site.objects.filter(pk=other.pk).update(available=False)
    ven = Ven2(site)
    user = Token.objects.get().user
    assert not is_short(ven)
    ven.register()
    assert is_short(ven)

    now = clock.now()
    for rows, field, spoiled in [
        (Token.objects, "revoked_at", now),
        (Token.objects, "expires_at", now),
        (Token.objects, "read_only", True),
        (Token.objects, "role", Role.VIEWER),
        (User.objects, "is_active", False),
        (Site.objects, "retired_at", now),
        (Customer.objects, "retired_at", now),
        (Portfolio.objects, "retired_at", now),
    ]:
        with changed(rows, field, spoiled):
            assert not is_short(ven), field
    revoke(user, Role.GATEWAY, site)
    grant(user, Role.GATEWAY, other)
    grant(user, Role.VIEWER, scene.portfolio)
    assert not is_short(ven)
    grant(user, Role.GATEWAY, scene.portfolio)
    assert is_short(ven)

    def modify():
        with transaction.atomic():
            distribute_setpoints([], list(Setpoint.objects.filter(cancelled_at=None)))

    cancel_request(scene.request(-30).pk)
    assert is_short(ven)
    event = scene.request(-30)
    assert event.status == "scheduled", event.reason
    restart, cancel = partial(ven.register, ven_id=ven.ven_id), partial(cancel_request, event.pk)
    for news in (lambda: None, modify, restart, cancel):
        news()
        assert not is_short(ven)
        assert not is_short(ven)
        ven.answer(ven.events())
        assert is_short(ven)
    time.set(scene.request(-30).end)
    assert is_short(ven)

    time.advance(5 * MINUTE)
    post(PATH, ven.message("oadrPoll"), ven.headers)
    assert Ven.objects.get().heard_at == clock.now()
    for body in ("<a", ven.message("oadrRequestEvent")):
        assert post(PATH, body, ven.headers).status_code == HANDED_ON


def test_it_agrees_with_the_view_on_certificates(transactional_db, time, settings):
    site = Scene(time).add_site("a", history_days=0, nominated_kw=100)
    ven = Ven2(site)
    ven.register()
    shown = {"X-Client-Certificate": quote(enrolled(site).answer["certificate"])}

    def statuses():
        body, proxy = ven.message("oadrPoll"), AsyncClient(peer_address="127.0.0.1")
        slow = async_to_sync(proxy.post)(PATH, body, "application/xml", headers=shown)
        return post(PATH, body, shown).status_code, slow.status_code

    assert statuses() == (HANDED_ON, 401)
    settings.CERTIFICATE_PROXIES = [ip_network("127.0.0.1")]
    assert statuses() == (200, 200)
    now = timezone.now()
    for rows, field, spoiled in [
        (Certificate.objects, "revoked_at", now),
        (Certificate.objects, "expires_at", now),
        (Certificate.objects, "valid_from", now + 99 * MINUTE),
        (Node.objects, "revoked_at", now),
        (Portfolio.objects, "retired_at", now),
    ]:
        with changed(rows, field, spoiled):
            assert statuses() == (HANDED_ON, 401), field


@pytest.mark.parametrize(
    ("path", "limit"),
    [(PATH, 2**18), (f"{VTN_2}/EiReport", 2**22), (f"{VTN_3}/reports", 2**20)],
)
def test_an_oversized_body_reaches_no_view(path, limit):
    fitting, refused = (post(path, b"x" * size) for size in (limit, limit + 1))
    assert (fitting.status_code, refused.status_code) == (HANDED_ON, 413)
    if path.startswith(VTN_2):
        assert validate_xml_schema(refused.content).findtext(".//{*}responseCode") == "454"
    else:
        assert refused.json()["status"] == 413

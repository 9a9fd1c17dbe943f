"""Requests that are served together must fare exactly as the ordinary views would have them."""

import asyncio
import json

import httpx
import pytest
from asgiref.sync import async_to_sync
from django.db import connections, transaction
from django.test import Client

from blockchain.models import Entry
from feids.access.changes import COMMAND_LINE
from feids.access.people import Holding
from feids.access.tokens import issue_machine_token
from feids.directory.certificates import issue_certificate, revoke_certificate
from feids.directory.headers import Shown
from feids.directory.nodes import add_node
from feids.models import Reading, Setpoint, Token
from feids.models.roles import Role
from feids.protocols.rest.routine import Call, list_setpoints, opt_in, store_single_readings
from gridtender.http import gathering
from tests.nodes import signing_request
from tests.scene import Scene
from timeseries import clock
from timeseries.intervals import HOUR, MINUTE, iso


def token_for(*targets, role=Role.GATEWAY, **options):
    return issue_machine_token(role, *targets, name="test", **options)


def reading(**fields):
    return {"start": iso(clock.now() - MINUTE), "minutes": 1, "power_kw": 2.5, **fields}


def call(token, body):
    return Call(Shown(token), body if isinstance(body, bytes) else json.dumps(body).encode())


def bearing(token):
    return {"Authorization": f"Bearer {token}"}


def stored():
    return sorted(Reading.objects.values_list("site", "start", "power_kw", "stored_kwh"))


@pytest.fixture
def sites(scene):
    return [scene.add_site(f"s{number}", history_days=0) for number in range(4)]


def test_readings_are_stored_and_answered_as_the_view_does(sites):
    bodies = [
        reading(),
        [reading(site="s1", stored_kwh=4)],
        reading(power_kw=None, consumption_kw=3, generation_kw=5),
        reading(start=iso(clock.now() - 15 * MINUTE), minutes=15),
    ]
    calls = [call(token_for(site), body) for site, body in zip(sites, bodies, strict=True)]
    with transaction.atomic():
        expected = [
            Client().post("/api/v1/readings/", body, "application/json", headers=bearing(token))
            for (token, _), body, _ in calls
        ]
        rows = stored()
        transaction.set_rollback(True)
    assert store_single_readings(calls) == [answer.content for answer in expected]
    assert stored() == rows
    assert len(rows) == 4


def test_whatever_is_not_plain_is_left_to_the_view_and_spoils_no_other(scene, sites):
    site, other, erased, good = sites
    erased.customer.erased_at = clock.now()
    erased.customer.save()
    revoked, inactive = token_for(site), token_for(site)
    Token.objects.filter(hint=revoked[:9]).update(revoked_at=clock.now())
    holder = Token.objects.get(hint=inactive[:9]).user
    holder.is_active = False
    holder.save()
    refused = [
        *(revoked, inactive, "gt_unknown", token_for(site, read_only=True), token_for(erased)),
        *(token_for(site, lifetime=-MINUTE), token_for(site, other), token_for(scene.portfolio)),
        token_for(site.customer, role=Role.CUSTOMER),
    ]
    bodies = [
        *(b"{", b"[" * 999, b"null", [], {}, [reading(), reading()], reading(site="s1")),
        *(reading(power_kw="x"), reading(power_kw=float("nan")), reading(minutes=7)),
        *(reading(start=iso(clock.now() + HOUR)), reading(start=iso(clock.now() - HOUR))),
        reading(colour="red"),
    ]
    token, good_token = token_for(site), token_for(good)
    calls = [*(call(each, reading()) for each in refused), *(call(token, b) for b in bodies)]
    for each in calls:
        with transaction.atomic():
            odd, plain = store_single_readings([each, call(good_token, reading())])
            assert (odd, bool(plain), [row[0] for row in stored()]) == (None, True, [good.pk]), each
            transaction.set_rollback(True)


def test_a_certificate_serves_until_it_is_revoked(sites):
    node = add_node(Holding(Role.GATEWAY, sites[0]), COMMAND_LINE)
    certificate = issue_certificate(node, signing_request(), COMMAND_LINE)
    calls = [Call(Shown(fingerprint=each), b"") for each in (certificate.fingerprint, "0" * 64)]
    assert [bool(answer) for answer in list_setpoints(calls)] == [True, False]
    revoke_certificate(certificate, COMMAND_LINE)
    assert list_setpoints(calls) == [None, None]


def test_a_repeat_or_a_correction_is_left_to_the_view(sites):
    token = token_for(sites[0])
    assert store_single_readings([call(token, reading())]) != [None]
    assert store_single_readings([call(token, reading(power_kw=9))]) == [None]
    assert Reading.objects.get().power_kw == 2.5


def test_each_gateway_gets_its_own_setpoints_as_the_view_lists_them(scene):
    sites = [scene.add_site(name, price=price) for name, price in (("a", "0.01"), ("b", "0.09"))]
    scene.request(-20)
    tokens = [*map(token_for, sites), "gt_unknown"]
    answers = list_setpoints([call(token, b"") for token in tokens])
    assert Setpoint.objects.get().fetched_at == clock.now()
    expected = [Client().get("/api/v1/setpoints/", headers=bearing(t)).content for t in tokens[:2]]
    assert answers == [*expected, None]
    assert [json.loads(answer)["count"] for answer in answers[:2]] == [1, 0]


def test_a_gateway_opts_in_to_its_own_open_setpoint_alone(scene):
    site, other = scene.add_site("a", price="0.01"), scene.add_site("b", price="0.09")
    scene.request(-20)
    key, token, yes = str(Setpoint.objects.get().pk), token_for(site), {"opt": "in"}
    for each in (
        call(token_for(other), yes)._replace(key=key),
        call(token_for(site, read_only=True), yes)._replace(key=key),
        call(token, {"opt": "out"})._replace(key=key),
        call(token, b"{")._replace(key=key),
        call(token, yes)._replace(key="7"),
    ):
        assert opt_in([each]) == [None]
    assert Setpoint.objects.get().opt == ""
    [answer], again = (opt_in([call(token, yes)._replace(key=key)]) for _ in range(2))
    url = f"/api/v1/setpoints/{key}/opt/"
    assert answer == Client().post(url, yes, "application/json", headers=bearing(token)).content
    assert again == [None]
    assert Entry.objects.get(kind="setpoint.answered").payload["optType"] == "optIn"


def test_posts_that_arrive_together_share_one_turn(transactional_db, time, monkeypatch):
    from gridtender.http.handler import OneHopHandler

    scene, groups = Scene(time), []
    tokens = [token_for(scene.add_site(f"s{n}", history_days=0)) for n in range(12)]

    def counted(calls):
        groups.append(len(calls))
        return store_single_readings(calls)

    monkeypatch.setattr(gathering, "store_single_readings", counted)
    monkeypatch.setattr(gathering, "close_old_connections", connections.close_all)
    transport = httpx.ASGITransport(gathering.gather_routine(OneHopHandler()))

    async def post_all():
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as api:
            sent = [(token, reading()) for token in tokens] + [(tokens[0][:-1], reading())]
            return await asyncio.gather(
                *(api.post("/api/v1/readings/", json=b, headers=bearing(t)) for t, b in sent)
            )

    assert [answer.status_code for answer in async_to_sync(post_all)()] == [200] * 12 + [401]
    assert groups == [13]
    assert Reading.objects.count() == 12

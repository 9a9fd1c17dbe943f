"""Certificates and JWTs as credentials, and how each ends."""

import http.client
import json
import socket
from datetime import timedelta
from ipaddress import ip_network
from threading import Thread
from urllib.parse import quote

import jwt
import pytest
import uvicorn
from asgiref.sync import async_to_sync
from cryptography import x509
from django.db import connections
from django.test import AsyncClient
from django.utils import timezone
from rest_framework.test import APIClient

from aggregator.register.erasure import erase_customer
from aggregator.register.operations import restore_record, retire_record
from feids.access.changes import COMMAND_LINE
from feids.access.tokens import issue_token
from feids.directory import pki
from feids.directory.authority import authority, signer
from feids.directory.models import Certificate
from feids.models import Reading
from feids.models.roles import Role
from tests.nodes import DIRECTORY, bearer, enrolled, signing_request
from tests.scene import Scene, fields_named
from tests.tls import make_certificate
from timeseries.intervals import DAY

ME, JWTS, CERTIFICATES = (f"{DIRECTORY}{end}/" for end in ("me", "me/jwts", "certificates"))
PROXY = "192.0.2.7"


@pytest.fixture(autouse=True)
def _one_proxy(settings):
    settings.CERTIFICATE_PROXIES = [ip_network(PROXY)]


@pytest.fixture
def gateway(scene):
    return enrolled(scene.add_site("a", history_days=0))


@pytest.fixture
def admin(scene):
    return bearer(issue_token(scene.user(Role.ADMIN), Role.ADMIN, "test"))


def escaped(pem):
    """As nginx's $ssl_client_escaped_cert has it."""
    return quote(pem, safe="")


def proxied(pem, path=ME, body=None, peer=PROXY):
    client = AsyncClient(peer_address=peer)
    options = {"headers": {"X-Client-Certificate": escaped(pem)}}
    if body is None:
        return async_to_sync(client.get)(path, **options)
    return async_to_sync(client.post)(path, body, "application/json", **options)


def revoked_serials():
    revoked = x509.load_pem_x509_crl(APIClient().get(f"{DIRECTORY}crl/").content)
    return [f"{entry.serial_number:x}" for entry in revoked]


def test_a_certificate_acts_as_its_sites_gateway_and_as_nothing_else(scene, gateway):
    scene.add_site("b", history_days=0)
    pem = gateway.answer["certificate"]
    reading = {"start": "2030-06-12T11:00:00Z", "minutes": 15, "power_kw": 3}
    for site, status in (("a", 200), ("b", 400)):
        assert proxied(pem, "/api/v1/readings/", reading | {"site": site}).status_code == status
    assert Reading.objects.get().site.reference == "a"
    assert proxied(pem, f"{DIRECTORY}nodes/").status_code == 403
    assert proxied(pem, peer=f"::ffff:{PROXY}").json()["id"] == gateway.id
    for refused in (proxied(pem, peer="192.0.2.8"), proxied(pem, peer=""), proxied("é")):
        assert refused.status_code == 401


def test_a_real_server_trusts_the_socket_and_not_x_forwarded_for(
    transactional_db, time, settings, monkeypatch
):
    from gridtender.asgi import application
    from gridtender.http.peer import behind_proxies

    # Each request has a thread of its own, whose connection must not outlive it.
    monkeypatch.setitem(connections.settings["default"], "CONN_MAX_AGE", 0)
    header = escaped(enrolled(Scene(time).add_site("a", history_days=0)).answer["certificate"])
    config = uvicorn.Config(
        behind_proxies(application), proxy_headers=False, lifespan="off", log_config=None
    )
    server, listener = uvicorn.Server(config), socket.create_server(("127.0.0.1", 0))
    thread = Thread(target=server.run, args=[[listener]], daemon=True)
    thread.start()

    def status(forwarded_for, *certificates):
        connection = http.client.HTTPConnection(*listener.getsockname(), timeout=60)
        connection.putrequest("GET", ME)
        connection.putheader("X-Forwarded-For", forwarded_for)
        for each in certificates:
            connection.putheader("X-Client-Certificate", each)
        connection.endheaders()
        with connection.getresponse() as answer:
            return answer.status

    try:
        assert status(PROXY, header) == 401
        settings.CERTIFICATE_PROXIES = [ip_network("127.0.0.1")]
        assert status("198.51.100.1", header) == 200
        assert status("198.51.100.1", header, "") == 401
    finally:
        server.should_exit = True
        thread.join(60)


def test_revoking_a_certificate_ends_it_its_token_and_their_jwts_at_once(gateway, admin):
    pem, first = gateway.answer["certificate"], Certificate.objects.get()
    jwts = [proxied(pem, JWTS, {}).json()["token"], gateway.api.post(JWTS).data["token"]]
    body = {"signing_request": signing_request()}
    renewed = proxied(pem, f"{DIRECTORY}me/renewals/", body).json()

    def statuses():
        by_token = [bearer(each).get(ME) for each in (gateway.answer["token"], *jwts)]
        return {answer.status_code for answer in (proxied(pem), *by_token)}

    assert (statuses(), revoked_serials()) == ({200}, [])
    assert admin.delete(f"{CERTIFICATES}{first.pk}/").status_code == 204
    assert (statuses(), revoked_serials()) == ({401}, [first.serial])
    assert proxied(renewed["certificate"]).status_code == 200

    assert admin.delete(f"{DIRECTORY}nodes/{gateway.id}/").status_code == 204
    assert proxied(renewed["certificate"]).status_code == 401
    assert bearer(renewed["token"]).get(ME).status_code == 401
    assert len(revoked_serials()) == 2
    assert admin.post(CERTIFICATES, {"node": gateway.id, **body}).status_code == 409


def test_a_retired_site_is_shut_out_until_restored_and_an_erased_one_for_good(scene):
    gateway = enrolled(scene.add_site("bakery", history_days=0))
    site, pem = gateway.node.site, gateway.answer["certificate"]
    retire_record(site, COMMAND_LINE)
    assert (proxied(pem).status_code, len(revoked_serials())) == (401, 1)
    restore_record(site, COMMAND_LINE)
    assert (proxied(pem).status_code, revoked_serials()) == (200, [])
    erase_customer(site.customer, COMMAND_LINE)
    assert (proxied(pem).status_code, len(revoked_serials())) == (401, 1)
    assert gateway.api.get(ME).status_code == 401
    assert "bakery" not in gateway.node.name


def test_an_imported_certificate_is_known_by_its_fingerprint_until_it_expires(scene, admin):
    terms = {"portfolio": scene.portfolio.pk, "role": "dso", "over": scene.dso.name}
    half_a_character = json.dumps(terms | {"role": "\ud800"})
    answer = admin.post(f"{DIRECTORY}nodes/", half_a_character, content_type="application/json")
    assert fields_named(answer) == ["role"]
    node = admin.post(f"{DIRECTORY}nodes/", terms).data["id"]
    (pem, key), (namesake, _) = make_certificate(days=1), make_certificate()
    bridges = signer().sign("gridtender-bridge", pki.new_key().public_key(), DAY, [pki.CLIENT])
    servers = pki.Signer.create().sign("host", pki.new_key().public_key(), DAY, [pki.SERVER])
    for bad in ("text", pem + key, authority().certificate, pki.pem(bridges), pki.pem(servers)):
        answer = admin.post(CERTIFICATES, {"node": node, "certificate": bad})
        assert fields_named(answer) == ["certificate"]
    given = {"node": node, "certificate": pem}
    assert [admin.post(CERTIFICATES, given).status_code for _ in range(2)] == [201, 409]
    assert proxied(pem, "/api/v1/congestion-requests/", scene.body()).status_code == 201
    assert proxied(namesake).status_code == 401

    admin.post(CERTIFICATES, {"node": node, "signing_request": signing_request(), "days": 90})
    soon = admin.get(CERTIFICATES, {"expiring_within_days": 30}).data["results"]
    assert [each["issuer"] for each in soon] == ["CN=localhost"]
    Certificate.objects.filter(is_imported=True).update(expires_at=timezone.now())
    assert proxied(pem).status_code == 401
    assert [each["state"] for each in admin.get(CERTIFICATES).data["results"]] == [
        "expired",
        "valid",
    ]


def test_a_jwt_is_checkable_by_anyone_short_lived_and_cannot_prolong_itself(gateway, admin):
    text = gateway.api.post(JWTS, {"minutes": 5}).data["token"]
    keys = jwt.PyJWKSet.from_dict(APIClient().get(f"{DIRECTORY}jwks/").json())
    claims = jwt.decode(text, keys[jwt.get_unverified_header(text)["kid"]], ["ES256"])
    assert (claims["sub"], claims["exp"] - claims["iat"]) == (gateway.id, 300)
    assert fields_named(gateway.api.post(JWTS, {"minutes": 61})) == ["minutes"]

    holder = bearer(text)
    assert holder.get("/api/v1/setpoints/").status_code == 200
    assert holder.post(JWTS).status_code == 403
    renewal = {"signing_request": signing_request()}
    assert holder.post(f"{DIRECTORY}me/renewals/", renewal).status_code == 403
    past = {"exp": timezone.now() - timedelta(seconds=1)}
    for forged in (
        jwt.encode(claims | past, authority().jwt_key, "ES256"),
        jwt.encode(claims, pki.new_key(), "ES256"),
        jwt.encode(claims, None, "none"),
        jwt.encode(claims, json.dumps(claims), "HS256"),
        "é.é.é",
    ):
        assert bearer(forged).get(ME).status_code == 401

    of_node = f"{DIRECTORY}nodes/{gateway.id}/jwts/"
    granted = bearer(admin.post(of_node).data["token"])
    assert holder.delete(JWTS).status_code == 204
    assert (holder.get(ME).status_code, granted.get(ME).status_code) == (401, 200)
    admin.delete(of_node)
    assert granted.get(ME).status_code == 401

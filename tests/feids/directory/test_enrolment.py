import subprocess
from datetime import timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.verification import PolicyBuilder, Store
from django.db import connection
from django.utils import timezone
from rest_framework.test import APIClient

from feids.access.changes import COMMAND_LINE
from feids.access.roles import revoke
from feids.access.tokens import issue_token
from feids.directory import pki
from feids.directory.enrolment import enrol, make_code
from feids.directory.models import Enrolment, Node
from feids.models.roles import Role
from tests.nodes import DIRECTORY, bearer, enrolled, signing_request
from tests.scene import Scene, fields_named
from timeseries.errors import InputError

CODES = f"{DIRECTORY}enrolment-codes/"


@pytest.fixture
def site(scene):
    return scene.add_site("a", history_days=0)


def api_of(user, role=Role.TECHNICIAN):
    return bearer(issue_token(user, role, "test"))


def redeem(code, request=None):
    body = {"code": code, "signing_request": request or signing_request()}
    return APIClient().post(f"{DIRECTORY}enrolments/", body)


def test_a_technicians_code_gets_a_gateway_its_credentials_once(scene, site):
    scene.add_site("b", history_days=0)
    code = api_of(scene.user(Role.TECHNICIAN)).post(CODES, {"site": "a"}).data["code"]
    key = pki.new_key()
    as_typed = code.lower().replace("-", " ").replace("0", "o")
    given = redeem(as_typed, signing_request(key, "CN=gridtender-bridge")).json()

    certificate, root = (
        x509.load_pem_x509_certificate(given[name].encode())
        for name in ("certificate", "authority")
    )
    PolicyBuilder().store(Store([root])).build_client_verifier().verify(certificate, [])
    assert certificate.subject.rfc4514_string() == f"CN={given['node']}"
    assert certificate.public_key() == key.public_key()
    assert root.public_key().curve.name == "secp256r1"
    assert given["site"] == "a"
    sites = bearer(given["token"]).get("/api/v1/sites/").data["results"]
    assert [each["reference"] for each in sites] == ["a"]
    assert fields_named(redeem(code)) == ["code"]


def test_openssl_can_make_the_request_and_accepts_the_answer(site, tmp_path):
    def openssl(line):
        return subprocess.run(["openssl", *line.split()], cwd=tmp_path, capture_output=True)

    request = openssl("req -new -newkey ed25519 -nodes -keyout key -subj /CN=x").stdout.decode()
    given = redeem(make_code(site, None, COMMAND_LINE)[0], request).json()
    for name in ("certificate", "authority"):
        (tmp_path / name).write_text(given[name])

    def verify():
        (tmp_path / "crl").write_bytes(APIClient().get(f"{DIRECTORY}crl/").content)
        options = "-x509_strict -purpose sslclient -crl_check -CRLfile crl -CAfile authority"
        result = openssl(f"verify {options} certificate")
        return (result.stdout + result.stderr).decode()

    assert verify() == "certificate: OK\n"
    enrolled(site)
    assert "certificate revoked" in verify()


def _with_a_broken_signature():
    lines = signing_request().splitlines()
    lines[-3] = lines[-3][:-2] + ("A" if lines[-3][-2] != "A" else "B") + lines[-3][-1]
    return "\n".join(lines)


def test_a_bad_request_is_named_and_does_not_spend_the_code(site):
    code, _ = make_code(site, None, COMMAND_LINE)
    for request in (
        "hello",
        "x" * 20_000,
        _with_a_broken_signature(),
        signing_request(rsa.generate_private_key(65537, 1024)),
        signing_request() + pki.key_pem(pki.new_key()),
    ):
        assert fields_named(redeem(code, request)) == ["signing_request"]
    assert not Node.objects.exists()
    assert redeem(code, "\ufeff" + signing_request().replace("\n", "\r\n")).status_code == 201


def test_a_code_ends_with_time_a_newer_code_or_its_makers_role(scene, site):
    technician = scene.user(Role.TECHNICIAN)
    older, newer = (make_code(site, technician, COMMAND_LINE)[0] for _ in range(2))
    assert fields_named(redeem(older)) == ["code"]
    revoke(technician, Role.TECHNICIAN, scene.portfolio)
    assert fields_named(redeem(newer)) == ["code"]
    late, _ = make_code(site, None, COMMAND_LINE)
    Enrolment.objects.update(expires_at=timezone.now() - timedelta(seconds=1))
    assert fields_named(redeem(late)) == ["code"]


def test_only_an_admin_replaces_a_working_gateway(scene, site):
    installer, other = (api_of(scene.user(Role.TECHNICIAN)) for _ in range(2))
    assert redeem(installer.post(CODES, {"site": "a"}).data["code"]).status_code == 201
    first = redeem(installer.post(CODES, {"site": "a"}).data["code"]).json()
    assert other.post(CODES, {"site": "a"}).status_code == 409
    Enrolment.objects.update(expires_at=timezone.now())
    assert installer.post(CODES, {"site": "a"}).status_code == 409

    admin = api_of(scene.user(Role.ADMIN), Role.ADMIN)
    second = redeem(admin.post(CODES, {"site": "a"}).data["code"]).json()
    assert second["node"] == first["node"]
    answers = [bearer(given["token"]).get(f"{DIRECTORY}me/") for given in (first, second)]
    assert [answer.status_code for answer in answers] == [401, 200]


def test_a_technician_reaches_no_other_portfolio(scene, site):
    stranger = api_of(Scene(scene.time).user(Role.TECHNICIAN))
    assert fields_named(stranger.post(CODES, {"site": "a"})) == ["site"]
    named = {"site": "a", "portfolio": scene.portfolio.pk}
    assert fields_named(stranger.post(CODES, named)) == ["portfolio"]


def test_of_two_gateways_with_one_code_one_gets_in(at_once, time):
    code, _ = make_code(Scene(time).add_site("a", history_days=0), None, COMMAND_LINE)

    def attempt():
        try:
            return bool(enrol(code, signing_request()))
        except InputError:
            return False

    assert sorted(at_once(attempt, attempt)) == [False, True]


def test_a_dump_of_the_database_holds_no_key(site):
    enrolled(site)
    with connection.cursor() as cursor:
        cursor.execute("SELECT key || jwt_key FROM directory_authority")
        assert "PRIVATE" not in cursor.fetchone()[0]

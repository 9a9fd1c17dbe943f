"""Gateways as the node directory sees them: each with a key of its own, enrolled over REST."""

from dataclasses import dataclass

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from rest_framework.test import APIClient

from feids.access.changes import COMMAND_LINE
from feids.directory import pki
from feids.directory.enrolment import make_code
from feids.directory.models import Node

DIRECTORY = "/api/v1/directory/"


def signing_request(key=None, name="CN=gateway"):
    draft = x509.CertificateSigningRequestBuilder(x509.Name.from_rfc4514_string(name))
    signed = draft.sign(key or pki.new_key(), hashes.SHA256())
    return signed.public_bytes(serialization.Encoding.PEM).decode()


def bearer(token):
    return APIClient(headers={"Authorization": f"Bearer {token}"})


@dataclass
class Gateway:
    key: ec.EllipticCurvePrivateKey
    answer: dict

    @property
    def id(self):
        return self.answer["node"]

    @property
    def node(self):
        return Node.objects.get(pk=self.id)

    @property
    def api(self):
        return bearer(self.answer["token"])


def enrolled(site):
    code, _ = make_code(site, None, COMMAND_LINE)
    key = pki.new_key()
    body = {"code": code, "signing_request": signing_request(key)}
    answer = APIClient().post(f"{DIRECTORY}enrolments/", body)
    assert answer.status_code == 201, answer.data
    return Gateway(key, answer.json())

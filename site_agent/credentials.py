"""Enrolment with the platform's node directory, and the credentials that come of it."""

import json
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import httpx
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import BaseModel, ValidationError

from timeseries.errors import InputError
from timeseries.private_files import write_private

FILE_NAME = "credentials.pem"


class Enrolment(BaseModel):
    node: str
    site: str
    certificate: str
    authority: str
    token: str


@dataclass(frozen=True)
class Credentials:
    """`certificate`, `authority` and `key` are PEM. TLS libraries can load `path` as it is."""

    node: str
    site: str
    certificate: str
    authority: str
    token: str
    key: str
    path: Path

    @property
    def expires_at(self) -> datetime:
        return x509.load_pem_x509_certificate(self.certificate.encode()).not_valid_after_utc


def load_credentials(folder: Path) -> Credentials | None:
    path = folder / FILE_NAME
    if not path.exists():
        return None
    try:
        kept = json.loads(path.read_text().partition("\n")[0])
        return Credentials(**kept, path=path)
    except (OSError, ValueError, TypeError):
        raise InputError(f"Cannot read {path}. Enrol again with --enrol CODE.") from None


def enrol(api: httpx.Client, code: str, folder: Path) -> Enrolment:
    return _obtain(api, "directory/enrolments/", {"code": code}, folder)


def renew(api: httpx.Client, folder: Path) -> Enrolment:
    """`api` bears the present token."""
    return _obtain(api, "directory/me/renewals/", {}, folder)


def _obtain(api: httpx.Client, route: str, proof: dict[str, str], folder: Path) -> Enrolment:
    """The key never leaves this machine. Earlier credentials stay if the platform refuses."""
    key, pem = ec.generate_private_key(ec.SECP256R1()), serialization.Encoding.PEM
    subject = x509.Name.from_rfc4514_string("CN=site agent")
    request = x509.CertificateSigningRequestBuilder(subject).sign(key, hashes.SHA256())
    body = {**proof, "signing_request": request.public_bytes(pem).decode()}
    try:
        answer = api.post(route, json=body)
    except httpx.HTTPError as error:
        raise InputError(f"platform.url: Cannot reach the platform: {error}") from None
    if not answer.is_success:
        raise InputError(f"The platform refused credentials: {problem_in(answer)}")
    try:
        enrolment = Enrolment.model_validate_json(answer.content)
    except ValidationError:
        raise InputError("platform.url: The answer is not that of a node directory.") from None
    plain = (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    key_pem = key.private_bytes(pem, *plain).decode()
    kept = enrolment.model_dump() | {"key": key_pem}
    # One file, so that key and certificate always match. PEM readers skip the line of JSON.
    write_private(folder / FILE_NAME, f"{json.dumps(kept)}\n{key_pem}{enrolment.certificate}")
    return enrolment


def problem_in(answer: httpx.Response) -> str:
    try:
        detail = str(answer.json()["detail"])
    except (ValueError, KeyError, TypeError):
        detail = answer.reason_phrase
    return f"{' '.join(detail.split())[:300]} ({answer.status_code})"

"""Reading and signing X.509 documents. Nothing here touches the database."""

import ipaddress
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from timeseries import clock
from timeseries.errors import InputError

MEDIA_TYPE = "application/x-pem-file"
MAX_PEM_LENGTH = 16_384
AUTHORITY_LIFETIME = timedelta(days=30 * 365)
# A verifier whose list has run out refuses everybody, so a list outlasts any outage.
REVOCATION_LIST_LIFETIME = timedelta(days=30)
CLOCK_SKEW = timedelta(hours=1)
CURVES = (ec.SECP256R1, ec.SECP384R1, ec.SECP521R1)
RSA_BITS = range(2048, 8193)
CLIENT, SERVER = ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH
UNREADABLE = (
    ValueError,
    UnsupportedAlgorithm,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
)


def new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def key_pem(key: ec.EllipticCurvePrivateKey) -> str:
    encoding, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    return key.private_bytes(encoding, form, serialization.NoEncryption()).decode()


def read_key(text: str) -> Any:
    return serialization.load_pem_private_key(text.encode(), None)


def pem(document: x509.Certificate | x509.CertificateRevocationList) -> str:
    return document.public_bytes(serialization.Encoding.PEM).decode()


def fingerprint(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex()


def requested_key(signing_request: str) -> Any:
    """The public key of a signing request. The names and extensions it asks for are ignored."""
    field = "signing_request"
    try:
        request = x509.load_pem_x509_csr(_public_text(signing_request, field))
        key = _strong(request.public_key(), field)
        is_signed = request.is_signature_valid
    except InputError:
        raise
    except UNREADABLE:
        message = "Give a signing request in PEM, from -----BEGIN CERTIFICATE REQUEST----- on."
        raise InputError(message, field=field) from None
    if not is_signed:
        raise InputError("The request is not signed by its own key.", field=field)
    return key


def read_client_certificate(text: str) -> x509.Certificate:
    """The first certificate of a PEM file, if it can stand for one client."""
    field = "certificate"
    try:
        certificate = x509.load_pem_x509_certificate(_public_text(text, field))
        _strong(certificate.public_key(), field)
        extensions = [extension.value for extension in certificate.extensions]
        certificate.issuer.rfc4514_string()
    except InputError:
        raise
    except UNREADABLE:
        message = "Give a certificate in PEM, from -----BEGIN CERTIFICATE----- on."
        raise InputError(message, field=field) from None
    if certificate.not_valid_after_utc <= clock.real_now():
        raise InputError("The certificate has expired.", field=field)
    for value in extensions:
        if isinstance(value, x509.ExtendedKeyUsage) and CLIENT not in value:
            raise InputError("The certificate is not meant for TLS clients.", field=field)
        # OpenSSL marks whatever it self-signs as an authority, and many gateways have such a one.
        is_self_signed = certificate.issuer == certificate.subject
        if isinstance(value, x509.BasicConstraints) and value.ca and not is_self_signed:
            raise InputError("This is an authority's certificate, not a client's.", field=field)
    return certificate


def _public_text(text: str, field: str) -> bytes:
    if len(text) > MAX_PEM_LENGTH:
        raise InputError(f"It may have at most {MAX_PEM_LENGTH:,} characters.", field=field)
    if "PRIVATE KEY" in text:
        raise InputError("This holds a private key, which must stay on the node.", field=field)
    return text.encode()


def _strong(key: Any, field: str) -> Any:
    if (
        isinstance(key, ed25519.Ed25519PublicKey)
        or (isinstance(key, ec.EllipticCurvePublicKey) and isinstance(key.curve, CURVES))
        or (isinstance(key, rsa.RSAPublicKey) and key.key_size in RSA_BITS)
    ):
        return key
    message = "Use a key of P-256, P-384, P-521, Ed25519, or RSA with 2,048 to 8,192 bits."
    raise InputError(message, field=field)


@dataclass(frozen=True)
class Signer:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def create(cls) -> "Signer":
        key, name = new_key(), _name(f"Gridtender authority {secrets.token_hex(4)}")
        draft = _draft(name, name, key.public_key(), AUTHORITY_LIFETIME)
        draft = draft.add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        draft = draft.add_extension(_usage(is_authority=True), critical=True)
        return cls(draft.sign(key, hashes.SHA256()), key)

    def sign(
        self,
        name: str,
        key: Any,
        lifetime: timedelta,
        purposes: Sequence[x509.ObjectIdentifier],
        hosts: Sequence[str] = (),
    ) -> x509.Certificate:
        draft = _draft(_name(name), self.certificate.subject, key, lifetime)
        draft = draft.add_extension(x509.BasicConstraints(False, None), critical=True)
        draft = draft.add_extension(_usage(is_authority=False), critical=True)
        draft = draft.add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        draft = draft.add_extension(self._identifier(), critical=False)
        if hosts:
            names = x509.SubjectAlternativeName(map(_host, hosts))
            draft = draft.add_extension(names, critical=False)
        return draft.sign(self.key, hashes.SHA256())

    def has_signed(self, certificate: x509.Certificate) -> bool:
        try:
            certificate.verify_directly_issued_by(self.certificate)
        except (ValueError, TypeError, InvalidSignature):
            return False
        return True

    def revocation_list(
        self, revoked: Iterable[tuple[int, datetime]]
    ) -> x509.CertificateRevocationList:
        """`revoked` gives each serial number, and since when."""
        now = clock.real_now()
        entries = [x509.RevokedCertificateBuilder(*entry).build() for entry in revoked]
        return (
            x509.CertificateRevocationListBuilder(revoked_certificates=entries)
            .issuer_name(self.certificate.subject)
            .last_update(now - CLOCK_SKEW)
            .next_update(now + REVOCATION_LIST_LIFETIME)
            .add_extension(self._identifier(), critical=False)
            .add_extension(x509.CRLNumber(int(now.timestamp() * 1000)), critical=False)
            .sign(self.key, hashes.SHA256())
        )

    def _identifier(self) -> x509.AuthorityKeyIdentifier:
        return x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _draft(
    subject: x509.Name, issuer: x509.Name, key: Any, lifetime: timedelta
) -> x509.CertificateBuilder:
    now = clock.real_now()
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - CLOCK_SKEW)
        .not_valid_after(now + lifetime)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


def _usage(*, is_authority: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=True,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )

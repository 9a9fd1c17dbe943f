"""The platform's signature on caps and passes, and the reasons for refusing what arrives."""

from enum import StrEnum
from uuid import UUID

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

SIGNATURE_BYTES = 64


class Fault(StrEnum):
    OVERSIZED = "oversized"
    MALFORMED = "malformed"
    FORGED = "forged"
    REPLAYED = "replayed"
    FOREIGN = "foreign"
    REVOKED = "revoked"
    EXPIRED = "expired"
    UNINTRODUCED = "unintroduced"


class Refused(Exception):
    def __init__(self, fault: Fault) -> None:
        super().__init__(fault.value)
        self.fault = fault


def seal(purpose: bytes, body: bytes, key: Ed25519PrivateKey) -> bytes:
    """The purpose is signed too, so that a pass can never be read as a cap."""
    return body + key.sign(purpose + body)


def unseal(purpose: bytes, signed: bytes, community: UUID, key: Ed25519PublicKey) -> bytes:
    """Whatever is signed begins with its community, each of which has a key of its own."""
    if not signed.startswith(community.bytes):
        raise Refused(Fault.FOREIGN)
    body, signature = signed[:-SIGNATURE_BYTES], signed[-SIGNATURE_BYTES:]
    try:
        key.verify(signature, purpose + body)
    except InvalidSignature:
        raise Refused(Fault.FORGED) from None
    return body

"""UFTP's signatures: as in libsodium, a body is 64 bytes of Ed25519 and then the message."""

from base64 import b64decode, b64encode
from contextlib import suppress
from typing import NamedTuple

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from timeseries.errors import InputError

KEY_BYTES, SIGNATURE_BYTES = 32, 64
DNS_PREFIX = "cs1."


class Signed(NamedTuple):
    message: bytes
    signature: str


def new_private_key() -> str:
    return b64encode(Ed25519PrivateKey.generate().private_bytes_raw()).decode()


def public_key_of(private_key: str) -> str:
    return b64encode(_private(private_key).public_key().public_bytes_raw()).decode()


def key_bytes(key: str) -> bytes:
    """libsodium's private keys, and the public ones in DNS, have a second half that we need not."""
    try:
        raw = b64decode(key.removeprefix(DNS_PREFIX), validate=True)
    except ValueError:
        raw = b""
    if len(raw) not in (KEY_BYTES, 2 * KEY_BYTES):
        raise InputError("A key is 32 or 64 bytes in base64.")
    return raw[:KEY_BYTES]


def seal(message: bytes, private_key: str) -> str:
    return b64encode(_private(private_key).sign(message) + message).decode()


def unseal(body: str, public_keys: str) -> Signed | None:
    """None unless one of these keys, which are separated by spaces, signed it."""
    try:
        sealed = b64decode("".join(body.split()), validate=True)
    except ValueError:
        raise InputError("The Body is not base64.") from None
    signature, message = sealed[:SIGNATURE_BYTES], sealed[SIGNATURE_BYTES:]
    for key in public_keys.split():
        with suppress(InvalidSignature):
            Ed25519PublicKey.from_public_bytes(key_bytes(key)).verify(signature, message)
            return Signed(message, b64encode(signature).decode())
    return None


def _private(key: str) -> Ed25519PrivateKey:
    return Ed25519PrivateKey.from_private_bytes(key_bytes(key))

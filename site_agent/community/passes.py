"""A pass: the platform's word that the holder of one certificate belongs to one community."""

import struct
from typing import NamedTuple
from uuid import UUID

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from site_agent.community.caps import Cap
from site_agent.community.signing import seal, unseal

PURPOSE = b"gridtender pass 1"
LAYOUT = struct.Struct("!16sII32s")


class Pass(NamedTuple):
    community: UUID
    number: int
    issued: int
    fingerprint: bytes
    """SHA-256 of the certificate."""

    def is_void(self, cap: Cap) -> bool:
        return self.number in cap.barred or self.issued < cap.passes_from


def sign_pass(held: Pass, key: Ed25519PrivateKey) -> bytes:
    return seal(PURPOSE, LAYOUT.pack(held.community.bytes, *held[1:]), key)


def open_pass(signed: bytes, community: UUID, key: Ed25519PublicKey) -> Pass:
    _, *fields = LAYOUT.unpack(unseal(PURPOSE, signed, community, key))
    return Pass(community, *fields)

"""Messages as bytes, before `channel` encrypts them. docs/community.md gives the layout."""

import struct
from collections.abc import Callable, Mapping
from ipaddress import ip_address
from typing import Any

import numpy as np

from site_agent.community.addresses import Address
from site_agent.community.caps import Cap
from site_agent.community.membership import MAX_REFERRALS
from site_agent.community.messages import Beacon, Message, MessageKind, Referral
from site_agent.community.peer import WIDTH
from site_agent.community.signing import Fault, Refused

HEAD = struct.Struct("!BQIHB")
REFERRAL = struct.Struct("!BH")
LENGTH = struct.Struct("!H")
FIGURE = np.dtype(">f8")
VECTORS = {MessageKind.PUSH: 1, MessageKind.PULL: 2}
MAX_NAME_BYTES = 64
LARGEST_FIGURE = 1e12


def sized(field: bytes) -> bytes:
    return LENGTH.pack(len(field)) + field


class Reader:
    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, count: int) -> bytes:
        if count > len(self.rest):
            raise Refused(Fault.MALFORMED)
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def unpack(self, layout: struct.Struct) -> tuple[Any, ...]:
        return layout.unpack(self.take(layout.size))

    def sized(self) -> bytes:
        return self.take(*self.unpack(LENGTH))

    def name(self) -> str:
        name = self.sized()
        if not 0 < len(name) <= MAX_NAME_BYTES:
            raise Refused(Fault.MALFORMED)
        return name.decode()


def encode(message: Message, addresses: Mapping[str, Address]) -> bytes:
    """A referral is of no use without an address, and is then left out."""
    started, seed, age = message.beacon
    referrals = [referral for referral in message.referrals if referral.node in addresses]
    parts = [
        HEAD.pack(message.kind, message.cap_version, started, age, len(referrals)),
        sized(seed.encode()),
        *(vector.astype(FIGURE).tobytes() for vector in message.vectors),
    ]
    for node, silence in referrals:
        host, port = addresses[node]
        parts += [
            sized(node.encode()),
            sized(ip_address(host).packed),
            REFERRAL.pack(silence, port),
        ]
    if message.cap:
        parts.append(sized(message.cap.signed))
    return b"".join(parts)


def decode(data: bytes, open_cap: Callable[[bytes], Cap]) -> tuple[Message, dict[str, Address]]:
    """The message, and where the nodes that it refers to listen."""
    try:
        return _decode(Reader(data), open_cap)
    except ValueError:
        raise Refused(Fault.MALFORMED) from None


def _decode(reader: Reader, open_cap: Callable[[bytes], Cap]) -> tuple[Message, dict[str, Address]]:
    number, cap_version, started, age, referred = reader.unpack(HEAD)
    kind, beacon = MessageKind(number), Beacon(started, reader.name(), age)
    vectors = tuple(
        np.frombuffer(reader.take(WIDTH * FIGURE.itemsize), FIGURE).astype(np.float64)
        for _ in range(VECTORS.get(kind, 0))
    )
    # One NaN or infinity would spread to every node, and never wash out.
    if referred > MAX_REFERRALS or not all((abs(v) <= LARGEST_FIGURE).all() for v in vectors):
        raise Refused(Fault.MALFORMED)
    referrals, addresses = [], {}
    for _ in range(referred):
        node, host = reader.name(), ip_address(reader.sized())
        silence, port = reader.unpack(REFERRAL)
        referrals.append(Referral(node, silence))
        addresses[node] = (str(host), port)
    cap = open_cap(reader.sized()) if kind is MessageKind.CAP else None
    if reader.rest:
        raise Refused(Fault.MALFORMED)
    return Message(kind, beacon, cap_version, vectors, tuple(referrals), cap), addresses

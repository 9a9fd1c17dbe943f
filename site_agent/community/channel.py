"""Datagrams that only a member can write, only their receiver can read, and nobody can replay.

Two nodes first swap cards. A card holds a node's directory certificate, its pass, and a key that
it made up when it started, all signed with the certificate's key. The two made-up keys give a
secret for each direction, so nothing recorded before either node restarted is accepted after.
"""

import hashlib
import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature, InvalidTag, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from cryptography.hazmat.primitives.serialization import Encoding

from site_agent.community.caps import Cap
from site_agent.community.passes import Pass, open_pass
from site_agent.community.signing import Fault, Refused
from site_agent.community.wire import Reader, sized

MAGIC = b"GTC1"
HEAD = struct.Struct("!4sB32sQ")
MAX_DATAGRAM_BYTES = 1400
MAX_SESSIONS = 4096
ECDSA = ec.ECDSA(hashes.SHA256())


class Frame(IntEnum):
    ASKING_CARD = 1
    ANSWERING_CARD = 2
    DATA = 3


@dataclass(frozen=True)
class Credentials:
    key: ec.EllipticCurvePrivateKey
    certificate: x509.Certificate
    signed_pass: bytes
    authority: x509.Certificate
    platform_key: Ed25519PublicKey

    @property
    def node(self) -> str:
        return _common_name(self.certificate)


class Opened(NamedTuple):
    node: str
    frame: Frame
    content: bytes


@dataclass
class Session:
    node: str
    held: Pass
    expires: float
    outward: ChaCha20Poly1305
    inward: ChaCha20Poly1305
    counter: int = 0


class Channel:
    def __init__(self, credentials: Credentials) -> None:
        self.credentials = credentials
        self._counter = 0
        self._start_afresh()

    def knows(self, node: str) -> bool:
        return node in self._current

    def unwelcome(self, cap: Cap) -> list[str]:
        """Nodes whose pass this cap withdraws. They are told nothing more."""
        nodes = [node for node, session in self._current.items() if session.held.is_void(cap)]
        for node in nodes:
            del self._current[node]
        return nodes

    def card(self, frame: Frame) -> bytes:
        own = self.credentials
        certificate = own.certificate.public_bytes(Encoding.DER)
        card = self._head(frame) + sized(certificate) + sized(own.signed_pass)
        return card + own.key.sign(card, ECDSA)

    def seal(self, node: str, content: bytes) -> bytes:
        head = self._head(Frame.DATA)
        return head + self._current[node].outward.encrypt(_nonce(self._counter), content, head)

    def open(self, datagram: bytes, cap: Cap, now: float) -> Opened:
        if len(datagram) > MAX_DATAGRAM_BYTES:
            raise Refused(Fault.OVERSIZED)
        reader = Reader(datagram)
        magic, frame, their_key, counter = reader.unpack(HEAD)
        if magic != MAGIC or frame not in list(Frame):
            raise Refused(Fault.MALFORMED)
        if frame == Frame.DATA:
            session, content = self._decrypt(datagram, their_key, counter)
        else:
            session, content = self._read_card(datagram, their_key, cap), b""
        if counter <= session.counter:
            raise Refused(Fault.REPLAYED)
        if session.held.is_void(cap):
            raise Refused(Fault.REVOKED)
        if now > session.expires:
            raise Refused(Fault.EXPIRED)
        session.counter = counter
        self._sessions[their_key] = self._current[session.node] = session
        if len(self._sessions) > MAX_SESSIONS:
            # Forgetting one session would let its datagrams be replayed; a new key voids them all.
            self._start_afresh()
        return Opened(session.node, Frame(frame), content)

    def _start_afresh(self) -> None:
        self._key = X25519PrivateKey.generate()
        self._public = self._key.public_key().public_bytes_raw()
        self._sessions: dict[bytes, Session] = {}
        self._current: dict[str, Session] = {}

    def _head(self, frame: Frame) -> bytes:
        self._counter += 1
        return HEAD.pack(MAGIC, frame, self._public, self._counter)

    def _decrypt(self, datagram: bytes, their_key: bytes, counter: int) -> tuple[Session, bytes]:
        session = self._sessions.get(their_key)
        if session is None:
            raise Refused(Fault.UNINTRODUCED)
        head, sealed = datagram[: HEAD.size], datagram[HEAD.size :]
        try:
            return session, session.inward.decrypt(_nonce(counter), sealed, head)
        except InvalidTag:
            raise Refused(Fault.FORGED) from None

    def _read_card(self, datagram: bytes, their_key: bytes, cap: Cap) -> Session:
        own, reader = self.credentials, Reader(datagram[HEAD.size :])
        encoded, signed_pass, signature = reader.sized(), reader.sized(), reader.rest
        held = open_pass(signed_pass, cap.community, own.platform_key)
        # Before it is parsed: only bytes that the platform vouched for reach the X.509 reader.
        if hashlib.sha256(encoded).digest() != held.fingerprint:
            raise Refused(Fault.FORGED)
        try:
            certificate = x509.load_der_x509_certificate(encoded)
            certificate.verify_directly_issued_by(own.authority)
            signer = certificate.public_key()
            if not isinstance(signer, ec.EllipticCurvePublicKey):
                raise Refused(Fault.FORGED)
            signer.verify(signature, datagram.removesuffix(signature), ECDSA)
            secret = self._key.exchange(X25519PublicKey.from_public_bytes(their_key))
        except (InvalidSignature, UnsupportedAlgorithm, ValueError):
            raise Refused(Fault.FORGED) from None
        node, known = _common_name(certificate), self._sessions.get(their_key)
        if node == own.node:
            raise Refused(Fault.REPLAYED)
        if known and known.node != node:
            raise Refused(Fault.FORGED)
        return Session(
            *(node, held, certificate.not_valid_after_utc.timestamp()),
            outward=_cipher(secret, self._public + their_key),
            inward=_cipher(secret, their_key + self._public),
            counter=known.counter if known else 0,
        )


def _cipher(secret: bytes, direction: bytes) -> ChaCha20Poly1305:
    return ChaCha20Poly1305(HKDF(hashes.SHA256(), 32, MAGIC, direction).derive(secret))


def _nonce(counter: int) -> bytes:
    return counter.to_bytes(12)


def _common_name(certificate: x509.Certificate) -> str:
    return str(certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)[0].value)

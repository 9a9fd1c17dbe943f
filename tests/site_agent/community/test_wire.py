"""Authentication and the wire format, over real loopback sockets."""

import math
import socket
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from random import Random
from uuid import uuid4

import numpy as np
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from site_agent.community import wire
from site_agent.community.addresses import parse_address
from site_agent.community.caps import MAX_BARRED, MAX_STEPS, Cap, CapStep, open_cap, sign_cap
from site_agent.community.channel import MAX_DATAGRAM_BYTES, Channel, Credentials, Frame
from site_agent.community.messages import Beacon, Message, MessageKind, Referral
from site_agent.community.passes import Pass, sign_pass
from site_agent.community.peer import WIDTH, Peer
from site_agent.community.shares import Demand
from site_agent.community.signing import Fault, Refused
from site_agent.community.udp import Transport, bind
from timeseries.errors import InputError

NOW = datetime.now(UTC)
SECONDS = int(NOW.timestamp())
BEACON = Beacon(1, "a", 0)


def certify(name, key, signer, issuer="authority", days=1):
    def named(text):
        return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])

    lifetime = NOW - timedelta(days=2), NOW + timedelta(days=days)
    builder = x509.CertificateBuilder(named(issuer), named(name), key.public_key(), 1, *lifetime)
    return builder.sign(signer, hashes.SHA256())


class Platform:
    def __init__(self):
        self.community, self.key = uuid4(), Ed25519PrivateKey.generate()
        self.authority_key = ec.generate_private_key(ec.SECP256R1())
        self.authority = certify("authority", self.authority_key, self.authority_key)

    def admit(self, node, number=1, signer=None, days=1):
        key = ec.generate_private_key(ec.SECP256R1())
        certificate = certify(node, key, signer or self.authority_key, days=days)
        held = Pass(self.community, number, SECONDS, certificate.fingerprint(hashes.SHA256()))
        signed = sign_pass(held, self.key)
        return Credentials(key, certificate, signed, self.authority, self.key.public_key())

    def cap(self, version=1, **fields):
        cap = Cap(self.community, version, SECONDS + 3600, members=5, size_kw=50, **fields)
        return self.open(sign_cap(cap, self.key))

    def open(self, signed):
        return open_cap(signed, self.community, self.key.public_key())


@pytest.fixture
def platform():
    return Platform()


@pytest.fixture
def pair(platform):
    a, b = Channel(platform.admit("a", 1)), Channel(platform.admit("b", 2))
    b.open(a.card(Frame.ASKING_CARD), platform.cap(), SECONDS)
    a.open(b.card(Frame.ANSWERING_CARD), platform.cap(), SECONDS)
    return a, b


def fault(operation, *arguments):
    with pytest.raises(Refused) as refusal:
        operation(*arguments)
    return refusal.value.fault


def test_a_datagram_is_read_once_and_by_its_receiver_alone(platform, pair):
    (a, b), cap = pair, platform.cap()
    card, third = a.card(Frame.ASKING_CARD), Channel(platform.admit("c"))
    datagram = a.seal("b", b"a private figure")
    assert b"private" not in datagram
    assert b.open(datagram, cap, SECONDS) == ("a", Frame.DATA, b"a private figure")
    assert fault(b.open, datagram, cap, SECONDS) is Fault.REPLAYED
    assert fault(b.open, card, cap, SECONDS) is Fault.REPLAYED
    assert fault(a.open, card, cap, SECONDS) is Fault.REPLAYED
    assert fault(third.open, datagram, cap, SECONDS) is Fault.UNINTRODUCED
    for other in (third, Channel(b.credentials)):
        other.open(card, cap, SECONDS)
        assert fault(other.open, datagram, cap, SECONDS) is Fault.FORGED


def test_no_changed_byte_and_no_cut_is_accepted(platform, pair):
    (a, b), cap = pair, platform.cap()
    for datagram in (a.card(Frame.ASKING_CARD), a.seal("b", b"figures")):
        for index in range(len(datagram)):
            changed = bytearray(datagram)
            changed[index] ^= 1
            fault(b.open, bytes(changed), cap, SECONDS)
            fault(b.open, datagram[:index], cap, SECONDS)
        assert b.open(datagram, cap, SECONDS).node == "a"


def test_only_members_are_introduced(platform):
    ours, member, other = Channel(platform.admit("us")), platform.admit("member", 7), Platform()
    stranger = other.admit("stranger")
    own_authority = platform.admit("x", signer=other.authority_key)
    cases = [
        (stranger, {}, Fault.FOREIGN),
        (replace(stranger, signed_pass=member.signed_pass), {}, Fault.FORGED),
        (replace(member, key=stranger.key), {}, Fault.FORGED),
        (replace(member, signed_pass=platform.cap().signed), {}, Fault.FORGED),
        (own_authority, {}, Fault.FORGED),
        (platform.admit("old", days=-1), {}, Fault.EXPIRED),
        (member, {"barred": (7,)}, Fault.REVOKED),
        (member, {"passes_from": SECONDS + 1}, Fault.REVOKED),
    ]
    for credentials, roster, expected in cases:
        card = Channel(credentials).card(Frame.ASKING_CARD)
        assert fault(ours.open, card, platform.cap(**roster), SECONDS) is expected
        assert not ours.knows(credentials.node)


def test_a_member_cannot_sign_a_cap(platform):
    forged = sign_cap(platform.cap(version=99), Ed25519PrivateKey.generate())
    message = Message(MessageKind.CAP, BEACON, 99, cap=replace(platform.cap(), signed=forged))
    assert fault(wire.decode, wire.encode(message, {}), platform.open) is Fault.FORGED


def test_the_largest_messages_fit_a_datagram_and_come_back_whole(platform, pair):
    steps = tuple(CapStep(n, math.inf if n % 2 else -n / 3) for n in range(MAX_STEPS))
    cap = platform.cap(steps=steps, barred=tuple(range(100, 100 + MAX_BARRED)), silent_share=0.4)
    names = [letter * wire.MAX_NAME_BYTES for letter in "abcdef"]
    addresses = dict.fromkeys(names, ("::1", 65535))
    vectors = (np.arange(WIDTH) / 7, -np.arange(WIDTH) / 3)
    beacon = Beacon(SECONDS, names[0], 3)
    for message in (
        Message(MessageKind.CAP, beacon, 2**63, cap=cap),
        Message(MessageKind.PULL, beacon, 1, vectors, tuple(Referral(name, 60) for name in names)),
    ):
        datagram = pair[0].seal("b", wire.encode(message, addresses))
        decoded, heard = wire.decode(pair[1].open(datagram, cap, SECONDS).content, platform.open)
        assert decoded._replace(vectors=()) == message._replace(vectors=())
        assert np.array_equal(decoded.vectors, message.vectors)
        assert heard == (addresses if message.referrals else {})
    assert cap.steps == steps


@pytest.mark.parametrize("figure", [math.nan, math.inf, -1e300])
def test_a_figure_that_would_poison_the_average_is_malformed(platform, figure):
    content = wire.encode(Message(MessageKind.PUSH, BEACON, 1, (np.full(WIDTH, figure),)), {})
    assert fault(wire.decode, content, platform.open) is Fault.MALFORMED


def test_garbled_content_is_refused_or_harmless(platform):
    random = Random(0)
    message = Message(MessageKind.PUSH, BEACON, 1, (np.ones(WIDTH),), (Referral("c", 1),))
    content, refused = wire.encode(message, {"c": ("127.0.0.1", 9)}), 0
    peer = Peer("b", platform.cap(), size_kw=10, started=5, random=random)
    for _ in range(1000):
        garbled = bytearray(content)
        garbled[random.randrange(len(content))] = random.randrange(256)
        try:
            decoded, _ = wire.decode(bytes(garbled), platform.open)
        except Refused:
            refused += 1
            continue
        for _, reply in peer.receive("a", decoded) + peer.tick(SECONDS):
            wire.encode(reply, {})
    assert 0 < refused < 1000


@pytest.mark.parametrize(
    "text", ["", "7946", "example.org:1", "127.0.0.1:65536", "127.0.0.1:x", "[::1%é]:1"]
)
def test_a_bad_address_is_explained(text):
    with pytest.raises(InputError, match="IP address and a port"):
        parse_address(text)


class Mesh:
    def __init__(self, platform, stack):
        self.platform, self.stack, self.nodes, self.first = platform, stack, {}, None

    def start(self, number, address=("127.0.0.1", 0), credentials=None):
        listener = self.stack.enter_context(bind(address))
        self.first = self.first or listener.getsockname()
        name, cap = f"node-{number}", self.platform.cap()
        peer = Peer(name, cap, size_kw=10, started=number, random=Random(number))
        peer.measure(Demand(number, number / 2))
        transport = Transport(peer, credentials or self.platform.admit(name, number), listener)
        transport.join_through([self.first] if number > 1 else [])
        self.nodes[number] = transport
        return listener

    def run_until(self, condition):
        for _ in range(300):
            for transport in self.nodes.values():
                transport.tick(SECONDS)
            for transport in [*self.nodes.values()] * 3:
                transport.listen(0.0005)
            if condition():
                return
        pytest.fail("The nodes never got there.")

    def know(self, *numbers):
        expected = (len(numbers), pytest.approx(sum(numbers), rel=0.01))
        peers = [self.nodes[number].peer for number in numbers]
        return all((peer.nodes, peer.total_kw) == expected for peer in peers)


def test_nodes_on_udp_join_count_faults_survive_a_restart_and_shut_out_the_revoked(platform):
    with ExitStack() as stack:
        mesh = Mesh(platform, stack)
        listeners = {number: mesh.start(number) for number in range(1, 6)}
        mesh.run_until(lambda: mesh.know(1, 2, 3, 4, 5))
        assert all(len(node.peer.neighbours) >= 3 for node in mesh.nodes.values())

        first, sender = mesh.nodes[1], stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        genuine = mesh.nodes[2].channel.seal("node-1", b"no message")
        foreign = Channel(Platform().admit("x")).card(Frame.ASKING_CARD)
        first.dropped.clear()
        spoiled = genuine[:-1] + bytes([genuine[-1] ^ 1])
        for datagram in (bytes(MAX_DATAGRAM_BYTES + 1), b"", spoiled, genuine, genuine, foreign):
            sender.sendto(datagram, mesh.first)
        mesh.run_until(lambda: first.dropped[Fault.FOREIGN])
        assert first.dropped == {
            "oversized": 1,
            "malformed": 2,
            "forged": 1,
            "replayed": 1,
            "foreign": 1,
        }

        address = listeners[3].getsockname()
        listeners[3].close()
        mesh.start(3, address, mesh.nodes[3].channel.credentials)
        mesh.run_until(lambda: mesh.know(1, 2, 3, 4, 5))

        mesh.nodes[4].peer.adopt(platform.cap(version=2, barred=(1,)))
        mesh.run_until(lambda: mesh.know(2, 3, 4, 5) and mesh.know(1))
        assert any(node.dropped[Fault.REVOKED] for node in mesh.nodes.values())

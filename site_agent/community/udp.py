"""Drives a peer over UDP."""

import logging
import socket
import time
from collections import Counter
from collections.abc import Iterable

from site_agent.community import wire
from site_agent.community.addresses import Address, format_address
from site_agent.community.caps import Cap, open_cap
from site_agent.community.channel import MAX_DATAGRAM_BYTES, Channel, Credentials, Frame
from site_agent.community.messages import Message, Outgoing
from site_agent.community.peer import Peer
from site_agent.community.signing import Fault, Refused
from timeseries import clock
from timeseries.errors import InputError

logger = logging.getLogger(__name__)

GREET_EVERY = 5
# A peer that has restarted cannot read us until it has our card again.
UNANSWERED_BEFORE_CARD = 3
MAX_HEARSAY = 256


def bind(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_DGRAM)
    try:
        listener.bind(address)
    except OSError as error:
        listener.close()
        raise InputError(f"Cannot listen on {format_address(address)}: {error.strerror}.") from None
    return listener


class Transport:
    """For one thread, which calls `tick` and `listen` in turn."""

    def __init__(self, peer: Peer, credentials: Credentials, listener: socket.socket) -> None:
        self.peer, self.channel = peer, Channel(credentials)
        self.dropped: Counter[Fault] = Counter()
        self.addresses: dict[str, Address] = {}
        """Where each node was last heard from."""
        self._socket = listener
        self._hearsay: dict[str, Address] = {}
        self._contacts: set[Address] = set()
        self._awaiting_card: dict[str, Message] = {}
        self._unanswered: Counter[str] = Counter()
        self._cap_version = peer.cap.version
        self._cycle = 0

    def join_through(self, contacts: Iterable[Address]) -> None:
        self._contacts = set(contacts)
        for node, address in self.addresses.items():
            if address in self._contacts:
                self.peer.introduce(node)

    def open_cap(self, signed: bytes) -> Cap:
        return open_cap(signed, self.peer.cap.community, self.channel.credentials.platform_key)

    def tick(self, now: float) -> None:
        if self.peer.cap.version != self._cap_version:
            self._cap_version = self.peer.cap.version
            for node in self.channel.unwelcome(self.peer.cap):
                self.peer.unlink(node)
        if self._cycle % GREET_EVERY == 0:
            for address in self._contacts - set(self.addresses.values()):
                self._put(self.channel.card(Frame.ASKING_CARD), address)
        self._cycle += 1
        self._awaiting_card.clear()
        self._send(self.peer.tick(now))

    def listen(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0:
            self._socket.settimeout(left)
            try:
                datagram, source = self._socket.recvfrom(MAX_DATAGRAM_BYTES + 1)
                self._take(datagram, source[:2])
            except Refused as refusal:
                self.dropped[refusal.fault] += 1
            except (TimeoutError, ConnectionError):
                continue

    def leave(self) -> None:
        self._send(self.peer.leave())

    def _take(self, datagram: bytes, source: Address) -> None:
        # Certificates run by the wall clock, even where the site runs in simulated time.
        node, frame, content = self.channel.open(datagram, self.peer.cap, clock.real_seconds())
        self.addresses[node] = source
        del self._unanswered[node]
        if source in self._contacts:
            self.peer.introduce(node)
        if frame is Frame.DATA:
            message, addresses = wire.decode(content, self.open_cap)
            self._remember(addresses)
            self._send(self.peer.receive(node, message))
        elif frame is Frame.ASKING_CARD:
            self._put(self.channel.card(Frame.ANSWERING_CARD), source)
        elif held_back := self._awaiting_card.pop(node, None):
            self._send([(node, held_back)])

    def _remember(self, addresses: dict[str, Address]) -> None:
        for node, address in addresses.items():
            self._hearsay.pop(node, None)
            self._hearsay[node] = address
        while len(self._hearsay) > MAX_HEARSAY:
            del self._hearsay[next(iter(self._hearsay))]

    def _send(self, outgoing: Outgoing) -> None:
        for node, message in outgoing:
            self._unanswered[node] += 1
            if self.channel.knows(node) and self._unanswered[node] <= UNANSWERED_BEFORE_CARD:
                content = wire.encode(message, self._hearsay | self.addresses)
                self._put(self.channel.seal(node, content), self.addresses[node])
                continue
            self._awaiting_card[node] = message
            for address in {self.addresses.get(node), self._hearsay.get(node)}:
                if address:
                    self._put(self.channel.card(Frame.ASKING_CARD), address)

    def _put(self, datagram: bytes, address: Address) -> None:
        try:
            self._socket.sendto(datagram, address)
        except OSError as error:
            logger.debug("Nothing sent to %s: %s", format_address(address), error)

"""The rules that hold for every message: no duplicates, TTL, forwarding, and the way back."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from dvn.negotiation.messages import END_OF_TIME, MAX_TTL, Message, Type
from dvn.negotiation.state import Seen, State

DEFAULT_TTL = 8
RETENTION_S = 15 * 60
LONGEST_RETENTION_S = 2 * 24 * 3600


@dataclass(frozen=True)
class Envelope:
    link: str
    message: Message


class Messaging:
    def __init__(self, name: str, links: Sequence[str], state: State, ttl: int) -> None:
        self.name, self.links, self.state, self.ttl = name, links, state, ttl
        self.outgoing: list[Envelope] = []

    def is_new(self, message: Message, link: str | None, now: int) -> bool:
        """Notes the message. The way back is kept for as long as an offer can be withdrawn."""
        if message.id in self.state.seen:
            return False
        needed_until = min(message.valid_until or now, now + LONGEST_RETENTION_S)
        until = max(now, needed_until) + RETENTION_S
        self.state.seen[message.id] = Seen(link, message.sender, min(until, END_OF_TIME))
        return True

    def forget_old(self, now: int) -> None:
        self.state.seen = {key: seen for key, seen in self.state.seen.items() if seen.until >= now}

    def compose(self, kind: Type, now: int, **fields: Any) -> Message:
        message = Message(uuid.uuid4().hex, kind, self.name, now, **{"ttl": self.ttl, **fields})
        self.is_new(message, None, now)
        return message

    def answer(self, original: Message, kind: Type, now: int, **fields: Any) -> Message:
        ttl = min(max(self.ttl, original.hops), MAX_TTL)
        message = self.compose(kind, now, ttl=ttl, reply_to=original.id, received=now, **fields)
        self.send(message, now)
        return message

    def forward(self, message: Message, now: int) -> None:
        if message.ttl > 0 and message.hops < MAX_TTL:
            self.send(message, now)

    def send(self, message: Message, now: int) -> None:
        """An answer goes back the way that its request came, and all else to every other link."""
        links = self.links
        request = self.state.seen.get(message.reply_to or "")
        # The withdrawal of an original offer follows that offer outwards.
        if request and request.sender != message.sender:
            links = [request.link] if request.link else []
        came_by = self.state.seen[message.id].link
        self.outgoing += [
            Envelope(link, replace(message, ttl=message.ttl - 1, hops=message.hops + 1))
            for link in links
            if link != came_by and self._is_open(link, now)
        ]

    def is_for_me(self, answer: Message) -> bool:
        request = self.state.seen.get(answer.reply_to or "")
        return request is not None and request.link is None

    def _is_open(self, link: str, now: int) -> bool:
        closed = self.state.closed.get(link)
        return closed is None or not closed.start <= now <= closed.end

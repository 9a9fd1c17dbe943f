"""Whom a node talks to: a bounded set of links, and others that it has heard of."""

from collections import deque
from collections.abc import Iterable
from random import Random

from site_agent.community.messages import Referral

MAX_HEARD_OF = 24
MAX_REMEMBERED = 32
REFERRAL_LIFETIME = 60
MAX_REFERRALS = 6


class Neighbourhood:
    """Seeks `degree` links, and accepts up to twice as many. Times are in cycles."""

    def __init__(self, node: str, degree: int, random: Random) -> None:
        self._node, self._degree, self._random = node, degree, random
        self._patience = 8 + 4 * degree
        self.heard_at: dict[str, int] = {}
        """The links, and their heartbeats: any message is one."""
        self._queue: list[str] = []
        self._unanswered: str | None = None
        self._heard_of: dict[str, int] = {}
        self._contacts: deque[str] = deque(maxlen=MAX_REMEMBERED)
        self._former: deque[str] = deque(maxlen=MAX_REMEMBERED)

    @property
    def wants_more(self) -> bool:
        return len(self.heard_at) < self._degree

    def accepts(self, node: str) -> bool:
        return node in self.heard_at or len(self.heard_at) < 2 * self._degree

    def hear(self, node: str, cycle: int) -> None:
        if node in self.heard_at:
            self._queue.remove(node)
        self._queue.append(node)
        self.heard_at[node] = cycle
        if node == self._unanswered:
            self._unanswered = None

    def drop(self, node: str) -> None:
        self._heard_of.pop(node, None)
        if self.heard_at.pop(node, None) is not None:
            self._queue.remove(node)
            if node not in self._former:
                self._former.append(node)

    def silent(self, cycle: int) -> list[str]:
        return self._quiet_since(cycle - self._patience)

    def next_link(self, cycle: int) -> str | None:
        """The one that has waited longest. It gets two tries, so a dead one holds nobody up."""
        if not self._queue:
            return None
        # Dropping a link upsets the estimates, so one that is about to go gets extra chances.
        if cycle % 2 and (suspects := self._quiet_since(cycle - self._patience // 2)):
            return self._random.choice(suspects)
        node = self._queue[0]
        if node == self._unanswered:
            self._queue.append(self._queue.pop(0))
        self._unanswered = None if node == self._unanswered else node
        return node

    def add_contact(self, node: str) -> None:
        if node != self._node and node not in self._contacts:
            self._contacts.append(node)

    def learn(self, referrals: Iterable[Referral], cycle: int) -> None:
        for node, age in referrals:
            if node != self._node and node not in self.heard_at and age < REFERRAL_LIFETIME:
                at = cycle - age - 1
                self._heard_of[node] = max(at, self._heard_of.get(node, at))
        while len(self._heard_of) > MAX_HEARD_OF:
            del self._heard_of[self._random.choice(list(self._heard_of))]

    def referrals(self, cycle: int) -> tuple[Referral, ...]:
        """Some links, and some hearsay: links alone would knit a slow, local mesh."""
        half = MAX_REFERRALS // 2
        return tuple(
            Referral(node, min(cycle - at, REFERRAL_LIFETIME))
            for known in (self.heard_at, self._heard_of)
            for node, at in self._random.sample(list(known.items()), min(half, len(known)))
        )

    def candidate(self) -> str | None:
        """Somebody to ask for a link. Hearsay is tried once."""
        while self._heard_of:
            node = self._random.choice(list(self._heard_of))
            del self._heard_of[node]
            if node not in self.heard_at:
                return node
        return self.long_lost()

    def long_lost(self) -> str | None:
        """Somebody who may be on the other side of a partition."""
        known = [node for node in (*self._contacts, *self._former) if node not in self.heard_at]
        return self._random.choice(known) if known else None

    def _quiet_since(self, cycle: int) -> list[str]:
        return [node for node, at in self.heard_at.items() if at < cycle]

"""One site's part in the protocol: a state machine with no I/O and no clock of its own.

Its driver calls `tick` once a cycle and `receive` for each authenticated message, and sends
whatever they return. Any message may be lost.
"""

import math
from random import Random

import numpy as np

from site_agent.community.caps import Cap
from site_agent.community.census import Census
from site_agent.community.flows import Flows
from site_agent.community.membership import Neighbourhood
from site_agent.community.messages import Message, MessageKind, Outgoing, Vector
from site_agent.community.shares import TIERS, Ceiling, Demand, Priority, Profile, change_kw

SEED, SIZE, DEMAND, FIRST_TIER = range(4)
WIDTH = FIRST_TIER + TIERS

MIN_DEGREE, DEFAULT_DEGREE, MAX_DEGREE = 2, 3, 16
PROBE_EVERY = 40
REFER_EVERY = 8
# A newcomer has no flows to hide its load behind, so it starts with noise that fades.
MASK_CYCLES = 10


class Peer:
    def __init__(
        self,
        node: str,
        cap: Cap,
        *,
        size_kw: float,
        started: int,
        random: Random,
        priority: Priority = Priority.NORMAL,
        degree: int = DEFAULT_DEGREE,
        lead_seconds: float = 0.0,
    ) -> None:
        """`lead_seconds` is how long before a lower cap begins the site starts to follow it."""
        self.node, self.cap, self.size_kw, self.priority = node, cap, size_kw, priority
        self._lead_seconds = lead_seconds
        self._random = random
        self._neighbourhood = Neighbourhood(node, degree, random)
        self._flows = Flows(WIDTH)
        self._census = Census(node, started)
        self._ceiling = Ceiling(random)
        self._cycle = 0
        self._phase = random.randrange(PROBE_EVERY)
        self._estranged: str | None = None
        self._demand = Demand(0.0)
        self._own = Profile(size_kw, 0.0, [0.0] * TIERS)
        self._mask = np.zeros(WIDTH)

    @property
    def neighbours(self) -> list[str]:
        return list(self._neighbourhood.heard_at)

    @property
    def nodes(self) -> int | None:
        """How many nodes this one can reach, itself included."""
        return self._census.nodes

    @property
    def total_kw(self) -> float | None:
        """The uncontrolled demand of those nodes."""
        return None if self.nodes is None else self.nodes * float(self._flows.mean[DEMAND])

    @property
    def ceiling_kw(self) -> float | None:
        if math.isinf(self._ceiling.power_kw):
            return None
        return max(self._ceiling.power_kw, self._demand.lowest_kw)

    def introduce(self, node: str) -> None:
        """A known member to join through, and to look for after a partition."""
        self._neighbourhood.add_contact(node)

    def link(self, node: str) -> None:
        """Start out as neighbours, for a topology that is laid out beforehand."""
        self._neighbourhood.hear(node, self._cycle)

    def unlink(self, node: str) -> None:
        self._neighbourhood.drop(node)
        self._flows.forget(node)

    def adopt(self, cap: Cap) -> None:
        if cap.version > self.cap.version:
            self.cap = cap

    def measure(self, demand: Demand) -> None:
        self._demand = demand
        self._own = Profile(self.size_kw, demand.uncontrolled_kw, demand.tiers_kw(self.priority))
        self._feed()

    def tick(self, now: float) -> Outgoing:
        self._cycle += 1
        for node in self._neighbourhood.silent(self._cycle):
            self.unlink(node)
        if self._cycle <= MASK_CYCLES:
            self._fade_mask()
        if self._census.grow_older(self.cap.members):
            self._restart_count()
        seed, size_kw, demand_kw, *tiers_kw = self._flows.mean.tolist()
        if self._cycle > MASK_CYCLES:
            self._census.observe(seed, self.cap.members)
        self._ceiling.follow(
            self._target_kw(now, Profile(size_kw, demand_kw, tiers_kw)), self._cycle
        )
        return self._call()

    def receive(self, sender: str, message: Message) -> Outgoing:
        if message.cap:
            self.adopt(message.cap)
        if message.referrals:
            self._neighbourhood.learn(message.referrals, self._cycle)
        replies: Outgoing = []
        if message.kind in (MessageKind.PUSH, MessageKind.PULL):
            replies = self._exchange(sender, message)
        elif message.kind is MessageKind.PART:
            self.unlink(sender)
        elif message.kind is MessageKind.PROBE and not self._census.follows(message.beacon):
            # Another seed means another part, unless an election is still under way.
            self._estranged = sender if self._census.is_steady else None
        if message.cap_version < self.cap.version:
            replies.append((sender, self._message(MessageKind.CAP)._replace(cap=self.cap)))
        return replies

    def leave(self) -> Outgoing:
        """Say goodbye, which spares the neighbours their wait."""
        return [(node, self._message(MessageKind.PART, refers=True)) for node in self.neighbours]

    def _target_kw(self, now: float, mean: Profile) -> float:
        cap = self.cap
        cap_kw = cap.lowest_kw(now, now + self._lead_seconds)
        if math.isinf(cap_kw) or not cap.members:
            return math.inf
        if self.nodes is None or self.nodes >= cap.members:
            present_kw = cap.size_kw
        else:
            present_kw = max(self.size_kw, self.nodes * mean.size_kw)
        if self._cycle <= MASK_CYCLES:
            mean = self._own
        allowance = cap.allowance(cap_kw, present_kw)
        return self._demand.uncontrolled_kw + change_kw(self._own, mean, allowance)

    def _call(self) -> Outgoing:
        """The cycle's one call."""
        around, turn = self._neighbourhood, self._cycle + self._phase
        stranger, self._estranged = self._estranged, None
        if not stranger and around.wants_more and (turn % 2 or not around.heard_at):
            stranger = around.candidate()
        if stranger and around.accepts(stranger):
            return [
                (
                    stranger,
                    self._message(MessageKind.PUSH, self._flows.stake(stranger), refers=True),
                )
            ]
        if turn % PROBE_EVERY == 0 and (lost := around.long_lost()):
            return [(lost, self._message(MessageKind.PROBE, refers=True))]
        if node := around.next_link(self._cycle):
            refers = turn % REFER_EVERY == 1
            return [(node, self._message(MessageKind.PUSH, self._flows.stake(node), refers=refers))]
        return []

    def _exchange(self, sender: str, message: Message) -> Outgoing:
        if not self._neighbourhood.accepts(sender):
            return [(sender, self._message(MessageKind.PART, refers=True))]
        self._neighbourhood.hear(sender, self._cycle)
        if self._census.hear(message.beacon, self.cap.members):
            self._restart_count()
        vectors = message.vectors
        if not self._census.follows(message.beacon):
            # The sender's figures are of another seed's count, and it has none of this one yet.
            vectors = tuple(vector * (np.arange(WIDTH) != SEED) for vector in vectors)
        if message.kind is MessageKind.PULL:
            flow, middle = vectors
            self._flows.agree(sender, -flow, middle)
            return []
        levelled = self._flows.level(sender, *vectors)
        return [
            (sender, self._message(MessageKind.PULL, *levelled, refers=bool(message.referrals)))
        ]

    def _message(self, kind: MessageKind, *vectors: Vector, refers: bool = False) -> Message:
        referrals = self._neighbourhood.referrals(self._cycle) if refers else ()
        return Message(kind, self._census.beacon, self.cap.version, vectors, referrals)

    def _feed(self) -> None:
        size_kw, demand_kw, tiers_kw = self._own
        value = np.array([self._census.is_seed, size_kw, demand_kw, *tiers_kw])
        self._flows.feed(value + self._mask)

    def _fade_mask(self) -> None:
        scale_kw = self.size_kw * (1 - self._cycle / MASK_CYCLES)
        noise_kw = [self._random.uniform(-scale_kw, scale_kw) for _ in range(DEMAND, WIDTH)]
        self._mask = np.array([0.0] * DEMAND + noise_kw)
        self._feed()

    def _restart_count(self) -> None:
        self._flows.restart(SEED)
        self._feed()

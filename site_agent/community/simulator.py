"""A community in memory: the agents' own state machine, on a network that loses messages."""

from collections.abc import Iterable
from dataclasses import dataclass
from random import Random

from site_agent.community.caps import Cap
from site_agent.community.messages import Message, Outgoing
from site_agent.community.peer import DEFAULT_DEGREE, Peer
from site_agent.community.shares import LOWERING_DELAY, Demand, Priority

TOLERANCE = 0.01
QUORUM = 0.9


@dataclass
class SimulatedSite:
    peer: Peer
    demand: Demand
    part: int = 0
    """Messages pass only within a part."""

    @property
    def load_kw(self) -> float:
        ceiling_kw, wanted_kw = self.peer.ceiling_kw, self.demand.uncontrolled_kw
        return wanted_kw if ceiling_kw is None else min(wanted_kw, ceiling_kw)

    def wants(self, demand: Demand) -> None:
        self.demand = demand
        self.peer.measure(demand)


class Simulator:
    """In each cycle every node ticks once, in random order."""

    def __init__(
        self,
        cap: Cap,
        *,
        seed: int = 0,
        degree: int = DEFAULT_DEGREE,
        loss: float = 0.0,
        lateness: float = 0.0,
        cycle_seconds: float = 1.0,
    ) -> None:
        """Each message is lost with chance `loss`, or arrives a cycle late with `lateness`."""
        self.cap, self.degree, self.loss, self.lateness = cap, degree, loss, lateness
        self.cycle_seconds = cycle_seconds
        self.random = Random(seed)
        self.sites: dict[str, SimulatedSite] = {}
        self.cycle = self.messages = 0
        self._late: list[tuple[str, str, Message]] = []

    @property
    def now(self) -> float:
        return self.cycle * self.cycle_seconds

    @property
    def demand_kw(self) -> float:
        return sum(site.demand.uncontrolled_kw for site in self.sites.values())

    @property
    def load_kw(self) -> float:
        return sum(site.load_kw for site in self.sites.values())

    def start(
        self,
        node: str,
        demand: Demand,
        size_kw: float,
        *,
        priority: Priority = Priority.NORMAL,
        contact: str | None = None,
    ) -> None:
        peer = Peer(
            node,
            self.cap,
            size_kw=size_kw,
            started=int(self.now),
            random=self.random,
            priority=priority,
            degree=self.degree,
            lead_seconds=(LOWERING_DELAY[1] + 1) * self.cycle_seconds,
        )
        peer.measure(demand)
        if contact:
            peer.introduce(contact)
        self.sites[node] = SimulatedSite(peer, demand)

    def stop(self, node: str, *, politely: bool = False) -> None:
        if politely:
            self._send(node, self.sites[node].peer.leave())
        del self.sites[node]

    def link_at_random(self) -> None:
        """A ring through all nodes, and random chords until each has `degree` links."""
        nodes = self.random.sample(list(self.sites), len(self.sites))
        self._link(zip(nodes, nodes[1:] + nodes[:1], strict=True))
        ends = nodes * (self.degree - 2)
        for _ in range(20):
            self.random.shuffle(ends)
            ends = self._link(zip(ends[::2], ends[1::2], strict=False))

    def run(self, cycles: int = 1) -> None:
        for _ in range(cycles):
            now, late, self._late = self.now, self._late, []
            for sender, receiver, message in late:
                self._deliver(sender, receiver, message)
            sites = list(self.sites.items())
            self.random.shuffle(sites)
            for node, site in sites:
                self._send(node, site.peer.tick(now))
            self.cycle += 1

    def share_right(self, tolerance: float = TOLERANCE) -> float:
        """The share of nodes whose estimate of total demand is within the tolerance."""
        true_kw = self.demand_kw
        estimates = [site.peer.total_kw for site in self.sites.values()]
        allowed_kw = tolerance * abs(true_kw)
        right = sum(kw is not None and abs(kw - true_kw) <= allowed_kw for kw in estimates)
        return right / len(estimates)

    def converge(self, at_most: int, tolerance: float = TOLERANCE) -> int | None:
        """Run until nine nodes in ten have the right total, and return the cycles taken."""
        for cycles in range(1, at_most + 1):
            self.run()
            if self.share_right(tolerance) >= QUORUM:
                return cycles
        return None

    def _link(self, pairs: Iterable[tuple[str, str]]) -> list[str]:
        """Returns the ends of the pairs that could not be linked."""
        spare = []
        for one, other in pairs:
            if one == other or other in self.sites[one].peer.neighbours:
                spare += [one, other]
            else:
                self.sites[one].peer.link(other)
                self.sites[other].peer.link(one)
        return spare

    def _send(self, sender: str, outgoing: Outgoing) -> None:
        for receiver, message in outgoing:
            self.messages += 1
            if self.random.random() < self.loss:
                continue
            if self.lateness and self.random.random() < self.lateness:
                self._late.append((sender, receiver, message))
            else:
                self._deliver(sender, receiver, message)

    def _deliver(self, sender: str, receiver: str, message: Message) -> None:
        source, site = self.sites.get(sender), self.sites.get(receiver)
        if source and site and source.part == site.part:
            self._send(receiver, site.peer.receive(sender, message))

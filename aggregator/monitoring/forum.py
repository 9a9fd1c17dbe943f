"""Inter-matchmaking: the nodes of one event, their peers, and the messages between them."""

import math
from collections import defaultdict
from functools import cached_property

from django.db.models import Max

from aggregator.models import Peer
from aggregator.monitoring.changes import Changes
from aggregator.monitoring.party import Party
from aggregator.monitoring.wire import TO_NODE, peer_of
from dvn.models import Negotiator
from dvn.negotiation.messages import Message
from dvn.negotiation.overlay import overlay
from feids.models import Outgoing, SiteContract
from feids.outbox.queue import collect


class Forum:
    """All the parties to one event's negotiation."""

    def __init__(self, changes: Changes) -> None:
        self.changes, self.situation = changes, changes.situation
        event = self.situation.event
        # Help that was sold to a peer is not bought back from one.
        peers = Peer.objects.filter(point=event.point_id, retired_at=None)
        self.peers = [] if event.is_sale else list(peers.exclude(secret=""))
        sections = defaultdict(list)
        for watch in self.situation.watches:
            sections[watch.node.section].append(watch.node.subject)
        self.links = overlay(sections.values())
        stored = {row.name: row for row in Negotiator.objects.filter(topic=event.pk)}
        self.parties: dict[str, Party] = {}
        for watch in self.situation.watches:
            name = watch.node.subject
            new = Negotiator(portfolio_id=event.portfolio_id, topic=event.pk, name=name)
            self.parties[name] = Party(self, watch, stored.get(name, new))

    @property
    def border(self) -> Party:
        """The one node that is linked to the peers."""
        return next(iter(self.parties.values()))

    def label(self, name: str) -> str:
        if party := self.parties.get(name):
            return party.watch.node.name
        return next((peer.name for peer in self.peers if peer.pk == peer_of(name)), "")

    @cached_property
    def max_cost(self) -> float:
        """A peer may charge what a missed kWh would lose us, or what our dearest site does."""
        if not self.peers:
            return math.inf
        event = self.situation.event
        contracts = SiteContract.objects.filter(site__portfolio=event.portfolio_id, retired_at=None)
        dearest = contracts.aggregate(price=Max("price_per_kwh", default=0))["price"]
        return float(100 * max(self.situation.buyer_price * (1 + event.penalty_share), dearest))

    def exchange(self) -> bool:
        """Hand over the nodes' messages until none is left. Returns whether there were any.

        Doing so within the round means that a busy queue can never make an answer late.
        """
        had_any = False
        while True:
            for party in self._awake:
                party.post_outgoing()
            if not (waiting := collect(TO_NODE, self.situation.event.pk)):
                return had_any
            had_any = True
            for outgoing in waiting:
                self.hand_over(outgoing)

    def hand_over(self, outgoing: Outgoing) -> None:
        """A peer's message names no node, and counts as received when it reached us."""
        payload = outgoing.payload
        if party := self.parties.get(payload["to"]) if payload["to"] else self.border:
            received = min(party.now, int(outgoing.created_at.timestamp()))
            party.agent.receive(Message.from_json(payload["message"]), payload["from"], received)

    def close(self) -> None:
        self.exchange()
        for party in self._awake:
            party.close()

    @property
    def _awake(self) -> list[Party]:
        return [party for party in self.parties.values() if "agent" in vars(party)]

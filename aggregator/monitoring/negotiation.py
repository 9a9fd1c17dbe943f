"""Inter-matchmaking: each node's agent, with the node as its host and the outbox as its wire."""

import math
from collections import defaultdict
from copy import deepcopy
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np
from django.db.models import Max

from aggregator.models import Incident, Peer
from aggregator.monitoring.changes import Changes
from aggregator.monitoring.failures import latest_failure
from aggregator.monitoring.node import Node, deal_schedule
from aggregator.monitoring.situation import earliest_change
from aggregator.monitoring.wire import peer_link, peer_of, save_and_send
from dvn.delivery.matchmaking import WATT, rebalance, spare_kw
from dvn.models import Negotiator, Watch
from dvn.negotiation.agent import Agent, Constraints
from dvn.negotiation.messages import Type, Window
from dvn.negotiation.overlay import overlay
from dvn.negotiation.state import Deal, State, span_of
from dvn.trust import trust_of
from feids.models import SiteContract
from grid.documents import Floats
from timeseries import clock

Kind = Incident.Kind
ASK_AGAIN_AFTER_S = 180
MOST_DEMANDS_AT_ONCE = 8
# Intervals whose gaps are this alike share one demand.
ALIKE = 0.1


def answer_time(*, with_peers: bool) -> timedelta:
    """However fast the clock runs, messages need about a real second."""
    return timedelta(seconds=max(15 if with_peers else 5, clock.speed()))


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
    def border(self) -> "Party":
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

    def close(self) -> None:
        for party in self.parties.values():
            if "agent" in vars(party):
                party.close()


class Party:
    """A node, and the host of its agent."""

    def __init__(self, forum: Forum, watch: Watch, row: Negotiator) -> None:
        self.forum, self.watch, self.row = forum, watch, row
        self.situation, self.changes = forum.situation, forum.changes
        self.now = int(self.situation.now.timestamp())

    @cached_property
    def agent(self) -> Agent:
        forum, state = self.forum, State.from_json(self.row.state)
        self._known_deals = deepcopy(state.deals)
        links = forum.links[self.row.name]
        if self is forum.border:
            links = [*links, *(peer_link(peer) for peer in forum.peers)]
        patience_s = int(6 * answer_time(with_peers=False).total_seconds())
        constraints = Constraints(max_cost=forum.max_cost, patience_s=patience_s)
        return Agent(self.row.name, links, self, state, constraints)

    @cached_property
    def node(self) -> Node:
        return Node(self.situation, self.watch, self.agent.state.deals)

    @property
    def is_waiting(self) -> bool:
        windows = (Window(0, 2**62, increase) for increase in (False, True))
        return any(self.agent.pending_w(window, self.now) for window in windows)

    @property
    def failing_since(self) -> datetime | None:
        failure = latest_failure(self.watch)
        return failure[1] if failure else None

    def announce_spare(self) -> None:
        """Before the event, so that the others know what there is without having to ask."""
        for window in self._windows(np.ones(len(self.situation.steps))):
            self.agent.offer(window, self._answer_until, self.now)

    def ask_for_help(self, gap_kw: Floats) -> None:
        """At once after a new failure, and otherwise now and then."""
        failure, asked_at = latest_failure(self.watch), self.agent.state.asked_at
        is_news = not asked_at or (failure is not None and failure[0].timestamp() >= asked_at + 1)
        if self.agent.links and (is_news or self.now >= asked_at + ASK_AGAIN_AFTER_S):
            asked_w = [
                self.agent.demand(window, self._answer_until, self.now)
                for window in self._windows(gap_kw)
            ]
            if is_news and any(asked_w):
                self.changes.note(Kind.ASKED, self.node, power_kw=max(asked_w) / 1000)

    def close(self) -> None:
        for index, deal in enumerate(self.agent.state.deals):
            is_new = index >= len(self._known_deals)
            if not deal.is_sale and (is_new or deal != self._known_deals[index]):
                self._report(deal)
        # A peer hears what we need of it, and nothing of what the nodes offer each other.
        outgoing = [
            each
            for each in self.agent.take_outgoing()
            if peer_of(each.link) is None or each.message.type in (Type.DEMAND, Type.ACCEPTED)
        ]
        save_and_send(self.row, self.agent, outgoing, expires_at=self.situation.event.end)

    # What the agent asks of its host

    def spare_w(self, window: Window, most_w: int) -> int:
        wanted_kw = self._during(window) * most_w / 1000
        return math.floor(
            1000 * spare_kw(self.node.candidates(), wanted_kw, self.node.is_safe) + 0.5
        )

    def lacking_w(self, window: Window) -> int:
        gap_kw = self.node.assess().gap_kw * self._during(window)
        return round(1000 * gap_kw.max(initial=0))

    def cost(self, window: Window) -> float:
        """The mean price of the power that the node has to spare."""
        sites = self.node.candidates()
        room_kw = (sites.most_kw - sites.asked_kw).clip(0) @ self._during(window)
        return math.floor(1e6 * sites.price @ room_kw / max(room_kw.sum(), WATT)) / 1e4

    def trust(self, party: str) -> float:
        return trust_of(self.watch.node_id, party)

    def deliver(self, deal: Deal) -> bool:
        wanted_kw, sites = self._during(deal.window) * deal.power_w / 1000, self.node.candidates()
        added_kw = rebalance(wanted_kw, sites, self.node.is_safe)
        if not added_kw.any() or (sites.share @ added_kw < wanted_kw - 2 * WATT).any():
            return False
        buyer = self.forum.parties.get(deal.party)
        self.changes.redispatch(self.node, added_kw, buyer.failing_since if buyer else None)
        return True

    @cached_property
    def _answer_until(self) -> int:
        return self.now + int(answer_time(with_peers=bool(self.forum.peers)).total_seconds())

    def _during(self, window: Window) -> Floats:
        """One in each step ahead that the window touches, and zero in the others."""
        situation, span = self.situation, span_of(window.start, window.end)
        is_within = np.array([bool(step.overlap(span)) for step in situation.steps])
        return 1.0 * (is_within & ((situation.direction > 0) == window.increase))

    def _windows(self, gap_kw: Floats) -> list[Window]:
        """The first runs of steps with about one gap, from when an answer could take effect."""
        situation = self.situation
        answered = datetime.fromtimestamp(self._answer_until, UTC)
        soonest = max(earliest_change(situation.event, answered), answered + timedelta(seconds=1))
        windows: list[Window] = []
        level_kw = 0.0
        for step, kw, sign in zip(situation.steps, gap_kw, situation.direction, strict=True):
            start, end = int(max(step.start, soonest).timestamp()), int(step.end.timestamp())
            if kw < WATT or end <= start:
                continue
            last = windows[-1] if windows else Window(0, 0)
            if (last.end, last.increase) == (start, sign > 0) and abs(kw / level_kw - 1) <= ALIKE:
                windows[-1] = Window(last.start, end, last.increase)
            else:
                windows.append(Window(start, end, bool(sign > 0)))
                level_kw = kw
        return windows[:MOST_DEMANDS_AT_ONCE]

    def _report(self, deal: Deal) -> None:
        kind, label = (
            Kind.WITHDRAWN if deal.withdrawn_at else Kind.AGREED,
            self.forum.label(deal.party),
        )
        since = self.failing_since if kind is Kind.AGREED else None
        self.changes.note(kind, self.node, party=label, power_kw=deal.power_w / 1000, since=since)
        self.changes.record(
            f"help.{kind}",
            "EiEvent",
            buyer=self.row.name,
            seller=deal.party,
            requestID=deal.request,
            isRemote=peer_of(deal.party) is not None,
            intervals=deal_schedule(replace(deal, is_sale=True)).to_json(),
            increase=deal.window.increase,
            centsPerKwh=deal.cost,
        )

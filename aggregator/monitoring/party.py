"""A node as a party to negotiation: the host of its agent."""

import math
from copy import deepcopy
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Protocol

import numpy as np

from aggregator.models import Incident, Peer
from aggregator.monitoring.changes import Changes
from aggregator.monitoring.failures import latest_failure
from aggregator.monitoring.node import WatchedNode, deal_schedule
from aggregator.monitoring.situation import Situation, earliest_change
from aggregator.monitoring.wire import peer_link, peer_of, save, send
from dvn.delivery.matchmaking import WATT, rebalance, spare_kw
from dvn.models import Negotiator, Watch
from dvn.negotiation.agent import Agent, Constraints
from dvn.negotiation.messages import Type, Window
from dvn.negotiation.state import Deal, State, span_of
from dvn.trust import trust_of
from grid.documents import Floats
from timeseries import clock

Kind = Incident.Kind
ASK_AGAIN_AFTER_S = 180
MOST_DEMANDS_AT_ONCE = 8
# Intervals whose gaps are this alike share one demand.
ALIKE = 0.1
# Nodes answer within the round that asks them, and peers over the network.
ANSWER_S, ANSWER_WITH_PEERS_S = 5, 15
PATIENCE_S = 30
# However fast the clock runs, a busy worker may take this many real seconds to come back.
PATIENCE_WALL_S = 10


class Floor(Protocol):
    """What a party needs to know of the others."""

    changes: Changes
    situation: Situation
    peers: list[Peer]
    links: dict[str, list[str]]
    parties: dict[str, "Party"]

    @property
    def border(self) -> "Party": ...

    @property
    def max_cost(self) -> float: ...

    def label(self, name: str) -> str: ...


class Party:
    """A node, and the host of its agent."""

    def __init__(self, forum: Floor, watch: Watch, row: Negotiator) -> None:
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
        patience_s = int(max(PATIENCE_S, PATIENCE_WALL_S * clock.speed()))
        constraints = Constraints(max_cost=forum.max_cost, patience_s=patience_s)
        return Agent(self.row.name, links, self, state, constraints)

    @cached_property
    def node(self) -> WatchedNode:
        return WatchedNode(self.situation, self.watch, self.agent.state.deals)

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
            self.agent.offer(window, self._answer_until, self.now, is_patient=False)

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
        save(self.row, self.agent)

    def post_outgoing(self) -> None:
        # A peer hears what we need of it, and nothing of what the nodes offer each other.
        outgoing = [
            each
            for each in self.agent.take_outgoing()
            if peer_of(each.link) is None or each.message.type in (Type.DEMAND, Type.ACCEPTED)
        ]
        send(self.row, outgoing, expires_at=self.situation.event.end)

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
        return self.now + (ANSWER_WITH_PEERS_S if self.forum.peers else ANSWER_S)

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

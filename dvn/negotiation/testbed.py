"""Agents on a simulated network, with a clock of whole seconds."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import count

from dvn.negotiation.agent import Agent
from dvn.negotiation.messages import Message, Window
from dvn.negotiation.state import Deal, State

# The delay of each copy of a message that arrives: none is a loss, and two are a repeat.
Delays = Callable[[], Iterable[int]]


@dataclass
class Balance:
    """A host with one forecast: the watts that it has to spare or, if negative, lacks."""

    forecast_w: int = 0
    price: float = 0.0
    state: State = field(default_factory=State)

    @property
    def net_w(self) -> int:
        standing = (deal for deal in self.state.deals if deal.withdrawn_at is None)
        return self.forecast_w + sum(-d.power_w if d.is_sale else d.power_w for d in standing)

    def spare_w(self, window: Window, most_w: int) -> int:
        return max(self.net_w, 0) if self.forecast_w > 0 else 0

    def lacking_w(self, window: Window) -> int:
        return max(-self.net_w, 0) if self.forecast_w < 0 else 0

    def cost(self, window: Window) -> float:
        return self.price

    def trust(self, party: str) -> float:
        return 1.0

    def deliver(self, deal: Deal) -> bool:
        return True


class Testbed:
    __test__ = False

    def __init__(self, agents: Iterable[Agent], now: int, delays: Delays = lambda: [1]) -> None:
        """An agent's links are the names of its neighbours."""
        self.agents = {agent.name: agent for agent in agents}
        self.now, self.delays = now, delays
        self.received: dict[str, list[Message]] = defaultdict(list)  # without the duplicates
        self.sent = 0
        self._in_flight: list[tuple[int, int, str, str, Message]] = []
        self._order = count()

    def run(self) -> None:
        while self.step():
            pass

    def step(self) -> bool:
        """Go to the next arrival or deadline. Returns whether there was one."""
        for agent in self.agents.values():
            for envelope in agent.take_outgoing():
                self.sent += 1
                wire = Message.from_json(envelope.message.to_json())
                for delay in self.delays():
                    flight = (self.now + delay, next(self._order), envelope.link, agent.name, wire)
                    heapq.heappush(self._in_flight, flight)
        deadlines = [agent.next_deadline(self.now) for agent in self.agents.values()]
        deadline = min((moment for moment in deadlines if moment is not None), default=None)
        if self._in_flight and (deadline is None or self._in_flight[0][0] <= deadline):
            self.now, _, name, link, message = heapq.heappop(self._in_flight)
            if message.id not in self.agents[name].state.seen:
                self.received[name].append(message)
            self.agents[name].receive(message, link, self.now)
        elif deadline is not None:
            self.now = max(self.now, deadline)
            for agent in self.agents.values():
                agent.tick(self.now)
        else:
            return False
        return True

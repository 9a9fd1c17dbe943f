"""The product's monitoring, matchmaking, grid check and agents, on arrays instead of a database."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from aggregator.planning.guard import Guard
from aggregator.planning.reactive import Devices
from benchmarks.delivery.events import (
    BASELINE_ERROR,
    METER_NOISE,
    MINUTES,
    NODE_BUSES,
    SimulatedEvent,
)
from dvn.delivery.corrections import jitter_kw
from dvn.delivery.matchmaking import WATT, Candidates, call_standby, rebalance, spare_kw
from dvn.delivery.monitoring import RESPONSE_MINUTES, Assessment, Period, Sites, assess
from dvn.negotiation.agent import Agent, Constraints
from dvn.negotiation.messages import Window
from dvn.negotiation.overlay import overlay
from dvn.negotiation.state import Deal, State
from dvn.negotiation.testbed import Testbed
from grid.circuit import Complexes
from grid.documents import Floats, Ints

# From the end of a minute until a new setpoint is followed: the reading's way, and the lead.
OWN_DELAY_S = 20
NEGOTIATED_DELAY_S = 30


class Run:
    """One event. Powers are reductions, as sites × seconds or sites × minutes."""

    def __init__(self, event: SimulatedEvent, random: np.random.Generator) -> None:
        self.event, sites = event, len(event.bus)
        self.asked_kw = np.repeat(event.planned_kw[:, None], 60 * MINUTES, axis=1)
        self.follows = np.arange(60 * MINUTES) < 60 * event.fails_at[:, None]
        noise_kw = METER_NOISE * event.load_kw[:, None] * random.normal(size=(sites, 60 + MINUTES))
        self.known_noise_kw = jitter_kw(self.as_metered(noise_kw[:, :60]))
        bias_kw = BASELINE_ERROR * event.load_kw * random.normal(size=sites)
        self.error_kw = noise_kw[:, 60:] + bias_kw[:, None]
        self.is_failing, self.is_revised = np.zeros((2, sites), dtype=bool)
        self.minute = self.redispatches = self.refusals = 0
        links = overlay([list(NODE_BUSES)])
        self.nodes = [
            SimulatedNode(self, np.flatnonzero(event.node == index), name, links[name])
            for index, name in enumerate(NODE_BUSES)
        ]

    @property
    def given_kw(self) -> Floats:
        return by_minute(self.asked_kw * self.follows)

    @cached_property
    def guard(self) -> Guard:
        asked_kw, everyone = self.asked_kw[:, -1:], np.arange(len(self.asked_kw))
        outlooks = (asked_kw, asked_kw * ~self.is_failing[:, None])
        return Guard(self.event.case, [self.on_grid(everyone, kw) for kw in outlooks])

    def on_grid(self, rows: Ints, reduction_kw: Floats) -> Complexes:
        devices = Devices.unknown(self.event.bus[rows])
        return devices.change_kva(self.event.case.loads, -reduction_kw, 0 * reduction_kw)

    def as_metered(self, power_kw: Floats) -> Floats:
        """Each minute shows the mean of its reading, or NaN while that is still to come."""
        length, shown_kw = self.event.report_minutes, np.full(power_kw.shape, np.nan)
        if known := power_kw.shape[1] // length * length:
            means_kw = power_kw[:, :known].reshape(len(power_kw), -1, length).mean(axis=2)
            shown_kw[:, :known] = means_kw.repeat(length, axis=1)
        return shown_kw

    def monitor(self, minute: int) -> None:
        """The round that follows this many readings."""
        self.minute = minute
        vars(self).pop("guard", None)
        for node in self.nodes:
            self.is_failing[node.rows] = node.assess().is_failing
        for node in self.nodes:
            holders = [node, *(other for other in self.nodes if other is not node)]
            for holder, added_kw, [filled_kw] in call_standby(node.assess().gap_kw, holders):
                holder.apply(added_kw, OWN_DELAY_S)
                node.order_kw -= filled_kw
                holder.order_kw += filled_kw
        for node in self.nodes:
            node.apply(
                rebalance(node.assess().gap_kw, node.candidates(), node.is_safe), OWN_DELAY_S
            )
        now = 60 * minute
        for node in self.nodes:
            node.agent.demand(Window(now + NEGOTIATED_DELAY_S, 60 * MINUTES), now + 5, now)
        Testbed([node.agent for node in self.nodes], now).run()


class SimulatedNode:
    def __init__(self, run: Run, rows: Ints, name: str, links: list[str]) -> None:
        self.run, self.rows, self.offers = run, rows, run.event.offers
        planned_kw = run.event.planned_kw
        self.order_kw = planned_kw[rows].sum() * run.event.order_kw / planned_kw.sum()
        self.agent = Agent(name, links, self, State(), Constraints())

    def assess(self) -> Assessment:
        run, rows, ones = self.run, self.rows, np.ones(len(self.rows))
        sites = Sites(
            share=ones,
            noise_kw=run.known_noise_kw[rows],
            error_kw=2 * BASELINE_ERROR * run.event.load_kw[rows],
            reliability=self.offers.reliability[rows],
            counted=ones,
            lag=(run.event.report_minutes - 1 + RESPONSE_MINUTES) * run.is_revised[rows],
            is_silent=ones == 0,
            has_opted_out=ones == 0,
            was_failing=run.is_failing[rows],
        )
        seconds = slice(60 * run.minute)
        asked_kw = run.asked_kw[rows, seconds]
        given_kw = by_minute(asked_kw * run.follows[rows, seconds])
        change_kw = run.as_metered(run.error_kw[rows, : run.minute] - given_kw)
        past = self._period(run.as_metered(by_minute(run.asked_kw[rows]))[:, : run.minute])
        ahead = self._period(run.asked_kw[rows, -1:])
        return assess(sites, past, change_kw, ahead)

    def candidates(self) -> Candidates:
        rows, offers, is_sound = self.rows, self.offers, ~self.run.is_failing[self.rows, None]
        return Candidates(
            asked_kw=self.run.asked_kw[rows, -1:] * is_sound,
            most_kw=offers.max_kw[rows] * is_sound,
            min_kw=offers.min_kw[rows, 0],
            share=np.ones(len(rows)),
            price=offers.price[rows],
            reliability=offers.reliability[rows],
            fairness=offers.absolute_fairness[rows],
        )

    def standby(self) -> Candidates:
        sites, is_held = self.candidates(), self.run.event.standby_kw[self.rows, None] > 0
        return replace(sites, most_kw=sites.most_kw * is_held)

    def is_safe(self, added_kw: Floats) -> bool:
        is_safe = self.run.guard.is_safe(self.run.on_grid(self.rows, added_kw))
        self.run.refusals += not is_safe
        return is_safe

    def apply(self, added_kw: Floats, delay_s: int) -> None:
        run = self.run
        if added_kw.any():
            run.guard.adopt(run.on_grid(self.rows, added_kw))
            run.asked_kw[self.rows, 60 * run.minute + delay_s :] += added_kw
            run.is_revised[self.rows] |= added_kw[:, 0] != 0
            run.redispatches += 1

    def spare_w(self, window: Window, most_w: int) -> int:
        wanted_kw = np.array([most_w / 1000])
        return math.floor(1000 * spare_kw(self.candidates(), wanted_kw, self.is_safe) + 0.5)

    def lacking_w(self, window: Window) -> int:
        return round(1000 * self.assess().gap_kw.max(initial=0))

    def cost(self, window: Window) -> float:
        return float(100 * self.offers.price[self.rows].mean())

    def trust(self, party: str) -> float:
        return 1.0

    def deliver(self, deal: Deal) -> bool:
        added_kw = rebalance(np.array([deal.power_w / 1000]), self.candidates(), self.is_safe)
        if is_whole := bool(added_kw.sum() >= deal.power_w / 1000 - 2 * WATT):
            self.apply(added_kw, NEGOTIATED_DELAY_S)
        return is_whole

    def _period(self, asked_kw: Floats) -> Period:
        ones = np.ones(asked_kw.shape[1])
        traded_kw = sum(d.power_w / (1000 if d.is_sale else -1000) for d in self.agent.state.deals)
        return Period(
            hours=ones / 60,
            direction=-ones,
            order_kw=-(self.order_kw + traded_kw) * ones,
            firm_kw=-(self.order_kw + traded_kw) * ones,
            asked_kw=-asked_kw,
            unmoved_kw=0 * asked_kw,
        )


def by_minute(power_kw: Floats) -> Floats:
    return power_kw.reshape(len(power_kw), -1, 60).mean(axis=2)

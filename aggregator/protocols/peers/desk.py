"""Answering a peer's demands. A deal becomes a sale, which is planned and run as any other."""

import math
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from celery import shared_task
from django.db import transaction
from django.dispatch import receiver

from aggregator.bookings.locks import lock_sites
from aggregator.bookings.records import event_record
from aggregator.events.lifecycle import follow_plan
from aggregator.events.plans import adopt_plan, store_plan
from aggregator.events.requests import asked_of, check_timing
from aggregator.models import Event, Peer
from aggregator.monitoring.wire import peer_link, peer_of, save, send
from aggregator.planning import Plan, Status, plan
from aggregator.protocols.peers.border import STALE_AFTER, TO_DESK, most_w
from aggregator.selection.problems import Case, pose
from aggregator.signals import event_moved
from blockchain import ledger
from blockchain.locks import lock_until_commit
from dvn.models import Negotiator
from dvn.negotiation.agent import Agent, Constraints
from dvn.negotiation.messages import Message, Type, Window
from dvn.negotiation.state import Deal, State, span_of
from feids.models import Outgoing
from feids.outbox.queue import carries, post
from timeseries import clock
from timeseries.errors import InputError
from timeseries.schedule import Schedule

# An offer is of no use after the few seconds that its demand waits.
PLANNING_SECONDS = 3.0


class Desk:
    """The host of the agent that speaks to one peer for the whole portfolio."""

    def __init__(self, peer: Peer, topic: str) -> None:
        self.peer, self.topic = peer, topic

    def spare_w(self, window: Window, most_w: int) -> int:
        if (planned := self._plan(window, most_w)) is None:
            return 0
        result = planned[2]
        is_met = result.status is Status.PLANNED
        return most_w if is_met else math.floor(1000 * abs(result.offered_kw).min())

    def lacking_w(self, window: Window) -> int:
        return 0

    def cost(self, window: Window) -> float:
        return float(self.peer.asking_price_per_mwh / 10)

    def trust(self, party: str) -> float:
        return 1.0

    def deliver(self, deal: Deal) -> bool:
        planned = self._plan(deal.window, deal.power_w)
        if planned is None or planned[2].status is not Status.PLANNED:
            return False
        event, case, result = planned
        event.first_request = {"peer": self.peer.pk, "topic": self.topic, "request": deal.request}
        event.save()
        stored = store_plan(event, case, result)
        adopt_plan(event, case, result, stored)
        facts = {"buyer": self.peer.subject, "requestID": deal.request, **asked_of(event)}
        ledger.append(event_record(event, "help.sold", "oadrDistributeEvent", **facts))
        # The admin who set up the peer has approved its deals beforehand.
        follow_plan(event, stored, is_approved=True)
        return True

    def _plan(self, window: Window, power_w: int) -> tuple[Event, Case, Plan] | None:
        point, key = self.peer.point, uuid.uuid4()
        try:
            span = check_timing(span_of(window.start, window.end))
            intervals, power_kw = span.split(), power_w / (1000 if window.increase else -1000)
            event = Event(
                id=key,
                portfolio=point.dso.portfolio,
                network=point.network,
                point=point,
                reference=f"{self.peer.name[:80]} {key.hex[:8]}",
                start=span.start,
                end=span.end,
                requested=Schedule.of(intervals, [power_kw] * len(intervals)),
                sale_price_per_mwh=self.peer.asking_price_per_mwh,
            )
            lock_sites(event)
            case = pose(event)
            return event, case, plan(replace(case.problem, time_limit_s=PLANNING_SECONDS))
        except InputError:
            return None


@transaction.atomic
def send_echo(peer: Peer) -> None:
    with _agent(peer, str(uuid.uuid4())) as (agent, now):
        agent.signal(Type.ECHO_REQUEST, now)


@carries(TO_DESK, is_local=True)
def _answer(outgoing: Outgoing) -> None:
    payload = outgoing.payload
    if peer := Peer.objects.filter(pk=peer_of(payload["from"]) or 0, retired_at=None).first():
        with _agent(peer, payload["topic"]) as (agent, now):
            if "withdraw" in payload:
                agent.withdraw(payload["withdraw"], now)
            else:
                agent.receive(Message.from_json(payload["message"]), payload["from"], now)


@receiver(event_moved)
def _withdraw_if_cancelled(event: Event, **_: Any) -> None:
    sale = event.first_request
    if event.status == Event.Status.CANCELLED and "peer" in sale and clock.now() < event.end:
        link = peer_link(Peer(pk=sale["peer"]))
        payload = {"topic": sale["topic"], "from": link, "withdraw": sale["request"]}
        post(event.portfolio_id, TO_DESK, [payload], to=sale["peer"], expires_at=event.end)


@shared_task
def clear_desks() -> None:
    """Forget the topics whose last message has left the cache."""
    now = clock.now().timestamp()
    for row in Negotiator.objects.filter(name__in=[peer.subject for peer in Peer.objects.all()]):
        if all(seen.until < now for seen in State.from_json(row.state).seen.values()):
            row.delete()


@contextmanager
def _agent(peer: Peer, topic: str) -> Iterator[tuple[Agent, int]]:
    lock_until_commit(f"desk:{peer.pk}")
    row, _ = Negotiator.objects.get_or_create(
        topic=topic, name=peer.subject, defaults={"portfolio_id": peer.point.dso.portfolio_id}
    )
    state, constraints = State.from_json(row.state), Constraints(max_power_w=most_w(peer))
    agent = Agent(peer.subject, [peer_link(peer)], Desk(peer, topic), state, constraints)
    now = clock.now()
    agent.tick(int(now.timestamp()))
    yield agent, int(now.timestamp())
    save(row, agent)
    send(row, agent.take_outgoing(), expires_at=now + STALE_AFTER)

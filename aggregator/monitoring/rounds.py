"""One round of monitoring: judge the readings, call the standby, cover the gap, ask for help.

A round works from the stored readings and bookings alone, so it can be repeated at any time.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from django.db.models import Exists, OuterRef, Q, QuerySet

from aggregator.bookings.holds import LIVE
from aggregator.bookings.locks import locked
from aggregator.models import Booking, Event
from aggregator.monitoring.changes import Changes
from aggregator.monitoring.failures import note_conduct
from aggregator.monitoring.forum import Forum
from aggregator.monitoring.party import Party
from aggregator.monitoring.preparation import PREPARED_BEFORE, needs_preparing, prepare
from aggregator.monitoring.shortfall import state_shortfall
from aggregator.monitoring.situation import Situation
from aggregator.monitoring.wire import TO_NODE
from dvn.delivery.matchmaking import call_standby, rebalance
from dvn.delivery.monitoring import Assessment
from dvn.models import Order, Watch
from feids.models import Outgoing, Setpoint
from feids.outbox.queue import carries
from grid.documents import Floats
from timeseries import clock
from timeseries.schedule import Schedule


def monitored_events() -> QuerySet[Event]:
    """From a quarter of an hour before the start, or from the first opt-out."""
    now, of_event = clock.now(), {"event_id": OuterRef("pk")}
    is_booked = Exists(Booking.objects.filter(pk=OuterRef("pk"), state__in=LIVE))
    opted_out = Setpoint.objects.filter(is_booked, opt=Setpoint.Opt.OUT, **of_event)
    return Event.objects.filter(
        Q(start__lte=now + PREPARED_BEFORE) | Exists(opted_out),
        ~Exists(Order.objects.filter(sent_at=None, **of_event)),
        due_at__isnull=False,
        status__in=[Event.Status.SCHEDULED, Event.Status.ACTIVE],
        end__gt=now,
    ).order_by()


def monitor(event: Event) -> None:
    """The caller holds the event's lock."""
    watches = list(Watch.objects.filter(event_id=event.pk))
    if is_fresh := needs_preparing(event, watches):
        prepare(event, watches)
    with _session(event) as forum:
        if forum is None:
            return
        parties = [*forum.parties.values()]
        # All failures are known before the first grid check, which must allow for them.
        found = [_judge(party) for party in parties]
        if _conclude_talks(forum):
            found = [party.node.assess() for party in parties]
        if _call_standby(parties, found):
            found = [party.node.assess() for party in parties]
        left = [_cover(party, first) for party, first in zip(parties, found, strict=True)]
        needy = {
            p: each.gap_kw for p, each in zip(parties, left, strict=True) if each.gap_kw.max() > 0
        }
        for party, gap_kw in needy.items():
            party.ask_for_help(gap_kw)
        if is_fresh and not needy and len(parties) > 1:
            for party in parties:
                party.announce_spare()
        if not any(map(_may_yet_get_enough, parties, left)):
            state_shortfall(np.sum([each.lacking_kw for each in left], axis=0), forum.changes)


@carries(TO_NODE, is_local=True)
def _hand_over(outgoing: Outgoing) -> None:
    event = locked(outgoing.payload["topic"])
    if monitored_events().filter(pk=event.pk).exists():
        with _session(event) as forum:
            if forum:
                forum.hand_over(outgoing)


@contextmanager
def _session(event: Event) -> Iterator[Forum | None]:
    """None when there is nothing to watch, or no time left in which to act."""
    situation = Situation(event)
    if not (situation.steps and situation.watches):
        yield None
        return
    changes = Changes(situation)
    forum = Forum(changes)
    yield forum
    forum.close()
    changes.write()


def _judge(party: Party) -> Assessment:
    assessment = party.node.assess()
    note_conduct(party.node, assessment, party.changes)
    return assessment


def _conclude_talks(forum: Forum) -> bool:
    """Choose among the offers whose time has come. Returns whether anything was said."""
    had_mail = forum.exchange()
    for party in forum.parties.values():
        party.agent.tick(party.now)
    return forum.exchange() or had_mail


def _call_standby(parties: list[Party], found: list[Assessment]) -> bool:
    """A node's own first. Standby serves the whole event, so the order moves with it."""
    party_of, was_called = {party.node: party for party in parties}, False
    for party, assessment in zip(parties, found, strict=True):
        holders = [party.node, *(node for node in party_of if node is not party.node)]
        for node, added_kw, filled_kw in call_standby(assessment.gap_kw, holders):
            party.changes.redispatch(node, added_kw, party.failing_since)
            if node is not party.node:
                _move_order(party.watch, node.watch, party.situation, filled_kw)
            party_of[node].agent.review(party.now)
            was_called = True
    return was_called


def _move_order(giver: Watch, taker: Watch, situation: Situation, power_kw: Floats) -> None:
    for watch, sign in ((giver, -1), (taker, 1)):
        moved = Schedule.of(situation.steps, sign * situation.direction * power_kw)
        watch.order, watch.firm = (watch.order + moved).merged(), (watch.firm + moved).merged()
        watch.save(update_fields=["order", "firm"])


def _cover(party: Party, assessment: Assessment) -> Assessment:
    """Intra-matchmaking. Returns how the node stands after it."""
    node, situation = party.node, party.situation
    # A forecast may call more sites, but only readings let any go.
    gap_kw = assessment.gap_kw if node.has_readings else assessment.gap_kw.clip(0)
    if gap_kw.any() and (added_kw := rebalance(gap_kw, node.candidates(), node.is_safe)).any():
        party.changes.redispatch(node, added_kw, party.failing_since)
        party.agent.review(party.now)
        assessment = node.assess()
    _keep_uncovered(party.watch, Schedule.of(situation.steps, assessment.gap_kw.clip(0)))
    return assessment


def _keep_uncovered(watch: Watch, ahead: Schedule) -> None:
    """The others will judge the node by it."""
    if watch.uncovered.means(ahead.intervals) != list(ahead.power_kw):
        watch.uncovered = (watch.uncovered.until(ahead.span.start) + ahead).merged()
        watch.save(update_fields=["uncovered"])


def _may_yet_get_enough(party: Party, assessment: Assessment) -> bool:
    """An alert waits for the answers, unless the others have said that they have too little."""
    announced_w, forum = party.agent.state.announced_w, party.forum
    has_heard_all = len(announced_w) == len(forum.parties) - 1 and not forum.peers
    is_hopeless = has_heard_all and sum(announced_w.values()) < 1000 * assessment.gap_kw.max()
    return party.is_waiting and not (is_hopeless and not party.situation.event.expected_shortfall)

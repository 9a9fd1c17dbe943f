"""Setpoints, as messages B.

A message B has no id and gets no answer. So a site is always sent all that it should do from now
on, with zero where something is taken back, and again until its forecast shows the same.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from math import isclose
from typing import Any, NamedTuple
from uuid import UUID

from django.db import transaction
from django.db.models import Q, QuerySet
from django.utils.translation import gettext as _

from feids.access.changes import Author
from feids.directory.models import Node
from feids.directory.nodes import Action, log
from feids.models import Asset, Setpoint, Site
from feids.protocols.mqtt.access_list import admitted_nodes
from feids.protocols.mqtt.models import Link, Vector
from feids.protocols.mqtt.quarters import periods
from feids.setpoints.distribution import mark_fetched
from site_agent import afm
from timeseries import clock
from timeseries.errors import ConflictError
from timeseries.intervals import MINUTE, Interval
from timeseries.schedule import WATT_DECIMALS, Schedule

REPEAT_AFTER = 2 * MINUTE
TICK = timedelta(milliseconds=1)
# How near a forecast's `allocated_flexibility` must come to what was asked.
TOLERANCE = {"rel_tol": 0.1, "abs_tol": 0.01}


class Wish(NamedTuple):
    change: Schedule
    accepted: Sequence[str] = ()


class Activation(NamedTuple):
    span: Interval
    delta_kw: float
    accepted: Sequence[str]


def steps_for(wishes: Sequence[Wish], told: Sequence[Interval], now: datetime) -> list[Activation]:
    """The wishes' sum, in steps that never overlap, and zero where only `told` has anything."""
    spans = [*told, *(span for wish in wishes for span in wish.change.intervals)]
    edges = sorted({edge for span in spans for edge in (span.start, span.end)})
    steps: list[Activation] = []
    for span in (Interval(start, end) for start, end in pairwise(edges) if end > now):
        live = [wish for wish in wishes if wish.change.at(span.start)]
        delta_kw = round(sum((wish.change.at(span.start) for wish in live), 0.0), WATT_DECIMALS) + 0
        if not (delta_kw or any(span.start in old for old in told)):
            continue
        accepted = sorted({asset for wish in live for asset in wish.accepted})[: afm.MAX_ACCEPTED]
        if steps and (steps[-1].span.end, *steps[-1][1:]) == (span.start, delta_kw, accepted):
            span = Interval(steps.pop().span.start, span.end)
        steps.append(Activation(span, delta_kw, accepted))
    return [step._replace(span=part) for step in steps for part in _short_enough(step.span)]


def _short_enough(span: Interval) -> list[Interval]:
    return span.split(afm.LONGEST_ACTIVATION) if span.duration > afm.LONGEST_ACTIVATION else [span]


def follow_setpoints() -> None:
    """Bring the activations of each site whose setpoints have changed up to date."""
    by_node = defaultdict(list)
    facts = ("site__directory_nodes__link", "pk", "modification", "opt")
    for node_id, *setpoint in _binding_setpoints().values_list(*facts):
        by_node[node_id].append(setpoint)
    links = Link.objects.filter(node__revoked_at=None)
    known = dict(links.exclude(basis="").values_list("pk", "basis"))
    changed = [key for key in by_node | known if _digest(by_node[key]) != known.get(key, "")]
    for node_id in links.filter(pk__in=filter(None, changed)).values_list("pk", flat=True):
        _revise(node_id)


def _binding_setpoints() -> QuerySet[Setpoint]:
    """An invited customer's site does nothing until the customer has opted in."""
    is_binding = Q(opt=Setpoint.Opt.IN) | Q(opt="", site__control=Site.Control.EXPLICIT)
    return Setpoint.objects.filter(is_binding, end__gt=clock.now(), cancelled_at=None)


def _digest(setpoints: Iterable[Sequence[Any]]) -> str:
    text = "".join(sorted(" ".join(map(str, facts)) for facts in setpoints))
    return text and hashlib.sha256(text.encode()).hexdigest()


def _basis(setpoints: Iterable[Setpoint]) -> str:
    return _digest((each.pk, each.modification, each.opt) for each in setpoints)


@transaction.atomic
def _revise(node_id: UUID) -> None:
    locked = Link.objects.select_for_update(of=["self"]).select_related("node")
    if (link := locked.filter(pk=node_id).first()) is None:
        return
    setpoints = list(_binding_setpoints().filter(site=link.site_id))
    now, told = clock.now(), standing_activations(link)
    wishes = [Wish(setpoint.change, _authorised_assets(setpoint)) for setpoint in setpoints]
    steps = steps_for(wishes, [_step(each).span for each in told], now)
    if steps != [*map(_step, told)]:
        # A site lets the later message win, so two must never bear the same time.
        sent_at = max([now, *(each.sent_at + TICK for each in told)])
        link.activations = [json.loads(_message(step, sent_at).encode()) for step in steps]
        link.is_confirmed, link.published_at = False, None
    link.basis = _basis(setpoints)
    link.save(update_fields=["activations", "is_confirmed", "published_at", "basis"])


def _authorised_assets(setpoint: Setpoint) -> list[str]:
    """Only by opting in does a customer let assets run outside their preferences."""
    if setpoint.opt != Setpoint.Opt.IN:
        return []
    assets = Asset.objects.filter(site=setpoint.site_id, pk__in=setpoint.assets)
    return list(assets.values_list("reference", flat=True))


def _message(step: Activation, sent_at: datetime) -> afm.Activation:
    span, delta_kw, accepted = step
    return afm.Activation(
        sent_at=sent_at,
        start_time=span.start,
        end_time=span.end,
        accepted=list(accepted),
        delta=max(-afm.MAX_KW, min(delta_kw, afm.MAX_KW)),
    )


def _step(message: afm.Activation) -> Activation:
    return Activation(
        Interval(message.start_time, message.end_time), message.delta, message.accepted
    )


def standing_activations(link: Link) -> list[afm.Activation]:
    messages = (afm.Activation.decode(json.dumps(each).encode()) for each in link.activations)
    return [message for message in messages if message.end_time > clock.now()]


def links_due() -> QuerySet[Link]:
    is_due = Q(published_at=None) | Q(published_at__lte=clock.now() - REPEAT_AFTER)
    return Link.objects.filter(is_due, is_confirmed=False, node__in=admitted_nodes())


def mark_published(link: Link) -> None:
    """Once the broker has them all. Those that have ended need no confirming any more."""
    same = Link.objects.filter(pk=link.pk, activations=link.activations)
    if standing_activations(link):
        same.update(published_at=clock.now())
    else:
        same.update(activations=[], is_confirmed=True)


def repeat_unconfirmed() -> None:
    """After a break, in which the broker may have lost what it held."""
    Link.objects.filter(is_confirmed=False).update(published_at=None)


def note_forecast(link: Link, forecast: afm.Flexibility) -> None:
    """A site shows what it has taken on in `allocated_flexibility`, and in no other way."""
    if not (told := standing_activations(link)):
        return
    asked = Schedule.of([_step(each).span for each in told], (each.delta for each in told))
    seen = [
        (period, row.allocated_flexibility, asked.mean_over(period))
        for period, row in periods(forecast)
        if period.end > clock.now() and any(period.overlap(span) for span in asked.intervals)
    ]
    link.is_confirmed = bool(seen) and all(isclose(*each[1:], **TOLERANCE) for each in seen)
    link.save(update_fields=["is_confirmed"])
    setpoints = list(_binding_setpoints().filter(site=link.site_id))
    if _basis(setpoints) == link.basis and link.published_at:
        taken_on = [period for period, kw, due_kw in seen if kw * due_kw > 0]
        mark_fetched([s for s in setpoints if any(map(Interval(s.start, s.end).overlap, taken_on))])


@transaction.atomic
def choose_vector(node: Node, vector: Vector, author: Author) -> None:
    if node.site_id is None:
        raise ConflictError(_("Only a site's node speaks MQTT."))
    link = Link.objects.select_for_update().get_or_create(node=node)[0]
    if link.vector != vector:
        if standing_activations(link):
            raise ConflictError(_("Wait until the site's activations have ended."), field="vector")
        log(node, node, author, Action.CHANGED, {"trades": link.vector}, {"trades": vector.value})
        link.vector = vector.value
        link.save(update_fields=["vector"])

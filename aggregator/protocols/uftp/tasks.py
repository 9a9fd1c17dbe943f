"""Telling a DSO what has become of its events, and sending prognoses when they are due."""

from typing import Any

from celery import shared_task
from django.db import transaction
from django.db.models import Q, QuerySet
from django.dispatch import receiver

from aggregator.bookings.locks import locked
from aggregator.models import Event
from aggregator.protocols.uftp.isps import Period
from aggregator.protocols.uftp.models import Link, Prognosis, Trade
from aggregator.protocols.uftp.offers import close_offer, send_offer
from aggregator.protocols.uftp.orders import answer_unsolicited
from aggregator.protocols.uftp.outgoing import lock_link
from aggregator.protocols.uftp.prognoses import send_prognosis, send_tomorrows
from aggregator.signals import event_moved
from feids.background import nudge, nudged
from timeseries import clock

State, Status = Trade.State, Event.Status
UNDECIDED = (Status.RECEIVED, Status.AWAITING_APPROVAL)


def lagging_trades() -> QuerySet[Trade]:
    """Those whose event has moved on, and whose DSO is yet to be told."""
    is_planned = Q(state=State.PLANNING) & ~Q(event__status__in=UNDECIDED)
    is_withdrawn = Q(state=State.OFFERED) & ~Q(event__status=Status.OFFERED)
    return Trade.objects.filter(is_planned | is_withdrawn)


@transaction.atomic
def catch_up(trade_id: int) -> None:
    trade = Trade.objects.get(pk=trade_id)
    lock_link(trade.link)
    event = locked(trade.event_id)
    if not lagging_trades().filter(pk=trade_id).exists():
        return
    trade.refresh_from_db()
    if trade.state == State.OFFERED:
        close_offer(trade, event)
    elif trade.request.kind == "FlexOrder":
        answer_unsolicited(trade, event)
    elif event.status == Status.OFFERED:
        send_offer(trade, event)
    else:
        # UFTP has no message for "nothing to offer".
        trade.state = State.DECLINED
        trade.save()


@shared_task
@nudged
def follow_trade(trade_id: str) -> None:
    catch_up(int(trade_id))


@shared_task
def sweep_trades() -> None:
    for trade_id in lagging_trades().values_list("pk", flat=True):
        nudge(follow_trade, trade_id)


@shared_task(is_bulk=True)
@nudged
def send_prognoses(link_id: str) -> None:
    link = _prognosing_links().filter(pk=int(link_id)).first()
    if link is None or link.prognosis_hour is None:
        return
    now = clock.now().astimezone(link.zone)
    sent = Prognosis.objects.filter(point__dso=link.dso_id, day__gte=now.date())
    for prognosis in sent.filter(revisions_due__isnull=False).distinct():
        with transaction.atomic():
            # First, so that an order which comes in from here on asks for another revision.
            prognosis.revisions_due.all().delete()
            send_prognosis(link, prognosis.point, Period(prognosis.day, link.zone))
    if now.hour >= link.prognosis_hour:
        send_tomorrows(link)


@shared_task
def sweep_prognoses() -> None:
    for link_id in _prognosing_links().values_list("pk", flat=True):
        nudge(send_prognoses, link_id)


def _prognosing_links() -> QuerySet[Link]:
    return Link.objects.filter(is_active=True, dso__retired_at=None).exclude(prognosis_hour=None)


@receiver(event_moved)
def _follow_event(event: Event, **_: Any) -> None:
    link = Link.objects.filter(dso=event.dso_id).first() if event.dso_id else None
    if link is None:
        return
    for trade_id in lagging_trades().filter(event=event).values_list("pk", flat=True):
        nudge(follow_trade, trade_id)
    if event.status in (Status.SCHEDULED, Status.CANCELLED):
        day = Period.around(event.start, link.zone).day
        for prognosis in Prognosis.objects.filter(point=event.point_id or 0, day=day):
            prognosis.revisions_due.create()
            nudge(send_prognoses, link.pk)

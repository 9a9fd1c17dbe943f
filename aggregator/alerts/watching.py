"""Keeping the stored alerts in step with their causes.

An event's alerts change under the lock on its row, and all others under one for their portfolio.
"""

import logging
from collections.abc import Iterable
from datetime import timedelta

from django.db import OperationalError, transaction
from django.db.models import Q
from django.utils.translation import gettext as _

from aggregator.alerts.causes import (
    OF_EVENTS,
    REJECTION_MATTERS_AFTER_END,
    Cause,
    causes_in_event,
    causes_in_lateness,
    causes_in_portfolio,
)
from aggregator.alerts.kinds import AlertKind
from aggregator.alerts.models import Alert, AlertQuerySet, Routing
from aggregator.alerts.telling import tell, tell_resolved
from aggregator.models import Event
from aggregator.signals import alerts_changed
from blockchain.locks import lock_until_commit
from feids.models import Portfolio
from timeseries import clock
from timeseries.errors import ConflictError
from timeseries.intervals import MINUTE

# A cause that comes and goes is told once in this time.
QUIET = timedelta(minutes=15)
# An acknowledgement holds until the cause has grown by this factor.
WORSE = 2

logger = logging.getLogger(__name__)


def check_everything(*, with_lateness: bool = True) -> None:
    """One check that fails must not keep the others, or another portfolio's, from being made."""
    checks = [*[check_lateness] * with_lateness, check_events, check_portfolio]
    for portfolio in Portfolio.objects.order_by("pk"):
        for check in checks:
            try:
                check(portfolio)
            except OperationalError:
                raise
            except Exception:
                logger.exception("The alerts of portfolio %d could not be checked", portfolio.pk)


def check_event(event: Event) -> None:
    """The caller holds the event's lock."""
    own = Alert.objects.filter(portfolio=event.portfolio_id, kind__in=OF_EVENTS, key=str(event.pk))
    _reconcile(event.portfolio, own, causes_in_event(event))


@transaction.atomic
def check_portfolio(portfolio: Portfolio) -> None:
    lock_until_commit(f"alerts:{portfolio.pk}")
    own = Alert.objects.filter(portfolio=portfolio).exclude(kind__in=[*OF_EVENTS, AlertKind.LATE])
    _reconcile(portfolio, own, causes_in_portfolio(portfolio))


@transaction.atomic
def check_lateness(portfolio: Portfolio) -> None:
    """Under a lock of its own, which no worker that is stuck can be holding."""
    lock_until_commit(f"lateness:{portfolio.pk}")
    own = Alert.objects.filter(portfolio=portfolio, kind=AlertKind.LATE)
    _reconcile(portfolio, own, causes_in_lateness(portfolio))


def check_events(portfolio: Portfolio) -> None:
    """For what changes with time alone. An event that is locked is checked by whoever holds it."""
    alerted = Alert.objects.open().filter(portfolio=portfolio, kind__in=OF_EVENTS)
    may_have_cause = Q(status=Event.Status.AWAITING_APPROVAL) | ~Q(expected_shortfall=[])
    recent = Q(end__gt=clock.now() - REJECTION_MATTERS_AFTER_END)
    events = portfolio.events.filter(
        recent & may_have_cause | Q(pk__in=[*alerted.values_list("key", flat=True)])
    )
    for key in events.values_list("pk", flat=True):
        with transaction.atomic():
            for event in events.filter(pk=key).select_for_update(skip_locked=True, no_key=True):
                check_event(event)


def acknowledge(alert: Alert, name: str) -> None:
    waiting = Alert.objects.open().filter(pk=alert.pk, acknowledged_at=None)
    if not waiting.update(acknowledged_at=clock.now(), acknowledged_by=name):
        raise ConflictError(_("This alert has been acknowledged or resolved already."))
    alerts_changed.send(Alert, portfolio_id=alert.portfolio_id)


def _reconcile(portfolio: Portfolio, own: AlertQuerySet, causes: Iterable[Cause]) -> None:
    known = {(alert.kind, alert.key): alert for alert in own.open()}
    has_changed = False
    for cause in causes:
        if alert := known.pop((cause.kind, cause.key), None):
            has_changed |= _restate(alert, cause)
        else:
            alert = Alert.objects.create(portfolio=portfolio, raised_at=clock.now(), **vars(cause))
            has_changed = True
        if not alert.acknowledged_at:
            has_changed |= _tell_if_due(alert, own, Routing.of(portfolio))
    for alert in known.values():
        _update(alert, resolved_at=clock.now())
        tell_resolved(alert)
    if has_changed or known:
        alerts_changed.send(Alert, portfolio_id=portfolio.pk)


def _restate(alert: Alert, cause: Cause) -> bool:
    if cause.size and cause.size >= WORSE * alert.size:
        if alert.acknowledged_at:
            _update(alert, reopened_at=clock.now(), escalated_at=None)
        _update(alert, size=cause.size, acknowledged_at=None, acknowledged_by="")
    if is_different := alert.facts != cause.facts:
        _update(alert, facts=cause.facts)
    return is_different


def _tell_if_due(alert: Alert, own: AlertQuerySet, routing: Routing) -> bool:
    """Returns whether it went to the second line just now."""
    now = clock.now()
    has_waited = alert.unanswered_since <= now - routing.escalate_minutes * MINUTE
    escalates = alert.is_critical and has_waited and not alert.escalated_at
    if escalates:
        _update(alert, escalated_at=now)
    if escalates or _is_to_be_told(alert, own, routing.repeat_minutes * MINUTE):
        _update(alert, told_at=now, told_size=alert.size)
        tell(alert, routing)
    return escalates


def _is_to_be_told(alert: Alert, own: AlertQuerySet, repeat: timedelta) -> bool:
    if alert.told_at and alert.told_size == alert.size:
        return alert.is_critical and alert.told_at <= clock.now() - repeat
    since = clock.now() - (min(QUIET, repeat) if alert.is_critical else QUIET)
    return not own.filter(kind=alert.kind, key=alert.key, told_at__gt=since).exists()


def _update(alert: Alert, **values: object) -> None:
    """Only these fields, because an operator acknowledges without any lock."""
    vars(alert).update(values)
    alert.save(update_fields=values)

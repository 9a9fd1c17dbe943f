"""Keeping the stored alerts in step with their causes.

An event's alerts change under the lock on its row, and all others under one for their portfolio.
"""

from collections.abc import Iterable
from datetime import timedelta

from django.db import transaction
from django.db.models import Q
from django.utils.translation import gettext as _

from aggregator.alerts.causes import (
    OF_EVENTS,
    REJECTION_MATTERS_AFTER_END,
    Cause,
    causes_in_event,
    causes_in_portfolio,
)
from aggregator.alerts.models import Alert, AlertQuerySet
from aggregator.alerts.telling import tell, tell_resolved
from aggregator.models import Event
from aggregator.signals import alerts_changed
from blockchain.locks import lock_until_commit
from feids.models import Portfolio
from timeseries import clock
from timeseries.errors import ConflictError
from timeseries.intervals import DAY

# A cause that comes and goes is told once in this time.
QUIET = timedelta(minutes=15)
REMINDED_AFTER = DAY
# An acknowledgement holds until the cause has grown by this factor.
WORSE = 2


def check_event(event: Event) -> None:
    """The caller holds the event's lock."""
    own = Alert.objects.filter(portfolio=event.portfolio_id, kind__in=OF_EVENTS, key=str(event.pk))
    _reconcile(event.portfolio, own, causes_in_event(event))


@transaction.atomic
def check_portfolio(portfolio: Portfolio) -> None:
    lock_until_commit(f"alerts:{portfolio.pk}")
    own = Alert.objects.filter(portfolio=portfolio).exclude(kind__in=OF_EVENTS)
    _reconcile(portfolio, own, causes_in_portfolio(portfolio))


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
        if _is_to_be_told(alert, own):
            _update(alert, told_at=clock.now(), told_size=alert.size)
            tell(alert)
    for alert in known.values():
        _update(alert, resolved_at=clock.now())
        tell_resolved(alert)
    if has_changed or known:
        alerts_changed.send(Alert, portfolio_id=portfolio.pk)


def _restate(alert: Alert, cause: Cause) -> bool:
    if cause.size and cause.size >= WORSE * alert.size:
        _update(alert, size=cause.size, acknowledged_at=None, acknowledged_by="")
    if is_different := alert.facts != cause.facts:
        _update(alert, facts=cause.facts)
    return is_different


def _is_to_be_told(alert: Alert, own: AlertQuerySet) -> bool:
    if alert.acknowledged_at:
        return False
    if alert.told_at and alert.told_size == alert.size:
        return alert.is_critical and alert.told_at <= clock.now() - REMINDED_AFTER
    return not own.filter(kind=alert.kind, key=alert.key, told_at__gt=clock.now() - QUIET).exists()


def _update(alert: Alert, **values: object) -> None:
    """Only these fields, because an operator acknowledges without any lock."""
    vars(alert).update(values)
    alert.save(update_fields=values)

"""Which of the platform's own work is late.

The limits are in real time: on a clock that runs fast, the machine does not.
"""

from datetime import datetime, timedelta

from django.db.models import Q, QuerySet, TextChoices
from django.utils.translation import gettext_lazy as _

from aggregator.alerts.models import Pulse
from aggregator.models import Event
from aggregator.monitoring.preparation import PREPARED_BEFORE
from dvn.models import Order
from timeseries import clock


class Work(TextChoices):
    MONITORING = "monitoring", _("monitoring")
    DISPATCH = "dispatch", _("sending setpoints")
    PLANNING = "planning", _("planning and settling")
    CALLS = "calls", _("outgoing messages")


LATE_AFTER = {
    Work.MONITORING: timedelta(minutes=3),
    Work.DISPATCH: timedelta(minutes=3),
    # One plan may take minutes, and others wait for it.
    Work.PLANNING: timedelta(minutes=6),
    Work.CALLS: timedelta(minutes=1),
}
WITH_A_PULSE = (Work.MONITORING, Work.PLANNING, Work.CALLS)


def note_pulse(work: Work) -> None:
    """Shows that those who do this work are taking it up, even while there is none."""
    pulse = Pulse(work=work, at=clock.real_now())
    Pulse.objects.bulk_create(
        [pulse], update_conflicts=True, unique_fields=["work"], update_fields=["at"]
    )


def late_work(**of_portfolio: object) -> list[Work]:
    """In the whole installation, or for one `portfolio`."""
    events = Event.objects.filter(**of_portfolio)
    unsent = Order.objects.filter(sent_at=None, placed_at__lt=_limit(Work.DISPATCH))
    overdue = {
        Work.MONITORING: unwatched(events),
        Work.DISPATCH: events.filter(pk__in=unsent.values("event_id")),
        Work.PLANNING: events.filter(due_at__lt=_limit(Work.PLANNING)),
    }
    late = {work for work, rows in overdue.items() if rows.exists()}
    pulses, now = dict(Pulse.objects.values_list("work", "at")), clock.real_now()
    late |= {w for w in WITH_A_PULSE if w not in pulses or pulses[w] < now - LATE_AFTER[w]}
    return [work for work in Work if work in late]


def unwatched(events: QuerySet[Event]) -> QuerySet[Event]:
    limit = _limit(Work.MONITORING)
    return events.filter(
        Q(watched_at__lt=limit) | Q(watched_at=None),
        due_at__isnull=False,
        status__in=[Event.Status.SCHEDULED, Event.Status.ACTIVE],
        start__lt=limit + PREPARED_BEFORE,
        end__gt=clock.now(),
    )


def _limit(work: Work) -> datetime:
    return clock.now() - LATE_AFTER[work] * max(clock.speed(), 1)

"""Stating what nothing could be found for. The DSO reads it, and it raises an alert."""

import numpy as np

from aggregator.models import Event, Incident
from aggregator.monitoring.changes import Changes
from aggregator.monitoring.situation import earliest_change
from aggregator.signals import event_moved
from dvn.delivery.monitoring import LEAST_GAP_KW
from grid.documents import Floats
from timeseries import clock
from timeseries.intervals import Interval
from timeseries.schedule import Schedule

LEAST_SHORTFALL = 0.01  # of the order
# A shortfall is stated anew when it has moved by this share of itself.
WORTH_RESTATING = 0.1


def state_shortfall(lacking_kw: Floats, changes: Changes) -> None:
    """`lacking_kw` is against the firm order, so what a margin covers is no shortfall."""
    situation, event = changes.situation, changes.situation.event
    ordered_kw = np.abs(situation.ahead.power_kw)
    least_kw = np.maximum(LEAST_SHORTFALL * ordered_kw, LEAST_GAP_KW)
    short_kw = np.minimum(lacking_kw, ordered_kw) * (lacking_kw > least_kw)
    stated_kw = np.abs(event.expected_shortfall.means(situation.steps))
    is_same = abs(short_kw - stated_kw) <= np.maximum(WORTH_RESTATING * stated_kw, least_kw)
    if is_same.all() and short_kw.any() == stated_kw.any():
        return
    ahead = Schedule.of(situation.steps, situation.direction * short_kw)
    earlier = event.expected_shortfall.until(ahead.span.start)
    event.expected_shortfall = (earlier + ahead).trimmed()
    event.save(update_fields=["expected_shortfall"])
    changes.record("event.shortfall", "oadrUpdateReport", intervals=ahead.to_json())
    if short_kw.any():
        changes.note(Incident.Kind.SHORTFALL, None, power_kw=float(short_kw.max()))
    else:
        changes.note(Incident.Kind.COVERED, None)
    event_moved.send(Event, event=event)


def shortfall_ahead_kw(event: Event) -> float:
    """The most that is expected to be lacking from now on."""
    is_running = event.status in (Event.Status.SCHEDULED, Event.Status.ACTIVE)
    ahead = event.expected_shortfall.within(
        Interval(earliest_change(event, clock.now()), event.end)
    )
    return max(map(abs, ahead.power_kw), default=0.0) if is_running else 0.0

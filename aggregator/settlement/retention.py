from datetime import datetime

from django.db.models import Min

from aggregator.models import Event
from aggregator.settlement.closing import corrected_since

CLOSED = (Event.Status.SETTLED, Event.Status.REJECTED, Event.Status.CANCELLED)


def readings_needed_from() -> datetime | None:
    """The start of the earliest event that still has a step to take, or may be corrected."""
    unfinished = Event.objects.exclude(status__in=CLOSED, due_at=None, end__lte=corrected_since())
    return unfinished.aggregate(start=Min("start"))["start"]

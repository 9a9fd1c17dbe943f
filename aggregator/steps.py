"""What every step of an event does: lock it, move it, and tell the worker and the watchers."""

from datetime import datetime
from uuid import UUID

from django.dispatch import Signal

from aggregator.models import Event

# With `event`, inside the transaction that changed it.
event_moved = Signal()


def locked(event_id: UUID | str) -> Event:
    Event.objects.select_for_update(no_key=True).values("pk").get(pk=event_id)
    # Read apart from the lock: a locking join drops a row whose foreign key changed meanwhile.
    return Event.objects.select_related("portfolio", "dso", "contract", "point").get(pk=event_id)


def move(event: Event, status: str, *, due_at: datetime | None, reason: str = "") -> None:
    event.status, event.due_at, event.reason = status, due_at, reason
    event.save()
    event_moved.send(Event, event=event)

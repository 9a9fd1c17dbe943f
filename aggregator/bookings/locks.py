"""The two locks that bookings change under: first the event's, and then that on its sites."""

from uuid import UUID

from aggregator.models import Event
from blockchain.locks import lock_until_commit


def locked(event_id: UUID | str) -> Event:
    Event.objects.select_for_update(no_key=True).values("pk").get(pk=event_id)
    # Read apart from the lock: a locking join drops a row whose foreign key changed meanwhile.
    return Event.objects.select_related("portfolio", "dso", "contract", "point").get(pk=event_id)


def lock_sites(event: Event) -> None:
    """One plan at a time, so that each sees the bookings of the one before."""
    lock_portfolio(event.portfolio_id)
    if event.network_id:
        lock_until_commit(f"network:{event.network_id}")


def lock_portfolio(portfolio_id: int) -> None:
    lock_until_commit(f"portfolio:{portfolio_id}")

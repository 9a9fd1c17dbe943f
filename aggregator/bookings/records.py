"""An event's ledger entries, in OpenADR's words. They name parties by pseudonym alone."""

from typing import Any

from aggregator.models import Booking, Event
from blockchain.ledger import Record


def event_record(event: Event, kind: str, document: str, **facts: Any) -> Record:
    subjects = [event.portfolio.subject, event.subject]
    # The DSO reads what is filed under it, and a plan states the aggregator's cost and margin.
    if event.dso and not kind.startswith("plan."):
        subjects.append(event.dso.subject)
    return Record(kind, subjects, _payload(event, document, facts))


def site_record(booking: Booking, kind: str, document: str, **facts: Any) -> Record:
    payload = _payload(booking.event, document, {"signalID": str(booking.pk), **facts})
    return Record(kind, site_subjects(booking), payload)


def site_subjects(booking: Booking) -> list[str]:
    event, site = booking.event, booking.site
    return [event.portfolio.subject, event.subject, site.customer.subject, site.subject]


def _payload(event: Event, document: str, facts: dict[str, Any]) -> dict[str, Any]:
    return {
        "docType": document,
        "eventID": str(event.pk),
        "modificationNumber": event.revision,
        **facts,
    }

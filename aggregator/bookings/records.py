"""An event's ledger entries, in OpenADR's words. They name parties by pseudonym alone."""

from typing import Any

from aggregator.models import Booking, Event
from blockchain.ledger import Record

# What each party may read, of the entries that concern it. A kind that is not listed is the
# aggregator's own: plans and help between nodes show its costs, its nodes and its sites.
_DISPUTES = ("dispute.opened", "dispute.upheld", "dispute.rejected")
_DOCUMENTS = ("document.issued", "document.paid", "document.unpaid")
SHOWN_TO_DSO = frozenset(
    {
        *("request.entered", "request.received", "request.amended", "request.rejected"),
        *("request.cancelled", "amendment.received", "amendment.refused", "amendment.withdrawn"),
        *("offer.made", "event.scheduled", "event.started", "event.rearranged", "event.shortfall"),
        *("event.ended", "event.settled", "event.adjusted", "event.finalised"),
        *("buyer-settlement.accepted", "buyer-settlement.disputed", *_DISPUTES),
        *_DOCUMENTS,
    }
)
SHOWN_TO_CUSTOMER = frozenset(
    {
        *("setpoint.issued", "setpoint.modified", "setpoint.answered", "setpoint.cancelled"),
        *("standby.held", "standby.called", "standby.released", "standby.declined"),
        *("site.failed", "site.recovered"),
        *("transaction.settled", "transaction.adjusted", "transaction.finalised", *_DISPUTES),
        *_DOCUMENTS,
    }
)


def event_record(event: Event, kind: str, document: str, **facts: Any) -> Record:
    subjects = [event.portfolio.subject, event.subject]
    if event.dso and kind in SHOWN_TO_DSO:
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

"""What an event's parties were told, against what the database holds after it."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from datetime import datetime
from typing import Any

from django.db.models import Sum

from aggregator.models import Event, Settlement, SettlementLine
from blockchain.models import Audit, Entry
from blockchain.sealing import audit
from blockchain.verifier import BrokenLedgerError
from feids.models import Reading, Setpoint

ONCE_FOR_AN_EVENT = (
    "request.received",
    "plan.made",
    "event.scheduled",
    "event.started",
    "event.ended",
    "event.settled",
)


def lost_readings(site_id: int, acknowledged: Sequence[dict[str, Any]]) -> int:
    stored = set(Reading.objects.filter(site=site_id).values_list("start", "power_kw"))
    return sum(
        (datetime.fromisoformat(each["start"]), each["power_kw"]) not in stored
        for each in acknowledged
    )


def duplicates(event: Event) -> int:
    """Repeated requests, steps, setpoints and payments; and parties settled for more than owed."""
    entries = Entry.objects.filter(subjects__contains=[event.subject])
    lines = SettlementLine.objects.filter(settlement__event=event)
    owed_kwh = {booking.pk: booking.owed.volume_kwh for booking in event.bookings.all()}
    owed_kwh |= {None: event.owed.volume_kwh}  # type: ignore[dict-item]
    settled_kwh = lines.order_by().values_list("booking").annotate(Sum("ordered_kwh"))
    return sum(float(kwh) > owed_kwh[party] + 1e-4 for party, kwh in settled_kwh) + sum(
        map(
            _repeats,
            (
                Event.objects.filter(reference=event.reference).values_list("dso"),
                entries.filter(kind__in=ONCE_FOR_AN_EVENT).values_list("kind"),
                entries.filter(kind="setpoint.issued").values_list("payload__signalID"),
                Setpoint.objects.filter(event_id=event.pk).values_list("site"),
                lines.filter(kind=SettlementLine.Kind.SETTLEMENT).values_list("booking"),
            ),
        )
    )


def is_settled(event: Event) -> bool:
    final = Settlement.objects.filter(event=event, is_final=True)
    return event.status == Event.Status.SETTLED and final.exists()


def is_ledger_whole() -> bool:
    """By a full check now, and by the platform's own checks so far."""
    try:
        audit()
    except BrokenLedgerError:
        return False
    return not Audit.objects.exclude(fault="").exists()


def _repeats(keys: Iterable[Hashable]) -> int:
    return sum(count - 1 for count in Counter(keys).values())

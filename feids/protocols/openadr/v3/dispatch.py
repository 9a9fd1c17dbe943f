"""The objects that every portfolio has without storing them: its program, and its setpoints."""

from datetime import UTC, datetime
from uuid import UUID, uuid5

from django.db.models import QuerySet

from feids.models import Portfolio, Setpoint
from feids.protocols.openadr.notation import write_duration
from feids.protocols.openadr.steps import steps_of, with_terms
from feids.protocols.openadr.v3.models import Json, ObjectKind, client_id_of, metadata
from timeseries.intervals import Interval, iso

PROGRAM_NAME = "Gridtender"
ALWAYS = datetime(2000, 1, 1, tzinfo=UTC)
MEAN_DEMAND = {
    "payloadType": "DEMAND",
    "readingType": "MEAN",
    "units": "KW",
    "aggregate": True,
    "reportIntervals": "OPEN_INTERVALS",
    "frequency": 1,
    "repeat": -1,
}


def program_id(portfolio: Portfolio) -> UUID:
    return uuid5(portfolio.pseudonym, "program")


def program(portfolio: Portfolio) -> Json:
    return {
        **metadata(ObjectKind.PROGRAM, program_id(portfolio), ALWAYS, ALWAYS),
        "programName": PROGRAM_NAME,
    }


def metering_event(portfolio: Portfolio) -> Json:
    """Every report must name an event, and baselines need readings between events too."""
    return {
        **metadata(ObjectKind.EVENT, uuid5(portfolio.pseudonym, "metering"), ALWAYS, ALWAYS),
        "programID": str(program_id(portfolio)),
        "eventName": "Metering",
        "reportDescriptors": [MEAN_DEMAND],
    }


def dispatched() -> QuerySet[Setpoint]:
    """Newest first, so that a VEN which reads only one page misses nothing."""
    setpoints = with_terms(Setpoint.objects.select_related("openadr3_revision"))
    return setpoints.order_by("-issued_at", "id")


def dispatch_event(setpoint: Setpoint) -> Json:
    site, steps = setpoint.site, steps_of(setpoint)
    revision = getattr(setpoint, "openadr3_revision", None)
    modified_at = revision.modified_at if revision else setpoint.issued_at
    power = "DISPATCH_SETPOINT" if setpoint.level else "DISPATCH_SETPOINT_RELATIVE"
    return {
        **metadata(ObjectKind.EVENT, setpoint.pk, setpoint.issued_at, modified_at),
        "programID": str(program_id(site.portfolio)),
        "eventName": "Dispatch",
        "priority": 0,
        "targets": [client_id_of(site)],
        "payloadDescriptors": [
            {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": power, "units": "KW"},
            {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": "SIMPLE"},
        ],
        "reportDescriptors": [MEAN_DEMAND],
        "intervalPeriod": period(steps[0].interval),
        "intervals": [
            {
                "id": number,
                "intervalPeriod": period(step.interval),
                "payloads": [
                    {"type": power, "values": [step.power_kw]},
                    {"type": "SIMPLE", "values": [step.level]},
                ],
            }
            for number, step in enumerate(steps)
        ],
    }


def period(interval: Interval) -> Json:
    return {"start": iso(interval.start), "duration": write_duration(interval.duration)}

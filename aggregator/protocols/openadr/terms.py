"""What a DSO's event asks for, as a schedule for each kind of payload."""

from collections.abc import Iterator
from datetime import datetime
from itertools import count, islice, pairwise, takewhile

from aggregator.events.requests import check_window
from feids.fields import MAX_POWER_KW
from feids.protocols.openadr.notation import read_duration
from feids.protocols.openadr.v3 import wire
from feids.protocols.openadr.v3.periods import (
    POWER_UNITS,
    descriptor_of,
    numbers_of,
    spans_of,
    to_kilo,
)
from timeseries.errors import InputError
from timeseries.intervals import MINUTE, Interval
from timeseries.schedule import Schedule

CHANGE = "DISPATCH_SETPOINT_RELATIVE"
EXPORT_LIMIT = "EXPORT_CAPACITY_LIMIT"
PAYLOAD_TYPES = (CHANGE, "DISPATCH_SETPOINT", "IMPORT_CAPACITY_LIMIT", EXPORT_LIMIT)
MAX_STEPS = 2000
# A limit's sign says which way it holds, so "no export" must be just below zero.
WATT_KW = 0.001

Steps = list[tuple[Interval, float]]


def payload_types(event: wire.Event) -> list[str]:
    sent = {payload.type for slot in event.intervals or () for payload in slot.payloads}
    return [name for name in PAYLOAD_TYPES if name in sent]


def steps_of(event: wire.Event, payload_type: str, seen_at: datetime) -> Steps:
    """In kW, in order, and repeated or cut short to fill the event's own duration."""
    slots = event.intervals or []
    factor = to_kilo(descriptor_of(payload_type, event.payloadDescriptors), POWER_UNITS)
    numbers = numbers_of(
        payload_type, slots, spans := spans_of(event.intervalPeriod, slots, seen_at)
    )
    steps = sorted((at, kw * factor) for at, kw in islice(numbers, MAX_STEPS + 1) if at.duration)
    if steps and (length := read_duration(event.duration or "PT0S")):
        cycle = Interval(min(span.start for span in spans), max(span.end for span in spans))
        end = check_window(Interval(cycle.start, cycle.start + length)).end
        steps = list(islice(_repeated(steps, cycle, end), MAX_STEPS + 1))
    if not 1 <= len(steps) <= MAX_STEPS:
        raise InputError(f"{payload_type} needs from 1 to {MAX_STEPS:,} values that last.")
    if any(one.end > following.start for (one, _), (following, _) in pairwise(steps)):
        raise InputError("The event's intervals overlap.")
    if any(abs(kw) > MAX_POWER_KW for _, kw in steps):
        raise InputError(f"Power must lie within ±{MAX_POWER_KW:,} kW.")
    return steps


def requested(steps: Steps, payload_type: str, since: datetime) -> Schedule:
    """From `since` on, by the quarter hour as the planner needs it. Empty if nothing is asked."""
    asked = Schedule.of(*zip(*steps, strict=True))
    asked = asked.trimmed() if payload_type == CHANGE else asked
    if not asked or asked.span.end < since + MINUTE:
        return Schedule()
    quarters = check_window(Interval(max(asked.span.start, since), asked.span.end)).split()
    if payload_type == CHANGE:
        if min(asked.power_kw) < 0 < max(asked.power_kw):
            raise InputError("Send reductions and increases as separate events.")
        return Schedule.of(quarters, asked.means(quarters))
    if min(asked.power_kw) < 0:
        raise InputError(f"{payload_type} cannot be negative.")
    limits_kw = [min(asked.within(quarter).power_kw, default=None) for quarter in quarters]
    known_kw = [kw for kw in limits_kw if kw is not None]
    if len(known_kw) < len(quarters):
        raise InputError("Send limits with a gap between them as separate events.")
    if payload_type == EXPORT_LIMIT:
        return Schedule.of(quarters, (-max(kw, WATT_KW) for kw in known_kw))
    return Schedule.of(quarters, known_kw)


def _repeated(steps: Steps, cycle: Interval, end: datetime) -> Iterator[tuple[Interval, float]]:
    shifts = (turn * cycle.duration for turn in count())
    endless = ((at.start + by, at.end + by, kw) for by in shifts for at, kw in steps)
    for start, stop, kw in takewhile(lambda step: step[0] < end, endless):
        yield Interval(start, min(stop, end)), kw

"""When an interval takes place, and what its values come to."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from feids.protocols.openadr.notation import LAST_YEAR, read_duration, read_moment
from feids.protocols.openadr.v3.wire import PayloadDescriptor, Period, Slot
from timeseries.errors import InputError, quote
from timeseries.intervals import Interval

ZERO_START = "0001-01-01"
POWER_UNITS = {"W": 1e-3, "KW": 1.0, "MW": 1e3}
ENERGY_UNITS = {"WH": 1e-3, "KWH": 1.0, "MWH": 1e3}
MAX_VALUES = 3600


def is_cancellation(period: Period | None) -> bool:
    if not (period and period.start and period.start.startswith(ZERO_START)):
        return False
    return not read_duration(period.duration or "PT0S")


def spans_of(default: Period | None, slots: Sequence[Slot], now: datetime) -> list[Interval]:
    """An interval with no start of its own follows the one before it. The zero start is `now`."""
    default, spans = default or Period(), list[Interval]()
    for slot in slots:
        own = slot.intervalPeriod or Period()
        start = _moment(own.start, now) or (spans[-1].end if spans else _moment(default.start, now))
        length = own.duration or default.duration
        if start is None or length is None:
            raise InputError(f"Interval {slot.id} has no start or no duration.", field="intervals")
        if start.year > LAST_YEAR:
            raise InputError(f"Interval {slot.id} is after {LAST_YEAR}.", field="intervals")
        spans.append(Interval(start, start + read_duration(length)))
    return spans


def numbers_of(
    payload_type: str, slots: Sequence[Slot], spans: Sequence[Interval]
) -> Iterator[tuple[Interval, float]]:
    """Several values share their interval equally."""
    for slot, span in zip(slots, spans, strict=True):
        for values in (each.values for each in slot.payloads if each.type == payload_type):
            if len(values) > MAX_VALUES:
                raise InputError(f"A payload may hold {MAX_VALUES} values.", field="intervals")
            step = span.duration / len(values) if values else timedelta(0)
            for index, value in enumerate(values):
                if isinstance(value, bool) or not isinstance(value, int | float):
                    raise InputError(f"{payload_type} takes numbers.", field="intervals")
                yield Interval(span.start + index * step, span.start + (index + 1) * step), value


def descriptor_of(
    payload_type: str, descriptors: Sequence[PayloadDescriptor] | None
) -> PayloadDescriptor:
    found = (each for each in descriptors or () if each.payloadType == payload_type)
    return next(found, PayloadDescriptor(payloadType=payload_type))


def to_kilo(descriptor: PayloadDescriptor, units: dict[str, float]) -> float:
    """With no unit, values are in kW or kWh."""
    if descriptor.units and descriptor.units.upper() not in units:
        raise InputError(
            f"{descriptor.payloadType} is in {quote(descriptor.units)}; use {' or '.join(units)}.",
            field="payloadDescriptors",
        )
    return units.get((descriptor.units or "").upper(), 1.0)


def _moment(text: str | None, now: datetime) -> datetime | None:
    if text is None:
        return None
    return now if text.startswith(ZERO_START) else read_moment(text)

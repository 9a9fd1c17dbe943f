"""A setpoint as an oadrEvent."""

from collections.abc import Sequence
from datetime import timedelta

from feids.models import Setpoint
from feids.protocols.openadr.steps import SignalStep, steps_of
from feids.protocols.openadr.v2.wire import (
    Element,
    dtstart,
    duration,
    ei,
    emix,
    oadr,
    power,
    scale,
    strm,
    xcal,
)
from timeseries import clock
from timeseries.intervals import Interval, iso

MARKET_CONTEXT = "urn:gridtender:dispatch"


def event_xml(setpoint: Setpoint, ven_id: str) -> Element:
    steps = steps_of(setpoint)
    span = Interval(steps[0].interval.start, steps[-1].interval.end)
    event = ei.eiEvent(
        _descriptor(setpoint, span),
        _active_period(setpoint, span),
        ei.eiEventSignals(*_signals(setpoint, steps)),
        ei.eiTarget(ei.venID(ven_id)),
    )
    return oadr.oadrEvent(event, oadr.oadrResponseRequired("always"))


def _descriptor(setpoint: Setpoint, span: Interval) -> Element:
    status = "active" if span.start <= clock.now() else "far"
    return ei.eventDescriptor(
        ei.eventID(str(setpoint.pk)),
        ei.modificationNumber(str(setpoint.modification)),
        ei.eiMarketContext(emix.marketContext(MARKET_CONTEXT)),
        ei.createdDateTime(iso(setpoint.issued_at)),
        ei.eventStatus("cancelled" if setpoint.cancelled_at else status),
    )


def _active_period(setpoint: Setpoint, span: Interval) -> Element:
    notice = max(span.start - setpoint.issued_at, timedelta(0))
    properties = xcal.properties(
        dtstart(span.start),
        xcal.duration(duration(span.duration)),
        ei("x-eiNotification", duration(notice)),
    )
    if setpoint.rebound_not_before > span.end:
        properties.append(ei("x-eiRecovery", duration(setpoint.rebound_not_before - span.end)))
    return ei.eiActivePeriod(properties, xcal.components())


def _signals(setpoint: Setpoint, steps: Sequence[SignalStep]) -> list[Element]:
    kilowatts = power.powerReal(
        power.itemDescription("RealPower"),
        power.itemUnits("W"),
        scale.siScaleCode("k"),
        # The schema demands these, and they have no bearing on real power.
        power.powerAttributes(power.hertz("50"), power.voltage("230"), power.ac("true")),
    )
    per_kwh = oadr.currencyPerKWh(
        oadr.itemDescription("currencyPerKWh"),
        oadr.itemUnits(setpoint.site.portfolio.currency),
        scale.siScaleCode("none"),
    )
    dispatch = "setpoint" if setpoint.level else "delta"
    return [
        _signal("LOAD_DISPATCH", dispatch, [(s.interval, s.power_kw) for s in steps], kilowatts),
        _signal("SIMPLE", "level", [(s.interval, s.level) for s in steps]),
        _signal(
            "ELECTRICITY_PRICE",
            "priceRelative",
            [(s.interval, s.incentive_per_kwh) for s in steps],
            per_kwh,
        ),
    ]


def _signal(
    name: str, kind: str, values: Sequence[tuple[Interval, float]], *unit: Element
) -> Element:
    intervals = (
        ei.interval(
            xcal.duration(duration(interval.duration)),
            xcal.uid(xcal.text(str(number))),
            ei.signalPayload(_payload(value)),
        )
        for number, (interval, value) in enumerate(values)
    )
    now = clock.now()
    current = next((value for interval, value in values if now in interval), None)
    # Outside its event, only a level has a value: normal.
    current = 0 if current is None and kind == "level" else current
    return ei.eiEventSignal(
        strm.intervals(*intervals),
        ei.signalName(name),
        ei.signalType(kind),
        ei.signalID(name),
        *unit,
        *([] if current is None else [ei.currentValue(_payload(current))]),
    )


def _payload(value: float) -> Element:
    return ei.payloadFloat(ei.value(repr(float(value))))

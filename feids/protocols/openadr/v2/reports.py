"""EiReport: of all that a VEN offers, ask for the site's meter, and store what it then sends."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta

from lxml import etree

from feids.directory.callers import Caller
from feids.protocols.openadr.telemetry import Sample, meter_among, store_samples
from feids.protocols.openadr.v2.models import Meter, Ven
from feids.protocols.openadr.v2.registers import Total, follow
from feids.protocols.openadr.v2.registration import sender
from feids.protocols.openadr.v2.wire import (
    Code,
    Element,
    ProtocolError,
    SentElement,
    duration,
    ei,
    oadr,
    ok,
    xcal,
)
from feids.readings.raw import LONGEST_MINUTES
from feids.readings.suspects import doubt_register
from timeseries.intervals import MINUTE, Interval
from timeseries.quality import Quality

Kind = Meter.Kind
# By the unit's element and the reportType.
KINDS = {
    ("energyReal", "usage"): Kind.ENERGY,
    ("energyReal", "reading"): Kind.REGISTER,
    **{("powerReal", name): Kind.POWER for name in ("reading", "usage", "demand", "avgDemand")},
}
NOT_MEASURED = ("Projected", "Peak", "Contract")
TO_KILO = {"m": 1e-6, "none": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6}
# By how an oadrDataQuality starts. The first that fits counts.
QUALITIES = {
    "No ": Quality.MISSING,
    "Quality Bad": Quality.MISSING,
    "Quality Uncertain": Quality.SUSPECT,
    "Quality Limit - Field/Not": Quality.MEASURED,
    "Quality Limit": Quality.SUSPECT,
    "Quality Good - Local Override": Quality.ESTIMATED,
}
LONGEST = LONGEST_MINUTES * MINUTE
REPORTS_REMEMBERED = 100

Value = tuple[datetime, timedelta, float, Quality]


def register_reports(caller: Caller, message: SentElement) -> Element:
    ven = sender(caller, message)
    offered = defaultdict[str, list[Meter]](list)
    for resource, meter in _offered_meters(ven, message):
        offered[resource].append(meter)
    name = meter_among(ven.site, offered)
    meters = [] if name is None else offered[name]
    chosen = min(meters, key=lambda meter: Kind.values.index(meter.kind), default=None)
    known = Meter.objects.filter(ven=ven).first()
    if known and chosen and _terms(known) == _terms(chosen):
        known.is_estimated, chosen = chosen.is_estimated, known
        known.save(update_fields=["is_estimated"])
    else:
        Meter.objects.filter(ven=ven).delete()
        if chosen:
            chosen.save()
    requests = [_request_for(chosen)] if chosen else []
    return oadr.oadrRegisteredReport(ok(message), *requests, ei.venID(ven.ven_id))


def update_report(caller: Caller, message: SentElement) -> Element:
    ven, reports = sender(caller, message), message.all("oadr:oadrReport")
    meter = Meter.objects.filter(ven=ven).first()
    if not meter or any(each.text("ei:reportRequestID") != meter.request_id for each in reports):
        raise ProtocolError(Code.INVALID_ID, "This report was not requested. Register it again.")
    digest = int.from_bytes(hashlib.sha256(etree.tostring(message.element)).digest()[:7])
    if digest in meter.latest_reports:
        raise ProtocolError(Code.OUT_OF_SEQUENCE, "This report has been stored already.")
    values = [value for report in reports for value in _values(report, meter)]
    if meter.kind in (Kind.REGISTER, Kind.NET_REGISTER):
        steps = follow(meter, [Total(at + length, kwh, q) for at, length, kwh, q in values])
        for interval in steps.disproved:
            doubt_register(ven.site_id, interval)
        store_samples({ven.site_id: steps.samples}, caller, from_register=True)
    else:
        store_samples({ven.site_id: list(_samples(meter, values))}, caller)
    meter.latest_reports = [*meter.latest_reports, digest][-REPORTS_REMEMBERED:]
    meter.save()
    return oadr.oadrUpdatedReport(ok(message), ei.venID(ven.ven_id))


def _offered_meters(ven: Ven, message: SentElement) -> Iterator[tuple[str, Meter]]:
    for report in message.all("oadr:oadrReport"):
        if not report.optional("ei:reportName").endswith("TELEMETRY_USAGE"):
            continue
        for point in report.all("oadr:oadrReportDescription"):
            unit = next(iter(point.all("power:*")), point)
            kind = KINDS.get((unit.name, point.text("ei:reportType")))
            factor = TO_KILO.get(unit.optional("scale:siScaleCode"))
            reading_type = point.text("ei:readingType")
            slowest = point.duration("oadr:oadrSamplingRate/oadr:oadrMaxPeriod") or MINUTE
            fastest = point.duration("oadr:oadrSamplingRate/oadr:oadrMinPeriod")
            period = max(fastest, min(slowest, MINUTE))
            if kind and factor and reading_type not in NOT_MEASURED and period <= LONGEST:
                is_net = (kind, reading_type) == (Kind.REGISTER, "Net")
                meter = Meter(ven=ven, kind=Kind.NET_REGISTER if is_net else kind, factor=factor)
                meter.specifier_id = report.text("ei:reportSpecifierID")
                meter.point_id, meter.period = point.text("ei:rID"), period
                meter.is_estimated = reading_type == "Estimated"
                yield point.optional(".//ei:resourceID") or meter.point_id, meter


def _terms(meter: Meter) -> tuple[object, ...]:
    return meter.specifier_id, meter.point_id, meter.kind, meter.factor, meter.period


def _request_for(meter: Meter) -> Element:
    specifier = ei.reportSpecifier(
        ei.reportSpecifierID(meter.specifier_id),
        xcal.granularity(duration(meter.period)),
        ei.reportBackDuration(duration(max(meter.period, MINUTE))),
        ei.specifierPayload(ei.rID(meter.point_id), ei.readingType("x-notApplicable")),
    )
    return oadr.oadrReportRequest(ei.reportRequestID(meter.request_id), specifier)


def _values(report: SentElement, meter: Meter) -> Iterator[Value]:
    """An interval without a start follows the one before it, and the first the report's start."""
    start = report.moment() if report.has("xcal:dtstart") else None
    at_best = Quality.ESTIMATED if meter.is_estimated else Quality.MEASURED
    for interval in report.all("strm:intervals/ei:interval"):
        if interval.has("xcal:dtstart") or start is None:
            start = interval.moment()
        length = min(interval.duration(), 2 * LONGEST)
        for payload in interval.all("oadr:oadrReportPayload"):
            quality = max(_quality(payload.optional("oadr:oadrDataQuality")), at_best)
            if payload.text("ei:rID") == meter.point_id and quality != Quality.MISSING:
                yield (
                    start,
                    length,
                    payload.number("ei:payloadFloat/ei:value") * meter.factor,
                    quality,
                )
        start += length


def _samples(meter: Meter, values: list[Value]) -> Iterator[Sample]:
    """A value without a duration closes the sampling period that ends at its time."""
    for at, length, amount, quality in values:
        interval = Interval(at, at + length) if length else Interval(at - meter.period, at)
        yield Sample.of(interval, amount, quality, is_energy=meter.kind == Kind.ENERGY)


def _quality(word: str) -> Quality:
    return next((q for start, q in QUALITIES.items() if word.startswith(start)), Quality.MEASURED)

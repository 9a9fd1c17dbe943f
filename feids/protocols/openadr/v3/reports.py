"""What a VEN's report brings about: readings, and opting in or out."""

import hashlib
import json
from contextlib import suppress
from itertools import islice

from django.http import Http404

from feids.models import Setpoint, Site
from feids.models.asset_meter import meter_id_of
from feids.protocols.openadr.telemetry import MAX_SAMPLES, Sample, meter_among, store_samples
from feids.protocols.openadr.v3 import dispatch, wire
from feids.protocols.openadr.v3.clients import Client, keys
from feids.protocols.openadr.v3.finding import look_up, setpoints_of
from feids.protocols.openadr.v3.models import Document, Json, ObjectKind
from feids.protocols.openadr.v3.periods import (
    ENERGY_UNITS,
    POWER_UNITS,
    descriptor_of,
    numbers_of,
    spans_of,
    to_kilo,
)
from feids.setpoints.distribution import answer_setpoint
from timeseries import clock
from timeseries.errors import ConflictError, InputError
from timeseries.intervals import Interval
from timeseries.quality import Quality

# In order of preference.
METERED = {"USAGE": ENERGY_UNITS, "DEMAND": POWER_UNITS}
NOT_MEASURED = ("FORECAST", "PEAK")
QUALITIES = {
    "OK": Quality.MEASURED,
    "ESTIMATED": Quality.ESTIMATED,
    "BAD": Quality.SUSPECT,
    "MISSING": Quality.MISSING,
}
OPTS = {"OPT_IN": Setpoint.Opt.IN, "OPT_OUT": Setpoint.Opt.OUT}
OPTED_OUT_STATES = ("IDLE_OPTED_OUT", "RUNNING_OPTED_OUT")


def take_report(client: Client, document: Document, report: wire.Report) -> None:
    assert client.site, "Only a VEN has the scope."
    # A cancelled event is gone from the lists, yet what was delivered before is still paid for.
    setpoint = setpoints_of(client).filter(pk__in=keys(report.eventID)).first()
    try:
        event = (
            dispatch.dispatch_event(setpoint)
            if setpoint
            else look_up(client, ObjectKind.EVENT, report.eventID)
        )
    except Http404:
        raise InputError("You have no event with this id.", field="eventID") from None
    content = json.dumps([client.site.pk, document.body], sort_keys=True)
    document.name = hashlib.sha256(content.encode()).hexdigest()
    document.program_id, document.ends_at = event["programID"], clock.now()
    store_samples(_samples(client.site, report, event), client.caller)
    # Last, because it writes to the ledger, whose lock comes after all others.
    if setpoint:
        _answer(setpoint, report)


def _answer(setpoint: Setpoint, report: wire.Report) -> None:
    for word in dict.fromkeys(word for each in report.resources for word in _words("OPT", each)):
        if word not in OPTS:
            raise InputError("An OPT payload holds OPT_IN or OPT_OUT.", field="resources")
        answer_setpoint(setpoint.pk, OPTS[word])
    # Unlike an answer, a state may come with the last readings, when the event is over.
    if _all_opted_out(report):
        with suppress(ConflictError):
            answer_setpoint(setpoint.pk, Setpoint.Opt.OUT)


def _all_opted_out(report: wire.Report) -> bool:
    """One device that stays out does not take the whole site with it."""
    latest = [words[-1] for each in report.resources if (words := _words("OPERATING_STATE", each))]
    return bool(latest) and all(state in OPTED_OUT_STATES for state in latest)


def _words(payload_type: str, resource: wire.ReportedResource) -> list[str]:
    payloads = (payload for slot in resource.intervals for payload in slot.payloads)
    return [str(word) for each in payloads if each.type == payload_type for word in each.values]


def _samples(site: Site, report: wire.Report, event: Json) -> dict[int, list[Sample]]:
    """By meter id. A resource that is named as one of the site's assets is that asset's meter."""
    assets = {asset.reference: meter_id_of(site.pk, asset.pk) for asset in site.assets.all()}
    found: dict[int, list[Sample]] = {}
    for payload_type, units in METERED.items():
        descriptor = descriptor_of(payload_type, report.payloadDescriptors)
        resources = [each for each in report.resources if _words(payload_type, each)]
        if descriptor.readingType in NOT_MEASURED or not resources:
            continue
        names = {each.resourceName for each in resources}
        meter = meter_among(site, names)
        if meter is None and site.pk not in found and not names <= assets.keys():
            raise InputError("Call the grid connection's resource 'meter'.", field="resources")
        meter_ids = assets | ({} if meter is None else {meter: site.pk})
        wanted = {name for name in names & meter_ids.keys() if meter_ids[name] not in found}
        if not wanted:
            continue
        factor, is_energy = to_kilo(descriptor, units), units is ENERGY_UNITS
        at_best = Quality.ESTIMATED if descriptor.readingType == "ESTIMATED" else Quality.MEASURED
        samples = (
            (each.resourceName, Sample.of(interval, value * factor, quality, is_energy=is_energy))
            for each in resources
            if each.resourceName in wanted
            for slot, span in zip(each.intervals, _spans(each, event), strict=True)
            if (quality := max(_quality(slot), at_best)) != Quality.MISSING
            for interval, value in numbers_of(payload_type, [slot], [span])
        )
        found |= {meter_ids[name]: [] for name in wanted}
        for name, sample in islice(samples, MAX_SAMPLES + 1):
            found[meter_ids[name]].append(sample)
    return found


def _quality(slot: wire.Slot) -> Quality:
    """The specification allows private words. One that is not known cannot vouch for a value."""
    words = (word for each in slot.payloads if each.type == "DATA_QUALITY" for word in each.values)
    found = (QUALITIES.get(str(word).upper(), Quality.SUSPECT) for word in words)
    return max(found, default=Quality.MEASURED)


def _spans(resource: wire.ReportedResource, event: Json) -> list[Interval]:
    """A report with no times of its own is about the event's intervals, by their ids."""
    if resource.intervalPeriod or any(slot.intervalPeriod for slot in resource.intervals):
        return spans_of(resource.intervalPeriod, resource.intervals, clock.now())
    asked = wire.read(wire.Event, event)
    slots = asked.intervals or []
    spans = spans_of(asked.intervalPeriod, slots, clock.now())
    by_id = {slot.id: span for slot, span in zip(slots, spans, strict=True)}
    if not all(slot.id in by_id for slot in resource.intervals):
        raise InputError("Give an intervalPeriod, or the event's interval ids.", field="intervals")
    return [by_id[slot.id] for slot in resource.intervals]

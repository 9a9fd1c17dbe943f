"""Green Button XML: an Atom feed of NAESB ESPI resources that refer to each other by links."""

import math
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from timeseries.errors import InputError
from timeseries.quality import Quality
from timeseries.readers.channels import UNITS, Channel, Direction
from timeseries.readers.options import Findings
from timeseries.readers.records import RecordSource, new_records
from timeseries.readers.safe_xml import elements, number_of, text_of
from timeseries.tables.source import File
from timeseries.tables.stamps import DAY

_UNITS = {"72": UNITS["wh"], "38": UNITS["w"]}
_FLOWS = {"1": Direction.IMPORT, "19": Direction.EXPORT, "4": Direction.NET, "0": Direction.NET}
_ELECTRICITY = ("", "0", "1", "2")
_REGISTER_BEHAVIOURS = ("1", "3", "9")
# Edited, by a reference day, interpolated, projected, mixed and weather-normalised; questionable.
_QUALITIES = dict.fromkeys(("7", "8", "9", "12", "13", "15"), Quality.ESTIMATED) | {
    "10": Quality.SUSPECT
}
_BATCH_RECORDS = 50_000


class _ReadingType(NamedTuple):
    channel: Channel | None
    scale: float
    length: float
    quality: Quality = Quality.MEASURED


class GreenButton(RecordSource):
    format = "Green Button"

    def __init__(self, file: File, findings: Findings) -> None:
        super().__init__()
        self._file, self._findings = file, findings
        self._types: dict[str, _ReadingType] = {}
        # From each address of a MeterReading or its blocks to all of that reading's links.
        self._related: dict[str, list[str]] = {}
        # Entries come in any order, so the descriptions are read in a pass of their own.
        for entry in elements(file, "entry"):
            self._describe(entry)
        if not self._types:
            raise InputError("The XML is not Green Button data: it has no ReadingType entry.")

    def _describe(self, entry: Element) -> None:
        own = _links(entry, "self")
        if (reading_type := entry.find("content/ReadingType")) is not None:
            self._types[own[0] if own else ""] = _read_type(reading_type)
        elif entry.find("content/MeterReading") is not None:
            related = _links(entry, "related")
            self._related |= dict.fromkeys([*own, *related], related)
        elif text_of(entry, "content/LocalTimeParameters/tzOffset") == "0":
            self._findings.warn(
                "Times were read as UTC, as the format defines. The file gives no offset for "
                "its own zone, so check that they are not local times."
            )

    def records(self) -> Iterator[np.ndarray]:
        batch: list[np.ndarray] = []
        size = 0
        for entry in elements(self._file, "entry"):
            if readings := entry.findall("content/IntervalBlock/IntervalReading"):
                batch.append(self._read_block(entry, readings))
                size += len(readings)
            if size >= _BATCH_RECORDS:
                yield np.concatenate(batch)
                batch, size = [], 0
        if batch:
            yield np.concatenate(batch)

    def _read_block(self, entry: Element, readings: list[Element]) -> np.ndarray:
        addresses = [*_links(entry, "up"), *_links(entry, "self")]
        channel, scale, length, usual = self._type_at(addresses)
        if channel is None:
            self._findings.warn("Readings other than active power or energy were left out.")
            return new_records(0)
        starts = [number_of(reading, "timePeriod/start") for reading in readings]
        lengths = [number_of(reading, "timePeriod/duration", length) for reading in readings]
        records = new_records(len(readings))
        # Clipped only to fit the fields: the timeline refuses what is out of range.
        records["wall"] = np.clip(starts, -1, 2**40)
        records["length"] = np.clip(lengths, 0, 1000 * DAY)
        records["value"] = [number_of(reading, "value", math.nan) * scale for reading in readings]
        records["quality"] = [_quality(reading, usual) for reading in readings]
        usage_point = (addresses or [""])[0].partition("UsagePoint/")[2].partition("/")[0]
        records["meter"] = self.meters.code(usage_point)
        records["channel"] = self.channels.code(channel)
        return records

    def _type_at(self, addresses: list[str]) -> _ReadingType:
        for address in addresses:
            for key in (address, address.partition("/IntervalBlock")[0]):
                for link in self._related.get(key, []):
                    if link in self._types:
                        return self._types[link]
        if len(set(self._types.values())) > 1:
            raise InputError("An IntervalBlock is linked to none of the file's ReadingTypes.")
        return next(iter(self._types.values()))


def _links(entry: Element, relation: str) -> list[str]:
    links = entry.findall("link")
    return [
        link.get("href", "").strip().rstrip("/") for link in links if link.get("rel") == relation
    ]


def _read_type(element: Element) -> _ReadingType:
    unit = _UNITS.get(text_of(element, "uom"))
    direction = _FLOWS.get(text_of(element, "flowDirection") or "0")
    length = number_of(element, "intervalLength", 0)
    exponent = number_of(element, "powerOfTenMultiplier", 0)
    if abs(exponent) > 12:
        raise InputError(f"The powerOfTenMultiplier {exponent:g} lies outside -12 to 12.")
    if unit is None or direction is None or text_of(element, "commodity") not in _ELECTRICITY:
        return _ReadingType(None, 1, length)
    channel = Channel(
        direction,
        unit,
        # A feed may hold the same flow several times: energy outranks power, and fine coarse.
        rank=(4 * unit.is_energy + 2 * bool(direction)) * DAY + DAY - int(min(max(length, 0), DAY)),
        named_as_register=text_of(element, "accumulationBehaviour") in _REGISTER_BEHAVIOURS,
    )
    quality = _QUALITIES.get(text_of(element, "defaultQuality"), Quality.MEASURED)
    return _ReadingType(channel, 10**exponent, length, quality)


def _quality(reading: Element, default: Quality) -> Quality:
    codes = (text_of(each, "quality") for each in reading.findall("ReadingQuality"))
    return max((_QUALITIES.get(code, Quality.MEASURED) for code in codes), default=default)

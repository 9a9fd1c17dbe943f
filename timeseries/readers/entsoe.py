"""Price documents (type A44) of the ENTSO-E Transparency Platform."""

import re
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from timeseries.errors import InputError, quote
from timeseries.readers.columns import TimeTable, utc_index
from timeseries.readers.options import ReadOptions
from timeseries.readers.safe_xml import elements, number_of, text_of
from timeseries.tables import limits
from timeseries.tables.source import File
from timeseries.tables.stamps import parse_stamp

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
# In this curve type a price holds until the next point, so repeated prices are left out.
_VARIABLE_BLOCKS = "A03"
_SECONDS = {"M": 60, "H": 3600}


class _Period(NamedTuple):
    auction: float
    length: int
    start: int
    prices: np.ndarray


def read_entsoe(file: File, options: ReadOptions) -> tuple[TimeTable, str]:
    """The prices, and the text of their unit."""
    periods: list[_Period] = []
    markets, reason, room = set(), "", limits.MAX_TABLE_ROWS
    for element in elements(file, "TimeSeries", "Reason"):
        if element.tag == "Reason":
            reason = f" It says {quote(text_of(element, 'text'))}."
        elif element.find("Period/Point/price.amount") is not None:
            currency, per = (
                text_of(element, f"{n}_Unit.name") for n in ("currency", "price_Measure")
            )
            markets.add((text_of(element, "in_Domain.mRID"), f"{currency}/{per}"))
            for period in element.findall("Period"):
                periods.append(_read_period(period, element, room))
                room -= len(periods[-1].prices)
    if not periods:
        raise InputError(f"The XML holds no ENTSO-E prices.{reason}")
    if len(markets) > 1:
        raise InputError("The XML mixes bidding zones or currencies. Download one at a time.")
    if options.interval_minutes:
        periods = [period for period in periods if period.length == 60 * options.interval_minutes]
        if not periods:
            raise InputError("The XML has no prices at that interval.", field="interval_minutes")
    return _combine(periods), markets.pop()[1]


def _read_period(period: Element, series: Element, room: int) -> _Period:
    start, end = (_instant(text_of(period, f"timeInterval/{name}")) for name in ("start", "end"))
    resolution = text_of(period, "resolution")
    if not (match := re.fullmatch(r"PT([1-9]\d{0,2})([MH])", resolution)):
        raise InputError(f"The resolution {quote(resolution)} is not minutes or hours.")
    length = int(match[1]) * _SECONDS[match[2]]
    if not 0 < (count := (end - start) // length) <= room:
        raise InputError(f"The XML's periods must hold 1 to {limits.MAX_TABLE_ROWS:,} prices.")
    prices = np.full(count, np.nan)
    for point in period.findall("Point"):
        if not 1 <= (position := number_of(point, "position")) <= count:
            raise InputError(f"Position {position:g} lies outside its period of {count} prices.")
        prices[int(position) - 1] = number_of(point, "price.amount")
    if text_of(series, "curveType") == _VARIABLE_BLOCKS:
        prices = pd.Series(prices).ffill().to_numpy()
    return _Period(number_of(series, _SEQUENCE, 1), length, start, prices)


def _instant(text: str) -> int:
    stamp = parse_stamp(text, None)
    if stamp is None or stamp.offset is None or not "1970" <= text < "2200":
        raise InputError(f"{quote(text)} is not a UTC time like 2024-01-31T23:00Z.")
    return stamp.wall - stamp.offset


def _combine(periods: list[_Period]) -> TimeTable:
    """Where periods overlap, the first auction wins, and within it the finest resolution."""
    covered: list[tuple[int, int]] = []
    parts, warnings = [], set()
    for _, length, start, prices in sorted(periods, key=lambda period: period[:3]):
        starts = start + length * np.arange(len(prices))
        end, free = int(starts[-1]) + length, np.ones(len(prices), dtype=bool)
        for taken_start, taken_end in covered:
            if taken_start < end and start < taken_end:
                free &= (starts + length <= taken_start) | (starts >= taken_end)
        covered.append((start, end))
        parts.append(pd.DataFrame({"price": prices, "end": starts + length}, starts)[free])
        if not free.all():
            warnings.add(
                f"Prices per {length // 60} minutes overlap others and were left out. "
                "State that interval to read them instead."
            )
    rows = pd.concat(parts).sort_index()
    frame = rows[["price"]].set_axis(utc_index(rows.index.to_numpy()))
    return TimeTable(frame, utc_index(rows["end"].to_numpy(), "end"), sorted(warnings))

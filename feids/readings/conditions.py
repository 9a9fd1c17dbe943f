"""A portfolio's market prices and weather. A later value replaces an earlier one for its time."""

from collections.abc import Mapping, Sequence
from datetime import timedelta

import numpy as np
from django.db import transaction
from numpy.typing import NDArray

from blockchain.locks import lock_until_commit
from feids.models import Condition
from feids.readings import spans, wire
from feids.readings.store import EARLIEST, Counts
from timeseries.errors import InputError
from timeseries.forecasting.weather import RANGES as WEATHER_RANGES
from timeseries.forecasting.weather import Weather
from timeseries.intervals import MINUTE, QUARTER_HOUR, Interval, ceil_time, floor_time

PRICE = Condition.Quantity.PRICE.value
RANGES = {PRICE: (-10_000, 10_000), **WEATHER_RANGES}
LONGEST_MINUTES = 25 * 60
_ROW = np.dtype([*spans.SPAN, ("value", "f8")])
_ROWS_AT_ONCE = 5000
_ONE_SERIES = "feids_condition WHERE portfolio_id = %(portfolio)s AND quantity = %(quantity)s"
_SELECT = f"""
    SELECT start, minutes, value FROM {_ONE_SERIES}
    AND start > %(since)s - interval '{LONGEST_MINUTES} minutes' AND start < %(until)s
"""
_DELETE = f"""
    DELETE FROM {_ONE_SERIES}
    AND start IN (SELECT to_timestamp(60 * unnest(%(starts)s::bigint[])))
"""


def prices(portfolio_id: int, intervals: Sequence[Interval]) -> NDArray[np.float64]:
    """The mean price per kWh in each interval, in the portfolio's currency; NaN where unknown."""
    return means(portfolio_id, PRICE, intervals)


def weather(portfolio_id: int, span: Interval, step: timedelta = QUARTER_HOUR) -> Weather:
    """For the steps that `span` touches; NaN where unknown."""
    start = floor_time(span.start, step)
    intervals = Interval(start, ceil_time(span.end, step)).split(step)
    series = {
        name: means(portfolio_id, name, intervals).clip(*limits)
        for name, limits in WEATHER_RANGES.items()
    }
    return Weather(start, step // MINUTE, **series)


def means(portfolio_id: int, quantity: str, intervals: Sequence[Interval]) -> NDArray[np.float64]:
    if not intervals:
        return np.empty(0)
    starts, ends = spans.edges(intervals)
    span = Interval(spans.moment(starts.min()), spans.moment(ends.max()))
    rows, owners = _stored(portfolio_id, quantity, span), np.zeros(len(starts), np.int64)
    return spans.mean(*spans.integrals(rows, "value", owners, starts, ends))


@transaction.atomic
def store_conditions(
    portfolio_id: int, start: np.ndarray, minutes: np.ndarray, values: Mapping[str, np.ndarray]
) -> Counts:
    """`start` is in Unix seconds, and `values` is keyed as `RANGES` is. NaN changes nothing."""
    check_conditions(start, minutes, values)
    lock_until_commit(f"conditions:{portfolio_id}")
    counts = Counts()
    for quantity, series in values.items():
        rows = np.zeros(len(start), _ROW)
        rows["start"], rows["minutes"], rows["value"] = (start + 30) // 60, minutes, series
        rows = rows[~np.isnan(series)]
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            counts += _merge(portfolio_id, quantity, rows[first : first + _ROWS_AT_ONCE])
    return counts


def check_conditions(
    start: np.ndarray, minutes: np.ndarray, values: Mapping[str, np.ndarray]
) -> None:
    if ((minutes < 1) | (minutes > LONGEST_MINUTES)).any():
        raise InputError("An interval lasts from a minute to a day.", field="minutes")
    if (start < EARLIEST.timestamp()).any():
        raise InputError(f"Times must be from {EARLIEST.year} or later.", field="start")
    for quantity, series in values.items():
        low, high = RANGES[quantity]
        if ((series < low) | (series > high)).any():
            raise InputError(f"{quantity} must lie from {low:,} to {high:,}.", field=quantity)


def _merge(portfolio_id: int, quantity: str, incoming: np.ndarray) -> Counts:
    stored = _stored(portfolio_id, quantity, spans.extent(incoming))
    repeats, at = spans.positions(incoming["start"], stored["start"])
    repeats[repeats] = incoming[repeats] == stored[at]
    new = incoming[~repeats]
    meeting, met, _ = spans.overlaps(
        stored, new["owner"], new["start"], new["start"] + new["minutes"]
    )
    old = stored[np.unique(met)]
    rows, _ = spans.last_wins(np.concatenate([old, new]))
    series = {"portfolio": portfolio_id, "quantity": quantity}
    wire.execute(_DELETE, series | {"starts": wire.array(old["start"])})
    columns = {
        "portfolio_id": np.int64(portfolio_id),
        "quantity": np.bytes_(quantity.encode()),
        "start": wire.to_timestamp(60 * rows["start"]),
        "minutes": rows["minutes"].astype(np.int16),
        "value": rows["value"],
    }
    wire.copy("feids_condition", len(rows), columns)
    corrected = len(np.unique(meeting))
    return Counts(len(new) - corrected, corrected, len(incoming) - len(new))


def _stored(portfolio_id: int, quantity: str, span: Interval) -> np.ndarray:
    found = wire.fetch(
        _SELECT,
        {"portfolio": portfolio_id, "quantity": quantity, "since": span.start, "until": span.end},
        {"start": ">i8", "minutes": ">i2", "value": ">f8"},
    )
    rows = np.zeros(len(found), _ROW)
    rows["start"] = wire.to_seconds(found["start"]) // 60
    rows["minutes"], rows["value"] = found["minutes"], found["value"]
    return rows[np.argsort(rows["start"])]

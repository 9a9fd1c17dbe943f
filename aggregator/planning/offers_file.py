"""Offers from a user's table: one row per site, with volumes in kWh over the whole event."""

from typing import Any

import numpy as np

from aggregator.planning.causes import group_numbers
from aggregator.planning.offers import NO_BUS, Offer, Offers
from grid.documents import Floats
from timeseries.tables import CellError, Source, Table, read_table

MAX_OFFERS = 200_000
INDICES = ("reliability", "absolute_fairness", "capacity_fairness")
DEVICE_KINDS = ("load", "pv", "wind", "battery")


def read_offers(
    source: Source,
    hours: float,
    *,
    with_buses: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Offers:
    """For an event of one interval. Only `site`, `price` and `max_kwh` must be given."""
    required = ["site", "price", "max_kwh", *(["bus"] if with_buses else [])]
    optional = [
        "penalty",
        "min_kwh",
        "avg_kwh",
        *INDICES,
        "vendor",
        "dvn",
        "device_kind",
        "live_meter",
    ]
    table = read_table(
        source,
        required=required,
        optional=optional,
        encoding=encoding,
        decimal=decimal,
        max_rows=MAX_OFFERS,
    )
    sites = table.identifiers("site", required=True, unique=True)
    max_kwh, min_kwh = _column(table, "max_kwh"), _column(table, "min_kwh", 0.0)
    _refuse(table, "min_kwh", min_kwh > max_kwh, "It is above max_kwh.")
    bus = table.numbers("bus") if with_buses else np.full(len(table), np.nan)
    given = ~np.isnan(bus)
    wrong = given & ((bus % 1 != 0) | (bus < 0) | (bus >= 2**53))
    _refuse(table, "bus", wrong, "A bus is a whole number, from 0.")
    indices: dict[str, Any] = {name: _column(table, name, getattr(Offer, name)) for name in INDICES}
    device = _device_kinds(table)
    is_live = [answer is not False for answer in table.booleans("live_meter")]
    zeros, ones = np.zeros(len(table), dtype=np.int64), np.ones(len(table), dtype=np.int64)
    return Offers(
        site=tuple(map(str, sites)),
        price=_column(table, "price"),
        max_kw=max_kwh[:, None] / hours,
        min_kw=min_kwh[:, None] / hours,
        penalty=_column(table, "penalty", 0.0),
        bus=np.where(given, bus, NO_BUS).astype(np.int64),
        requests=zeros,
        average_kw=_column(table, "avg_kwh", max_kwh) / hours,
        longest_run=ones,
        rebound_share=zeros.astype(float),
        rebound_intervals=ones,
        pinned=zeros.astype(bool),
        excluded=zeros.astype(bool),
        reaction_minutes=np.where(is_live, 0.0, np.nan),
        dvn=group_numbers(table.text("dvn")),
        vendor=group_numbers(table.text("vendor")),
        generator_share=np.where(device == "", np.nan, np.isin(device, ["pv", "wind"])),
        battery_share=1.0 * (device == "battery"),
        **indices,
    )


def _device_kinds(table: Table) -> np.ndarray:
    kinds = np.char.lower(np.array(table.text("device_kind"), dtype=str))
    problem = f"Give one of {', '.join(DEVICE_KINDS)}, or nothing."
    _refuse(table, "device_kind", ~np.isin(kinds, ["", *DEVICE_KINDS]), problem)
    return kinds


def _column(table: Table, name: str, default: float | Floats | None = None) -> Floats:
    values = table.numbers(name, required=default is None)
    _refuse(table, name, values < 0, "It cannot be negative; volumes have no sign.")
    if name in INDICES:
        _refuse(table, name, (values == 0) | (values > 1), "It must be above 0 and at most 1.")
    return values if default is None else np.where(np.isnan(values), default, values)


def _refuse(table: Table, column: str, wrong: np.ndarray, problem: str) -> None:
    if wrong.any():
        raise CellError(table.lines[int(wrong.argmax())], column, problem)

"""Weather observations or forecasts, converted to one set of units."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from timeseries.errors import InputError, quote
from timeseries.readers import vocabulary
from timeseries.readers.columns import TimeTable, read_chosen
from timeseries.readers.options import ReadOptions
from timeseries.readers.outline import Outline
from timeseries.tables.cells import fold
from timeseries.tables.source import Source, open_file


class _Unit(NamedTuple):
    spellings: str
    factor: float = 1
    zero: float = 0
    # An amount per interval, which must be divided by its seconds.
    is_sum: bool = False


class _Quantity(NamedTuple):
    column: str
    lowest: float
    highest: float
    units: Mapping[str, _Unit]


_PER_M2 = r" ?(/| |per) ?m[\^-]?2"
_QUANTITIES = {
    "temperature": _Quantity(
        "temperature_c",
        -90,
        60,
        {
            "C": _Unit("(deg ?)?c|celsius"),
            "F": _Unit("(deg ?)?f|fahrenheit", 5 / 9, zero=32),
            "K": _Unit("k|kelvin", zero=273.15),
        },
    ),
    "cloud_cover": _Quantity(
        "cloud_cover",
        0,
        # Observers write 9 oktas for a sky that cannot be seen.
        9 / 8,
        {
            "fraction": _Unit("fraction|0-1"),
            "%": _Unit("%|percent|pct", 0.01),
            "okta": _Unit("o[ck]tas?|achtel", 1 / 8),
        },
    ),
    "irradiance": _Quantity(
        "irradiance_w_m2",
        -50,
        1600,
        {
            "W/m2": _Unit(f"w{_PER_M2}|wm2"),
            "kW/m2": _Unit(f"kw{_PER_M2}", 1e3),
            "Wh/m2": _Unit(f"wh{_PER_M2}", 3600, is_sum=True),
            "kWh/m2": _Unit(f"kwh{_PER_M2}", 3.6e6, is_sum=True),
            "J/m2": _Unit(f"j{_PER_M2}", is_sum=True),
            "J/cm2": _Unit("j[/ ]cm2", 1e4, is_sum=True),
            # For sums over an hour that are given more often than hourly.
            "J/m2/h": _Unit(f"j{_PER_M2}/h", 1 / 3600),
        },
    ),
    "wind": _Quantity(
        "wind_m_s",
        0,
        120,
        {
            "m/s": _Unit("m[/ ]?s|mps"),
            "km/h": _Unit("km[/ ]?h|kph", 1 / 3.6),
            "mph": _Unit("mph", 0.44704),
            "kn": _Unit("kn|kts?|knots", 1852 / 3600),
        },
    ),
}


def read_weather(
    source: Source,
    options: ReadOptions | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> TimeTable:
    """Those of `temperature_c`, `cloud_cover` (0 to 1), `irradiance_w_m2` and `wind_m_s` found.

    `columns` and `units` state what the titles do not, by the keys temperature, cloud_cover,
    irradiance and wind. Given `columns`, no others are read.
    """
    columns, units = columns or {}, units or {}
    if unknown := (columns.keys() | units.keys()) - _QUANTITIES.keys():
        raise InputError(f"{quote(min(unknown))} is none of {', '.join(_QUANTITIES)}.")
    titles: dict[str, str] = {}

    def choose(outline: Outline, numeric: list[int]) -> dict[str, int]:
        stated = {name: outline.find(title, "columns") for name, title in columns.items()}
        chosen = stated or _recognise(outline, numeric)
        titles.update({name: outline.name(column) for name, column in chosen.items()})
        return chosen

    with open_file(source) as file:
        table = read_chosen(file, choose, options or ReadOptions())
    seconds = (table.end - table.frame.index).total_seconds().to_numpy()
    frame, warnings = pd.DataFrame(index=table.frame.index), list(table.warnings)
    for name, values in table.frame.items():
        quantity = _QUANTITIES[name]
        unit = _find_unit(name, units.get(name), titles[name], values)
        converted = (values - unit.zero) * unit.factor / (seconds if unit.is_sum else 1)
        impossible = (converted < quantity.lowest) | (converted > quantity.highest)
        if impossible.mean() > 0.2:
            message = f"The values of {quote(titles[name])} are impossible in that unit."
            raise InputError(f"{message} State the unit of {name}.", field="units")
        if impossible.any():
            warnings.append(
                f"Impossible values of {quote(titles[name])} are missing. "
                f"({impossible.sum():,} in all)"
            )
        frame[quantity.column] = converted.mask(impossible)
    frame = frame.reindex(columns=[q.column for q in _QUANTITIES.values() if q.column in frame])
    if "cloud_cover" in frame:
        frame["cloud_cover"] = frame["cloud_cover"].clip(upper=1)
    return TimeTable(frame, table.end, warnings)


def _recognise(outline: Outline, numeric: list[int]) -> dict[str, int]:
    """The first column for each quantity."""
    chosen: dict[str, int] = {}
    for column in numeric:
        title = outline.title(column)
        for name, terms in vocabulary.WEATHER.items():
            if terms.find(title) and not vocabulary.NOT_THE_WEATHER.find(title):
                chosen.setdefault(name, column)
    if not chosen:
        message = "No title names temperature, cloud cover, irradiance or wind. State the columns."
        raise InputError(message, field="columns")
    return chosen


def _find_unit(name: str, stated: str | None, title: str, values: pd.Series) -> _Unit:
    units = _QUANTITIES[name].units
    text = fold(stated or title).replace("_", " ").replace("º", "°")
    for unit in units.values():
        if re.search(rf"(?<![a-z/])({unit.spellings})(?![a-z\d/])", text):
            return unit
    if not stated and (evident := _evident_unit(name, values)):
        return units[evident]
    raise InputError(
        f"The unit of {quote(title)} is not known. State the unit of {name}: {', '.join(units)}.",
        field="units",
    )


def _evident_unit(name: str, values: pd.Series) -> str | None:
    """A unit that is the only one in which the values are possible."""
    if name == "temperature" and values.median() > 200:
        return "K"
    if name == "cloud_cover" and values.max() > 10:
        return "%"
    if name == "cloud_cover" and values.max() <= 1 and (values % 1 > 0).any():
        return "fraction"
    return None

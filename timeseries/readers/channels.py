"""What a series of values measures: its direction, tariff and unit."""

import re
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from timeseries.errors import InputError, quote
from timeseries.readers import vocabulary


class Unit(NamedTuple):
    name: str
    # To kWh for energy, and to kW for power.
    factor: float
    is_energy: bool


UNITS = {
    f"{prefix}W{hours}".lower(): Unit(f"{prefix}W{hours}", factor, is_energy=bool(hours))
    for hours in ("h", "")
    for prefix, factor in (("k", 1.0), ("M", 1e3), ("G", 1e6), ("", 1e-3))
}


class Direction(IntEnum):
    # Positive is import, negative is export.
    NET = 0
    IMPORT = 1
    EXPORT = 2


class Given(IntEnum):
    """Which directions a file gives of one meter."""

    BOTH = 0
    IMPORT = 1
    EXPORT = 2
    # It names no direction and never shows feeding in, so it is either the net flow or import.
    UNSIGNED = 3


@dataclass(frozen=True)
class Channel:
    direction: Direction
    unit: Unit | None
    # Channels that differ in tariff alone add up.
    tariff: str = ""
    # Of a meter's channels in one direction, only those of the highest rank count.
    rank: int = 0
    named_as_register: bool = False
    named_as_net: bool = False


def describe(text: str) -> Channel | None:
    """The channel that a title or label names; None if it is no active power or energy."""
    if vocabulary.OTHER_QUANTITY.find(text):
        return None
    direction, sureness = _direction(text)
    tariff = vocabulary.TARIFF.find(text)
    return Channel(
        direction,
        unit_in(text),
        tariff,
        # A total outranks the tariffs that it is the sum of.
        rank=2 * sureness + (not tariff),
        named_as_register=bool(vocabulary.REGISTER.find(text)),
        named_as_net=bool(re.search(r"\b(net|netto|nette|saldo)\b", vocabulary.words(text))),
    )


def _direction(text: str) -> tuple[Direction, int]:
    if vocabulary.GRID_EXPORT.find(text) or re.search(r"\bB\d\b", text):
        return Direction.EXPORT, 2
    if vocabulary.GRID_IMPORT.find(text) or re.search(r"\bE\d\b", text):
        return Direction.IMPORT, 2
    if vocabulary.GENERATION.find(text):
        return Direction.EXPORT, 1
    if vocabulary.CONSUMPTION.find(text):
        return Direction.IMPORT, 1
    return Direction.NET, 0


def unit_in(text: str) -> Unit | None:
    spelled = re.sub(r"watt ?(hours?|stunden?|uur|heures?)", "wh", vocabulary.words(text))
    spelled = re.sub(r"watts?\b", "w", spelled).replace("kilo", "k").replace("mega", "m")
    spelled = re.sub(r"\b([kmg]) (?=wh?\b)", r"\1", re.sub(r"w h\b", "wh", spelled))
    found = re.sub(r"wh h\b", "w", spelled).split()
    # A lone w is also a Polish word, and the start of "w/o".
    if "w" in found[:-1] and not re.search(r"(?<![^\W_])W(?![^\W_])|[Ww]att|[(\[]w[)\]]", text):
        found.remove("w")
    return next((unit for name, unit in UNITS.items() if name in found), None)


def stated_unit(name: str | None) -> Unit | None:
    if name and name.lower() not in UNITS:
        known = ", ".join(unit.name for unit in UNITS.values())
        raise InputError(f"The unit must be one of {known}, not {quote(name)}.", field="unit")
    return UNITS[name.lower()] if name else None

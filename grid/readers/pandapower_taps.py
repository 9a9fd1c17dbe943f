"""Where a pandapower file's tap changers and stepped shunts stand."""

import cmath
import math
from functools import cached_property

from grid.readers.pandapower_files import Row, Tables
from timeseries.errors import InputError

CHANGERS = ("tap", "tap2")
SIDES = ("hv", "lv")


class Steps:
    """A table of what an element is like at each of its steps."""

    def __init__(self, tables: Tables, name: str) -> None:
        self._name, self._rows = name, tables[name]

    def at(self, element: Row, column: str) -> Row:
        key = element.number("id_characteristic_table"), element.number(column)
        if key not in self._by_step:
            raise InputError(f"{self._name} has no row for {element} at {column} {key[1]:g}.")
        return self._by_step[key]

    @cached_property
    def _by_step(self) -> dict[tuple[float, float], Row]:
        return {(row.number("id_characteristic"), row.number("step")): row for row in self._rows}


def winding_factor(trafo: Row, side: str, tabled: Row | None) -> complex:
    """What the tap changers multiply a winding's voltage by. A table's row stands for the first."""
    factor = complex(1)
    for changer in CHANGERS:
        if trafo.get(f"{changer}_side") != side:
            continue
        if tabled and changer == "tap":
            angle = math.radians(tabled.number("angle_deg"))
            factor *= cmath.rect(tabled.number("voltage_ratio"), angle)
        else:
            factor *= _stepped(trafo, changer)
    return factor


def is_ignored(trafo: Row, changer: str) -> bool:
    """Whether a changer is off neutral, and lacks what it would need to have an effect."""
    neutral = trafo.number(f"{changer}_neutral", 0)
    if trafo.number(f"{changer}_pos", neutral) == neutral:
        return False
    if trafo.get(f"{changer}_side") not in SIDES:
        return True
    is_tabled = changer == "tap" and trafo.flag("tap_dependency_table", False)
    return not is_tabled and _stepped(trafo, changer) == 1


def _stepped(trafo: Row, changer: str) -> complex:
    kind = _kind(trafo, changer)
    if None in (trafo.get(f"{changer}_pos"), trafo.get(f"{changer}_neutral")):
        return 1
    steps = trafo.number(f"{changer}_pos") - trafo.number(f"{changer}_neutral")
    rise = steps * trafo.number(f"{changer}_step_percent", 0) / 100
    angle = math.radians(trafo.number(f"{changer}_step_degree", 0))
    if kind == "Ideal":
        if rise and angle:
            raise InputError(
                f"{trafo} is an ideal phase shifter, so it needs "
                f"{changer}_step_percent or {changer}_step_degree, not both."
            )
        return cmath.rect(1, steps * angle or 2 * cmath.asin(rise / 2).real)
    return 1 + cmath.rect(rise, angle) if kind in ("Ratio", "Symmetrical") else 1


def _kind(trafo: Row, changer: str) -> object:
    # Files from before pandapower 3 have no changer type, and a flag for ideal phase shifters.
    if "tap_changer_type" in trafo.cells:
        return trafo.get(f"{changer}_changer_type")
    return "Ideal" if trafo.flag(f"{changer}_phase_shifter", False) else "Ratio"

"""The devices at a bus as its totals, and as the power factors that the totals would hide."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

# A battery's or an equivalent's power says nothing of the loads and generators beside it.
UNTYPICAL = ("storage", "ward")


class Device(NamedTuple):
    table: str
    role: str  # load, generation or shunt
    kva: complex  # fed in by generation, and otherwise drawn


def bus_powers(devices: Sequence[Device]) -> dict[str, Any]:
    """Values for the fields of a `Bus`."""
    values: dict[str, float] = defaultdict(float)
    for device in devices:
        values[f"{device.role}_kw"] += device.kva.real
        values[f"{device.role}_kvar"] += device.kva.imag
        if device.role == "load" and device.kva.real < 0:
            values["netted_kw"] -= device.kva.real
    if any(each.kva.real <= 0 or each.table in UNTYPICAL for each in devices):
        for role in ("load", "generation"):
            values[f"{role}_ratio"] = _ratio([each for each in devices if _acts_as(each) == role])
    return values


def _acts_as(device: Device) -> str | None:
    if device.role == "shunt" or device.kva.real == 0:
        return None
    return "load" if (device.role == "load") == (device.kva.real > 0) else "generation"


def _ratio(devices: Sequence[Device]) -> float:
    typical = [each for each in devices if each.table not in UNTYPICAL] or devices
    kva = sum(each.kva if each.kva.real > 0 else -each.kva for each in typical)
    return kva.imag / kva.real if typical else 0.0

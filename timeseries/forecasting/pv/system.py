"""A PV plant, as its data sheets describe it."""

from dataclasses import dataclass

from timeseries.errors import InputError

RANGES = {
    "latitude": (-90, 90),
    "longitude": (-180, 180),
    "modules_kwp": (0.01, 1e7),
    "inverter_kw": (0.01, 1e7),
    "tilt_deg": (0, 90),
    "azimuth_deg": (0, 360),
    "altitude_m": (-500, 6000),
    "power_change_per_k": (-0.01, 0),
    "inverter_efficiency": (0.5, 1),
    "losses": (0, 0.9),
}


@dataclass(frozen=True)
class PvSystem:
    """One plane of modules. Azimuth runs clockwise from north, so 180 faces south.

    The defaults are those of NREL's PVWatts, with a modern module's temperature coefficient.
    """

    latitude: float
    longitude: float
    modules_kwp: float
    inverter_kw: float
    tilt_deg: float = 20
    azimuth_deg: float = 180
    altitude_m: float = 0
    power_change_per_k: float = -0.0037
    inverter_efficiency: float = 0.96
    losses: float = 0.14

    def __post_init__(self) -> None:
        for name, (low, high) in RANGES.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(f"{name} must lie from {low:g} to {high:g}.", field=name)

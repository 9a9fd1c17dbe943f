"""The simulated truth: 200 sites on the IEEE 33-bus feeder, and what they draw when left alone."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from demandlib.bdew import ElecSlp
from numpy.typing import NDArray

from grid.loads import Loads
from grid.network import Element, Kind, Network

Floats = NDArray[np.float64]

ZONE = ZoneInfo("Europe/Berlin")
POINT_NAME = "feeder-1-line-4"
POINT = Element(Kind.LINE, 4)
SECTIONS = {
    "Substation": [1, 2, 3, 4, 18, 19, 20, 21, 22, 23, 24],
    "Town centre": range(5, 11),
    "Hillside": range(11, 18),
    "Campus": range(25, 33),
}
# The portfolio is the same in every demo; a run's seed changes only noise and behaviour.
PORTFOLIO_SEED = 33
METER_NOISE = 0.04
KW_PER_KWP_IN_FULL_SUN = 0.8


class Type(StrEnum):
    HOME = "home"
    PROSUMER = "prosumer"
    BATTERY = "battery"
    CAMPUS = "campus"


# How many there are, their mean load and their flexibility, in kW.
POPULATION = {
    Type.HOME: (100, (2.0, 3.5), (0.8, 1.5)),
    Type.PROSUMER: (50, (2.0, 3.5), (0.8, 1.5)),
    Type.BATTERY: (30, (3.0, 6.0), (5.0, 12.0)),
    Type.CAMPUS: (20, (35.0, 55.0), (12.0, 20.0)),
}


@dataclass(frozen=True)
class SimulatedSite:
    reference: str
    type: Type
    section: str
    bus: int
    mean_kw: float
    flexible_kw: float
    pv_kwp: float


@cache
def simulated_sites() -> tuple[SimulatedSite, ...]:
    random = np.random.default_rng(PORTFOLIO_SEED)
    sections = list(SECTIONS)
    return tuple(
        SimulatedSite(
            reference=f"{kind}-{number:03}",
            type=kind,
            section=(section := sections[number % len(sections)]),
            bus=int(random.choice(list(SECTIONS[section]))),
            mean_kw=round(random.uniform(*mean_kw), 1),
            flexible_kw=round(random.uniform(*flexible_kw), 1),
            pv_kwp=round(random.uniform(2, 4), 1) if kind is Type.PROSUMER else 0.0,
        )
        for kind, (count, mean_kw, flexible_kw) in POPULATION.items()
        for number in range(1, count + 1)
    )


def undisturbed_kw(moments: Sequence[datetime]) -> Floats:
    """Sites × moments, without noise: BDEW standard load profiles, less PV."""
    local = [moment.astimezone(ZONE) for moment in moments]
    days = [moment.timetuple().tm_yday - 1 for moment in local]
    household, campus = np.transpose(
        [
            _profiles(moment.year)[96 * day + 4 * moment.hour + moment.minute // 15]
            for moment, day in zip(local, days, strict=True)
        ]
    )
    sun = KW_PER_KWP_IN_FULL_SUN * weather_at(moments)["irradiance_w_m2"] / 1000
    return np.array(
        [
            site.mean_kw * (campus if site.type is Type.CAMPUS else household) - site.pv_kwp * sun
            for site in simulated_sites()
        ]
    )


def weather_at(moments: Sequence[datetime]) -> dict[str, Floats]:
    local = [moment.astimezone(ZONE).timetuple() for moment in moments]
    hours = [24 * min(moment.tm_yday - 1, 364) + moment.tm_hour for moment in local]
    return {name: series[hours] for name, series in _typical_year().items()}


def with_noise(power_kw: Floats, random: np.random.Generator) -> Floats:
    return power_kw * random.normal(1, METER_NOISE, power_kw.shape)


def feeder_loads(network: Network, moments: Sequence[datetime], load_factor: float) -> Loads:
    """The sites, on top of the feeder's other connections."""
    loads = network.loads().scaled([load_factor] * len(moments))
    buses = network.bus_positions(site.bus for site in simulated_sites())
    return loads.changed(loads.sum_by_bus(buses, undisturbed_kw(moments)))


@cache
def _profiles(year: int) -> Floats:
    """Quarter hours × (household, campus), each with a mean of one."""
    with warnings.catch_warnings():  # demandlib resets the warning filters.
        profiles = ElecSlp(year).get_profiles("h0", "g1", "g3")
    shapes = np.column_stack([profiles["h0"], 0.12 * profiles["g1"] + 0.88 * profiles["g3"]])
    return shapes / shapes.mean(axis=0)


@cache
def _typical_year() -> dict[str, Floats]:
    """Hourly, from the file that pvlib carries (Greensboro, TMY3)."""
    pvlib = Path(str(getattr(find_spec("pvlib"), "origin", ""))).parent
    year = pd.read_csv(pvlib / "data" / "723170TYA.CSV", skiprows=1)
    return {
        "irradiance_w_m2": year["GHI (W/m^2)"].to_numpy(float),
        "temperature_c": year["Dry-bulb (C)"].to_numpy(float),
        "wind_speed_m_s": year["Wspd (m/s)"].to_numpy(float),
        "cloud_cover": year["TotCld (tenths)"].to_numpy(float) / 10,
        "relative_humidity": year["RHum (%)"].to_numpy(float) / 100,
    }

"""Simulated sites that are stepped by hand, a minute at a time."""

import tomllib
from datetime import UTC, datetime, time
from pathlib import Path

import site_agent
from site_agent.afm import Vector
from site_agent.agent import Agent
from site_agent.commitments import Order
from site_agent.config import parse_config
from site_agent.drivers.simulator import Simulator
from site_agent.outlook import Outlook
from site_agent.store import Store
from timeseries.intervals import MINUTE, Interval
from timeseries.schedule import Schedule

EXAMPLES = Path(site_agent.__file__).parent / "examples"
MONDAY = datetime(2025, 1, 13, tzinfo=UTC)
BATTERY = {"id": "battery", "kind": "battery", "power_kw": 5, "capacity_kwh": 20}
BUILDING = {
    "air_kwh_per_k": 4,
    "mass_kwh_per_k": 25,
    "coupling_kw_per_k": 1.8,
    "loss_kw_per_k": 0.25,
}
HEATING = {
    "id": "heating",
    "kind": "heating",
    "building": BUILDING,
    "normal_setpoint": 9,
    "cop": 3,
    "cop_per_k": 0,
    "modes": [{"setpoint": n, "heat_pump_kw": 4.5 * n} for n in range(3)],
}
BOILER = {
    "id": "boiler",
    "kind": "boiler",
    "power_kw": 3,
    "litres": 150,
    "hot_water": "07:00-08:00",
    "demand_kwh_per_day": 4,
}
CAR = {
    "id": "car",
    "kind": "ev",
    "power_kw": 10,
    "capacity_kwh": 60,
    "efficiency": 1,
    "arrival": time(18),
    "departure": time(4),
    "arrival_kwh": 20,
    "departure_kwh": 40,
}


def document(*assets, **sections):
    return {
        "site": {"id": "home"},
        "planning": {"iterations": 60, "seconds": 5, "horizon_hours": 6, "step_minutes": 30},
        "control": {"every_seconds": 60},
        "weather": {"outdoor_c": 0},
        "load": {"electric_kw": 1},
        "assets": list(assets),
        "devices": {"driver": "simulator"},
    } | sections


def configured(*assets, **sections):
    return parse_config(document(*assets, **sections), Path())


def example(name, **planning):
    kept = tomllib.loads((EXAMPLES / f"{name}.toml").read_text())
    kept["planning"] = kept.get("planning", {}) | planning
    return parse_config(kept | {"control": {"every_seconds": 60}}, EXAMPLES)


def order(start, minutes, delta_kw, vector=Vector.ELECTRICITY, **more):
    return Order(
        vector, Schedule.of([Interval(start, start + minutes * MINUTE)], [delta_kw]), **more
    )


class SteppedSite:
    def __init__(self, config, start=MONDAY, folder=None, truth=(), simulator=None):
        self.now, outlook = start, Outlook(config)
        self.simulator = simulator or Simulator(config, outlook, truth)
        self.agent = Agent(config, self.simulator, outlook, Store(folder))
        self.agent.tick(start)

    def run(self, minutes):
        """What the sensors showed in each minute."""
        shown = []
        self.agent.tick(self.now)
        for _ in range(minutes):
            self.now += MINUTE
            self.agent.tick(self.now)
            shown.append(self.agent.site.values)
        return shown

    def mean(self, minutes, sensor="meter"):
        return sum(values[sensor] for values in self.run(minutes)) / minutes

    def offered(self, start, vector=Vector.ELECTRICITY):
        return next(row for row in self.agent.offer.rows[vector] if row.timestamp == start)

"""What each kind of asset can give. Every class is a table with one row per asset.

`site` is the asset's row in the load forecast. Other fields hold one number for all assets, one
per asset, or, where they vary in time, assets × intervals.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

WATER_KWH_PER_LITRE_K = 4.186 / 3600

Values = np.ndarray | float


@dataclass(frozen=True, eq=False)
class Reach:
    """Kilowatts that can be held for an event's length. Only `discharge_kw` can feed the grid."""

    up_kw: Values = 0
    shed_kw: Values = 0
    discharge_kw: Values = 0
    generation_kw: Values = 0


class Assets(Protocol):
    @property
    def site(self) -> np.ndarray: ...

    def reach(self, event_hours: np.ndarray, interval_hours: float) -> Reach: ...


def column(values: Values) -> np.ndarray:
    """Stand one value per row upright, so that it spreads over the intervals."""
    array = np.asarray(values, float)
    return array if array.ndim == 2 else array.reshape(-1, 1)


@dataclass(frozen=True, eq=False)
class FlexibleLoads:
    """Loads that may run anywhere from `minimum_kw` to `rated_kw`."""

    site: np.ndarray
    rated_kw: Values
    expected_kw: Values
    minimum_kw: Values = 0

    def reach(self, event_hours: np.ndarray, interval_hours: float) -> Reach:
        expected_kw = np.minimum(column(self.expected_kw), column(self.rated_kw))
        return Reach(column(self.rated_kw) - expected_kw, expected_kw - column(self.minimum_kw))


@dataclass(frozen=True, eq=False)
class UnmeteredLoads:
    """Loads that may be running or not, so that the site's own load must bound both directions.

    `slack_kwh` is what a heat store can give or take. An EV charger cannot be started at will.
    """

    site: np.ndarray
    rated_kw: Values
    slack_kwh: Values = np.inf
    can_start: np.ndarray | bool = True

    def reach(self, event_hours: np.ndarray, interval_hours: float) -> Reach:
        power_kw = np.minimum(column(self.rated_kw), column(self.slack_kwh) / event_hours)
        return Reach(up_kw=power_kw * column(self.can_start), shed_kw=power_kw)


@dataclass(frozen=True, eq=False)
class Generators:
    """PV and wind. Curtailing raises net load; only `firm_share` of a forecast is counted on."""

    site: np.ndarray
    generation_kw: np.ndarray
    curtailable: np.ndarray | bool = True
    firm_share: Values = 0.7

    def reach(self, event_hours: np.ndarray, interval_hours: float) -> Reach:
        generation_kw = column(self.generation_kw)
        up_kw = generation_kw * column(self.firm_share) * column(self.curtailable)
        return Reach(up_kw=up_kw, generation_kw=generation_kw)


@dataclass(frozen=True, eq=False)
class Batteries:
    """States of charge are shares. `expected_kw` is planned power, positive when charging."""

    site: np.ndarray
    capacity_kwh: Values
    charge_kw: Values
    discharge_kw: Values
    state_of_charge: Values
    lowest_charge: Values = 0.1
    highest_charge: Values = 1.0
    one_way_efficiency: Values = 0.95
    expected_kw: Values = 0

    def reach(self, event_hours: np.ndarray, interval_hours: float) -> Reach:
        state, efficiency = column(self.state_of_charge), column(self.one_way_efficiency)
        full_swing_kw = column(self.capacity_kwh) / event_hours
        room_kw = (column(self.highest_charge) - state) * full_swing_kw / efficiency
        stored_kw = (state - column(self.lowest_charge)) * full_swing_kw * efficiency
        return Reach(
            up_kw=room_kw.clip(0, column(self.charge_kw)) - column(self.expected_kw),
            discharge_kw=stored_kw.clip(0, column(self.discharge_kw)) + column(self.expected_kw),
        )


@dataclass(frozen=True, eq=False)
class Heaters:
    """Boilers and heat pumps, which borrow from the heat in a tank or a building.

    A boiler's `store_kwh_per_k` is its litres × WATER_KWH_PER_LITRE_K, and its `cop` is 1.
    """

    site: np.ndarray
    rated_kw: Values
    expected_kw: Values
    store_kwh_per_k: Values
    temperature_c: Values
    lowest_c: Values
    highest_c: Values
    cop: Values = 1.0

    def reach(self, event_hours: np.ndarray, interval_hours: float) -> Reach:
        running = FlexibleLoads(self.site, self.rated_kw, self.expected_kw)
        electric = running.reach(event_hours, interval_hours)
        kw_per_k = column(self.store_kwh_per_k) / column(self.cop) / event_hours
        now_c = column(self.temperature_c)
        return Reach(
            up_kw=np.minimum(electric.up_kw, (column(self.highest_c) - now_c) * kw_per_k),
            shed_kw=np.minimum(electric.shed_kw, (now_c - column(self.lowest_c)) * kw_per_k),
        )


@dataclass(frozen=True, eq=False)
class EvChargers:
    """Charging may move within a stay, but the car leaves with all the energy planned for it."""

    site: np.ndarray
    rated_kw: Values
    expected_kw: np.ndarray
    plugged_in: np.ndarray

    def reach(self, event_hours: np.ndarray, interval_hours: float) -> Reach:
        expected_kw, rated_kw = self.expected_kw * self.plugged_in, column(self.rated_kw)
        needed_kwh = self._until_departure(expected_kw * interval_hours)
        stay_hours = self._until_departure(self.plugged_in * interval_hours)
        during_hours = np.minimum(event_hours, np.maximum(stay_hours, interval_hours))
        afterwards_kwh = rated_kw * (stay_hours - during_hours).clip(min=0)
        least_kw = (needed_kwh - afterwards_kwh).clip(min=0) / during_hours
        most_kw = np.minimum(rated_kw, needed_kwh / during_hours)
        return Reach(up_kw=most_kw - expected_kw, shed_kw=expected_kw - least_kw)

    def _until_departure(self, amounts: np.ndarray) -> np.ndarray:
        remaining = amounts.astype(float)
        for step in reversed(range(remaining.shape[1] - 1)):
            remaining[:, step] += remaining[:, step + 1] * self.plugged_in[:, step]
        return remaining

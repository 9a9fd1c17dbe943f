"""What sites can firmly give, when only their register, meter and gateway tell of their assets.

Every array has a row for each site, and either one column or one for each interval.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from timeseries.forecasting.flexibility.assets import Batteries, Generators, Reach
from timeseries.forecasting.flexibility.devices import Devices
from timeseries.forecasting.flexibility.like_days import Band
from timeseries.forecasting.flexibility.sites import Flexibility, Terms, within_limits
from timeseries.forecasting.flexibility.stores import Stores

USUAL_CHARGE = 0.5
# Of its power, a store recharges at this share: it has its own work to do, and prices to mind.
RECHARGE_SHARE = 0.5
EMPTY_KWH = 0.001


@dataclass(frozen=True, eq=False)
class Equipment:
    """Each site's assets, added up by kind. `stored_kwh` is NaN where none was reported."""

    is_listed: np.ndarray
    flexible_kw: np.ndarray
    generator_kw: np.ndarray
    devices: Devices
    heat_kwh: np.ndarray
    car_kwh: np.ndarray
    battery_kw: np.ndarray
    battery_kwh: np.ndarray
    round_trip_efficiency: np.ndarray
    stored_kwh: np.ndarray
    stored_at: np.ndarray


@dataclass(frozen=True, eq=False)
class Statement:
    """What gateways say of one direction, and when they said it; NaN where they are silent."""

    power_kw: np.ndarray
    energy_kwh: np.ndarray
    issued_at: np.ndarray


@dataclass(frozen=True, eq=False)
class Outlook:
    """All that is known of some sites. Times are hours on the axis of `stores`."""

    terms: Terms
    equipment: Equipment
    load: Band
    base_kw: np.ndarray
    generation_kw: np.ndarray
    up: Statement
    down: Statement


@dataclass(frozen=True, eq=False)
class Firm:
    """`power_kw` above `unstored_kw` draws on `stored_kwh`, which is inf without a store."""

    power_kw: np.ndarray
    unstored_kw: np.ndarray
    stored_kwh: np.ndarray
    generator_share: np.ndarray
    battery_share: np.ndarray

    @property
    def is_empty(self) -> np.ndarray:
        return self.stored_kwh < EMPTY_KWH

    def held_kw(self, hours: float) -> np.ndarray:
        return np.minimum(self.power_kw, self.unstored_kw + self.stored_kwh / hours)


def firm_offer(
    outlook: Outlook,
    hours: float,
    energy_of: Callable[[Stores], np.ndarray],
    stated_kwh: np.ndarray,
    *,
    increase: bool,
) -> Firm:
    """For an event of `hours`. `energy_of` says what the register's stores have left for it, and
    `stated_kwh` what gateways' have.

    A site has one main store: its gateway's, or else its battery, its cars or its heat. Any other
    gives only what it can hold throughout, so that no use of the main one's energy can empty it.
    """
    said = outlook.up if increase else outlook.down
    plain_kw, curtailed_kw = _unstored_kw(outlook, increase)
    powers_kw = _stored_kw(outlook, increase)
    stores = _stores(outlook, increase)
    # A gateway may give more than the register rates its store at.
    is_unrated = np.isfinite(said.power_kw).any(axis=1, keepdims=True)
    left_kwh = [
        energy_of(replace(store, power_kw=np.where(is_unrated, np.inf, store.power_kw)))
        for store in stores
    ]
    has = [store.power_kw > 0 for store in stores]
    is_main = [has[0], has[1] & ~has[0], has[2] & ~has[1] & ~has[0]]
    steady_kw = sum(
        np.where(main, 0, np.minimum(kw, kwh / hours))
        for main, kw, kwh in zip(is_main, powers_kw, left_kwh, strict=True)
    )
    battery_kw, car_kw, heat_kw = powers_kw
    main_load_kw = np.select(is_main[1:], [car_kw, heat_kw], 0)

    def within(load_kw: np.ndarray, battery_kw: np.ndarray, stated_kw: np.ndarray) -> np.ndarray:
        up_kw = load_kw + battery_kw + curtailed_kw
        reach = Reach(up_kw, load_kw, battery_kw, np.nan_to_num(outlook.generation_kw))
        found = within_limits(reach, outlook.load, outlook.terms, Flexibility(stated_kw, stated_kw))
        return found.up_kw if increase else found.down_kw

    power_kw = within(plain_kw + steady_kw + main_load_kw, battery_kw, said.power_kw)
    unstored_kw = within(plain_kw + steady_kw, 0 * battery_kw, np.nan * said.power_kw)
    stored_kwh = np.select(is_main, left_kwh, np.inf)
    unstored_kw = np.where(np.isinf(stored_kwh), power_kw, np.minimum(unstored_kw, power_kw))
    stored_kwh = np.where(np.isnan(stated_kwh), stored_kwh, stated_kwh)
    unstored_kw = np.where(np.isnan(stated_kwh), unstored_kw, 0)

    battery_kw = battery_kw * (left_kwh[0] >= EMPTY_KWH)
    reach_kw = plain_kw + curtailed_kw + steady_kw + main_load_kw + battery_kw
    return Firm(
        np.where(stored_kwh < EMPTY_KWH, unstored_kw, power_kw),
        unstored_kw,
        stored_kwh,
        generator_share=curtailed_kw / np.maximum(reach_kw, 1e-9),
        battery_share=np.where(reach_kw > 0, battery_kw / np.maximum(reach_kw, 1e-9), has[0]),
    )


def stated_stores(outlook: Outlook, *, increase: bool) -> Stores:
    """For one event over all the intervals; the level is NaN where a gateway states no energy.

    A gateway states what can be moved from each interval on, so the first with any power counts.
    A battery's own plan may spend that energy meanwhile, so for a battery the least counts.
    """
    said = outlook.up if increase else outlook.down
    is_stated = np.isfinite(said.energy_kwh)
    has_power = is_stated & (said.power_kw != 0)
    counts = np.where(has_power.any(axis=1, keepdims=True), has_power, is_stated)
    energy_kwh = np.where(counts, said.energy_kwh, np.nan)
    first_kwh = np.take_along_axis(energy_kwh, counts.argmax(axis=1, keepdims=True), axis=1)
    least_kwh = np.fmin.reduce(energy_kwh, axis=1, keepdims=True)
    level_kwh = np.where(outlook.equipment.battery_kw > 0, least_kwh, first_kwh)
    issued_at = np.where(counts, said.issued_at, np.inf).min(axis=1, keepdims=True)
    power_kw = np.nan_to_num(said.power_kw).max(axis=1, keepdims=True)
    return Stores(
        level_kwh,
        np.where(np.isinf(issued_at), -np.inf, issued_at),
        usual_kwh=level_kwh,
        power_kw=np.full(level_kwh.shape, np.inf),
        recharge_kw=_recharge_kw(outlook, power_kw, increase),
    )


def _unstored_kw(outlook: Outlook, increase: bool) -> tuple[np.ndarray, np.ndarray]:
    """Of flexible loads, and of curtailing. Where nothing listed could do it, the contract's word
    is taken: its limit and the site's load then bound the offer."""
    equipment, rows = outlook.equipment, np.arange(len(outlook.base_kw))
    has_loads = equipment.flexible_kw + equipment.devices.rated_kw + equipment.battery_kw > 0
    if not increase:
        word_kw = np.where(has_loads, equipment.flexible_kw, outlook.terms.most_down_kw)
        return word_kw, np.zeros(word_kw.shape)
    curtailed_kw = Generators(rows, np.nan_to_num(outlook.generation_kw)).reach(np.ones(1), 1).up_kw
    word_kw = np.where(equipment.is_listed, equipment.flexible_kw, outlook.terms.most_up_kw)
    return word_kw, np.asarray(curtailed_kw)


def _stored_kw(outlook: Outlook, increase: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of batteries, cars and heat. No car can be made to start charging."""
    equipment, generation_kw = outlook.equipment, np.nan_to_num(outlook.generation_kw)
    if increase:
        high_kw = outlook.load.p90_kw + generation_kw
        heat_kw = equipment.devices.spare_heat_kw(high_kw, outlook.base_kw)
        return equipment.battery_kw, 0 * heat_kw, heat_kw
    low_kw = outlook.load.p10_kw + generation_kw
    heat_kw, car_kw = equipment.devices.drawn_kw(low_kw, outlook.base_kw)
    return equipment.battery_kw, car_kw, heat_kw


def _stores(outlook: Outlook, increase: bool) -> list[Stores]:
    """Of batteries, cars and heat."""
    equipment, devices = outlook.equipment, outlook.equipment.devices

    def battery_kwh(charge: np.ndarray | float) -> np.ndarray:
        batteries = Batteries(
            np.arange(len(equipment.battery_kw)),
            equipment.battery_kwh,
            charge_kw=np.inf,
            discharge_kw=np.inf,
            state_of_charge=charge,
            one_way_efficiency=np.sqrt(equipment.round_trip_efficiency),
        )
        in_an_hour = batteries.reach(np.ones(1), 1)
        return np.asarray(in_an_hour.up_kw if increase else in_an_hour.discharge_kw)

    def unreported(capacity_kwh: np.ndarray, power_kw: np.ndarray) -> Stores:
        usual_kwh, never = USUAL_CHARGE * capacity_kwh, np.full(power_kw.shape, -np.inf)
        return Stores(usual_kwh, never, usual_kwh, power_kw, RECHARGE_SHARE * power_kw)

    is_reported = np.isfinite(equipment.stored_kwh)
    charge = (equipment.stored_kwh / np.maximum(equipment.battery_kwh, 1e-9)).clip(0, 1)
    batteries = Stores(
        battery_kwh(np.where(is_reported, charge, USUAL_CHARGE)),
        np.where(is_reported, equipment.stored_at, -np.inf),
        battery_kwh(USUAL_CHARGE),
        equipment.battery_kw,
        _recharge_kw(outlook, equipment.battery_kw, increase) * equipment.round_trip_efficiency,
    )
    return [
        batteries,
        unreported(equipment.car_kwh, devices.car_kw * (not increase)),
        unreported(equipment.heat_kwh, devices.heat_kw),
    ]


def _recharge_kw(outlook: Outlook, power_kw: np.ndarray, increase: bool) -> np.ndarray:
    """Within the connection: a battery that may not feed in makes room only by its site's load."""
    terms, load_kw = outlook.terms, outlook.load.p50_kw
    room_kw = load_kw + terms.export_limit_kw if increase else terms.contracted_kw - load_kw
    most_kw = np.fmax.reduce(room_kw, axis=1, keepdims=True).clip(min=0)
    return np.fmin(RECHARGE_SHARE * power_kw, most_kw)

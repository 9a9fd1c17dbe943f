"""Control of a whole site: let each controller choose, steer their total, and send the commands.

The order of rule is: safety, comfort, a ceiling, an activation, the plan.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from site_agent.afm import Vector
from site_agent.commitments import Commitments
from site_agent.complaints import Complaints
from site_agent.config import Config
from site_agent.control.controller import CATCH_UP_HOURS
from site_agent.control.steering import Menu, steer
from site_agent.control.view import LONGEST_GAP, SiteView
from site_agent.drivers.base import METERS, DeviceError, Driver
from site_agent.planning.planner import Plan
from site_agent.twins.base import Band, Move
from site_agent.twins.battery import Battery
from timeseries.intervals import HOUR, MINUTE, Interval, floor_time

LOOK_AHEAD = 5 * MINUTE
# Commands are repeated, in case a device has restarted.
REPEAT_EVERY = 5 * MINUTE


@dataclass(frozen=True)
class Leeway:
    """The site's electric power now, in kW."""

    demand_kw: float  # with no ceiling
    lowest_kw: float  # within comfort
    highest_kw: float
    battery_kw: float  # the batteries' part of the way from demand to lowest
    power_kw: float  # with the present commands


@dataclass(frozen=True)
class _Holding:
    """Since when the meter is being held at a power, and the energy that was owed by then."""

    since: datetime
    power_kw: float
    owed_kwh: float

    def owed_kwh_at(self, now: datetime, metered_kw: float) -> float:
        if not timedelta(0) <= now - self.since <= LONGEST_GAP:
            return 0.0
        return self.owed_kwh + (self.power_kw - metered_kw) * ((now - self.since) / HOUR)


class SiteControl:
    def __init__(self, config: Config, site: SiteView, driver: Driver) -> None:
        self._config, self._site, self._driver = config, site, driver
        self.leeway: Leeway | None = None
        self._commanded: dict[str, tuple[float | None, datetime]] = {}
        self._holding: dict[Vector, _Holding] = {}
        self._complaints = Complaints()

    def act(
        self, now: datetime, plan: Plan | None, commitments: Commitments, ceiling_kw: float | None
    ) -> None:
        """With no plan, assets run as they normally do, unless a ceiling needs them."""
        controllers = self._site.controllers
        every = timedelta(seconds=self._config.control.every_seconds)
        ahead = self._site.slot(Interval(now, now + max(LOOK_AHEAD, every)))
        step_end = floor_time(now, commitments.step) + commitments.step
        soon = Interval(now, min(now + every, step_end))
        accepted = commitments.accepted(soon)
        menus = [
            controller.menu(ahead, _planned(plan, name, now), name in accepted)
            for name, controller in controllers.items()
        ]
        moves = [menu.preferred for menu in menus]
        for vector in self._config.vectors:
            moves = self._deliver(menus, moves, vector, commitments.band(vector, soon), now)

        uncapped, fixed_kw = moves, self._site.fixed_kw[Vector.ELECTRICITY]
        ceilings = [kw for kw in (ceiling_kw, self._config.site.max_import_kw) if kw is not None]
        allowed = Band(high=min(ceilings, default=math.inf) - fixed_kw)
        moves = steer(menus, moves, Vector.ELECTRICITY, allowed, is_hard=True)
        if moves != uncapped:
            self._holding.pop(Vector.ELECTRICITY, None)

        for controller, menu, move in zip(controllers.values(), menus, moves, strict=True):
            if self._command(controller.twin.id, menu.command_for(move), now):
                controller.settle(menu, move)
        self.leeway = _leeway(fixed_kw, menus, uncapped, moves)

    def release(self, now: datetime) -> None:
        for name, controller in self._site.controllers.items():
            controller.setpoint = None
            self._command(name, None, now)

    def _deliver(
        self, menus: Sequence[Menu], moves: list[Move], vector: Vector, band: Band, now: datetime
    ) -> list[Move]:
        """Hold the meter to an activation, and make up the energy that was missed so far."""
        shift_kw, held = -self._site.fixed_kw[vector], self._holding.pop(vector, None)
        if band.low == band.high:
            owed_kwh = held.owed_kwh_at(now, self._site.values[METERS[vector]]) if held else 0.0
            range_kw = sum(menu.reach(vector).high - menu.reach(vector).low for menu in menus)
            most_kwh = max(range_kw, abs(band.low)) * CATCH_UP_HOURS
            owed_kwh = Band(-most_kwh, most_kwh).clip(owed_kwh)
            self._holding[vector] = _Holding(now, band.low, owed_kwh)
            shift_kw += owed_kwh / CATCH_UP_HOURS
        shifted = Band(band.low + shift_kw, band.high + shift_kw)
        return steer(menus, moves, vector, shifted, is_hard=band.low == -math.inf)

    def _command(self, asset: str, setpoint: float | None, now: datetime) -> bool:
        """Whether the asset now has this command."""
        if asset in self._commanded:
            sent, sent_at = self._commanded[asset]
            # Once released, an asset is the user's to set.
            if sent == setpoint and (sent is None or sent_at <= now < sent_at + REPEAT_EVERY):
                return True
        try:
            self._driver.command(asset, setpoint)
        except DeviceError as error:
            self._commanded.pop(asset, None)
            self._complaints.make(asset, f"Cannot command {asset}. {error}")
            return False
        self._commanded[asset] = (setpoint, now)
        self._complaints.withdraw(asset)
        return True


def _planned(plan: Plan | None, asset: str, now: datetime) -> Move | None:
    if plan is None or asset not in plan.steered or (index := plan.index_at(now)) is None:
        return None
    return plan.courses[asset][index]


def _leeway(
    fixed_kw: float, menus: Sequence[Menu], uncapped: Sequence[Move], moves: Sequence[Move]
) -> Leeway:
    reaches = [menu.reach(Vector.ELECTRICITY) for menu in menus]
    return Leeway(
        demand_kw=fixed_kw + sum(move.electric_kw for move in uncapped),
        lowest_kw=fixed_kw + sum(reach.low for reach in reaches),
        highest_kw=fixed_kw + sum(reach.high for reach in reaches),
        battery_kw=sum(
            move.electric_kw - reach.low
            for menu, move, reach in zip(menus, uncapped, reaches, strict=True)
            if isinstance(menu.twin, Battery)
        ),
        power_kw=fixed_kw + sum(move.electric_kw for move in moves),
    )

"""The control loop of a whole site: sense, let each controller choose, steer the total, command.

The order of rule is: safety, comfort, a ceiling, an activation, the plan.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from feids.agent.afm import Vector
from feids.agent.commitments import Commitments
from feids.agent.config import Config
from feids.agent.control.controller import CATCH_UP_HOURS, Controller
from feids.agent.control.steering import Menu, steer
from feids.agent.drivers.base import (
    AVAILABLE,
    GENERATION,
    LEVEL,
    METERS,
    OUTDOOR,
    SUN,
    DeviceError,
    Driver,
    Sample,
)
from feids.agent.outlook import Outlook
from feids.agent.planning.planner import Plan
from feids.agent.recorder import STORED, Recorder
from feids.agent.twins.base import Band, Move, Slot
from feids.agent.twins.battery import Battery
from feids.agent.twins.heating import Heating
from timeseries.intervals import MINUTE, QUARTER_HOUR, Interval, floor_time

LOOK_AHEAD = 5 * MINUTE
# Commands are repeated, in case a device has restarted.
REPEAT_EVERY = 5 * MINUTE
# Nothing is assumed about a longer time in which the agent did not look.
LONGEST_GAP = QUARTER_HOUR
# Devices take a while to obey, so a twin's error in power is believed only if it lasts.
ERROR_MEMORY_HOURS = 2 / 60
LOAD_MEMORY_HOURS = 0.25
BASE_LOADS = {vector: f"base.{vector}" for vector in Vector}
HEAT_INPUT = "heat_input"
RECORDED = (*METERS.values(), *BASE_LOADS.values(), GENERATION, OUTDOOR, SUN)

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Leeway:
    """The site's electric power now, in kW."""

    demand_kw: float  # with no ceiling
    lowest_kw: float  # within comfort
    highest_kw: float
    battery_kw: float  # the batteries' part of the way from demand to lowest
    power_kw: float  # with the present commands


class SiteControl:
    def __init__(self, config: Config, driver: Driver, outlook: Outlook, recorder: Recorder):
        self._config, self._driver, self._outlook, self._recorder = (
            config,
            driver,
            outlook,
            recorder,
        )
        self.controllers = {twin.id: Controller(twin) for twin in config.assets}
        self.values: dict[str, float] = {}
        # The load that is not steered, before any generation, averaged over the last minutes.
        self.base_kw: dict[Vector, float] = {}
        self.leeway: Leeway | None = None
        self.sensed_at: datetime | None = None
        self._samples: dict[str, Sample] = {}
        self._commanded: dict[str, tuple[float | None, datetime]] = {}
        self._complaints: dict[str, str] = {}
        self._fixed_kw = dict.fromkeys(config.vectors, 0.0)
        self._error_kw = dict.fromkeys(config.vectors, 0.0)
        self._owed_kwh = dict.fromkeys(config.vectors, 0.0)
        self._held_kw: dict[Vector, float] = {}

    @property
    def is_metered(self) -> bool:
        return all(METERS[vector] in self.values for vector in self._config.vectors)

    def sense(self, now: datetime) -> None:
        if now == self.sensed_at:
            return
        since = self.sensed_at
        if since is None or not timedelta(0) < now - since <= LONGEST_GAP:
            since = None
        self.values = self._fresh_values(now)
        past = self._slot(span := Interval(since or now - MINUTE, now))
        for name, controller in self.controllers.items():
            controller.sense(self.values, past, is_continued=bool(since))
            fault = controller.fault
            self._complain(name, f"{name} is left to its own control: {fault}." if fault else "")
        flows = {**self.values, OUTDOOR: past.outdoor_c, SUN: 1000 * past.sun_kw_m2}
        for vector in self._config.vectors:
            flows |= self._sense_load(vector, past)
        if since:
            self._record(span, past, flows)
        self.sensed_at = now

    def act(
        self, now: datetime, plan: Plan | None, commitments: Commitments, ceiling_kw: float | None
    ) -> None:
        """With no plan, assets run as they normally do, unless a ceiling needs them."""
        every = timedelta(seconds=self._config.control.every_seconds)
        ahead = self._slot(Interval(now, now + max(LOOK_AHEAD, every)))
        step_end = floor_time(now, commitments.step) + commitments.step
        soon = Interval(now, min(now + every, step_end))
        accepted = commitments.accepted(soon)
        menus = [
            controller.menu(ahead, _planned(plan, name, now), name in accepted)
            for name, controller in self.controllers.items()
        ]
        moves = [menu.preferred for menu in menus]
        self._held_kw = {}
        for vector in self._config.vectors:
            moves = self._deliver(menus, moves, vector, commitments.band(vector, soon))
        uncapped, fixed_kw = moves, self._fixed_kw[Vector.ELECTRICITY]
        ceilings = [kw for kw in (ceiling_kw, self._config.site.max_import_kw) if kw is not None]
        allowed = Band(high=min(ceilings, default=math.inf) - fixed_kw)
        moves = steer(menus, moves, Vector.ELECTRICITY, allowed, is_hard=True)
        if moves != uncapped:
            self._held_kw.pop(Vector.ELECTRICITY, None)
        for controller, menu, move in zip(self.controllers.values(), menus, moves, strict=True):
            if self._command(controller.twin.id, menu.command_for(move), now):
                controller.settle(menu, move)
        self.leeway = _leeway(fixed_kw, menus, uncapped, moves)

    def release(self, now: datetime) -> None:
        for name, controller in self.controllers.items():
            controller.setpoint = None
            self._command(name, None, now)

    def _fresh_values(self, now: datetime) -> dict[str, float]:
        try:
            self._samples = self._driver.read(now)
            self._complain("reading", "")
        except DeviceError as error:
            self._complain("reading", str(error))
        oldest = now - self._config.control.stale_after_minutes * MINUTE
        return {
            name: sample.value
            for name, sample in self._samples.items()
            if sample.at >= oldest or name.endswith(f".{AVAILABLE}")
        }

    def _slot(self, span: Interval) -> Slot:
        expected = self._outlook.slot(span)
        sun_w_m2 = max(self.values.get(SUN, 1000 * expected.sun_kw_m2), 0.0)
        outdoor_c = self.values.get(OUTDOOR, expected.outdoor_c)
        return replace(expected, outdoor_c=outdoor_c, sun_kw_m2=sun_w_m2 / 1000)

    def _sense_load(self, vector: Vector, past: Slot) -> dict[str, float]:
        """Tell the unsteered load from the assets', and give it for the history."""
        generation_kw = 0.0
        if vector is Vector.ELECTRICITY:
            modelled_kw = sum(array.output_kw(past) for array in self._config.pv)
            generation_kw = self.values.get(GENERATION, modelled_kw)
        if (metered_kw := self.values.get(METERS[vector])) is None:
            base_kw = self.base_kw.get(vector, self._config.load.expected_kw(vector, past))
            self._fixed_kw[vector] = base_kw - generation_kw
            return {}
        drawn_kw = sum(controller.drawn.kw(vector) for controller in self.controllers.values())
        error_kw = drawn_kw - sum(c.expected.kw(vector) for c in self.controllers.values())
        error_kw = _faded(self._error_kw[vector], error_kw, past.hours / ERROR_MEMORY_HOURS)
        self._error_kw[vector], self._fixed_kw[vector] = error_kw, metered_kw - drawn_kw + error_kw
        base_kw = metered_kw - drawn_kw + generation_kw
        earlier_kw = self.base_kw.get(vector, base_kw)
        self.base_kw[vector] = _faded(earlier_kw, base_kw, past.hours / LOAD_MEMORY_HOURS)
        if vector in self._held_kw:
            self._owed_kwh[vector] += (self._held_kw[vector] - metered_kw) * past.hours
        else:
            self._owed_kwh[vector] = 0.0
        return {BASE_LOADS[vector]: base_kw}

    def _record(self, span: Interval, past: Slot, values: Mapping[str, float]) -> None:
        flows = {name: values[name] for name in RECORDED if name in values}
        if GENERATION in flows:
            flows[GENERATION] = max(flows[GENERATION], 0.0)
        levels: dict[str, float] = {}
        for name, controller in self.controllers.items():
            if (level := controller.level) is None:
                continue
            levels[f"{name}.{LEVEL}"] = level
            if isinstance(twin := controller.twin, Heating):
                flows[f"{name}.{HEAT_INPUT}"] = twin.heat_kw(controller.drawn, past)
            if isinstance(twin, Battery):
                levels[STORED] = levels.get(STORED, 0.0) + twin.safe.clip(level)
        self._recorder.add(span, flows, levels)

    def _deliver(
        self, menus: Sequence[Menu], moves: list[Move], vector: Vector, band: Band
    ) -> list[Move]:
        """Hold the meter to an activation, and make up the energy that was missed so far."""
        shift_kw = -self._fixed_kw[vector]
        if band.low == band.high:
            range_kw = sum(menu.reach(vector).high - menu.reach(vector).low for menu in menus)
            most_kwh = max(range_kw, abs(band.low)) * CATCH_UP_HOURS
            self._owed_kwh[vector] = Band(-most_kwh, most_kwh).clip(self._owed_kwh[vector])
            self._held_kw[vector] = band.low
            shift_kw += self._owed_kwh[vector] / CATCH_UP_HOURS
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
            self._commanded[asset] = (setpoint, now)
            self._complain(f"command {asset}", "")
        except DeviceError as error:
            self._commanded.pop(asset, None)
            self._complain(f"command {asset}", f"Cannot command {asset}. {error}")
        return asset in self._commanded

    def _complain(self, subject: str, complaint: str) -> None:
        """Log a complaint once, for as long as it lasts."""
        if complaint and complaint != self._complaints.get(subject):
            logger.warning("%s", complaint)
        self._complaints[subject] = complaint


def _faded(earlier: float, latest: float, memories: float) -> float:
    return latest + (earlier - latest) * math.exp(-memories)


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

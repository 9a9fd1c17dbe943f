"""The site as the sensors show it: each asset's state, and the load that nobody steers."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from site_agent.afm import Vector
from site_agent.complaints import Complaints
from site_agent.config import Config
from site_agent.control.controller import Controller
from site_agent.drivers.base import (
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
from site_agent.outlook import Outlook
from site_agent.recorder import STORED, Recorder
from site_agent.twins.base import Slot
from site_agent.twins.battery import Battery
from site_agent.twins.heating import Heating
from timeseries.intervals import MINUTE, QUARTER_HOUR, Interval

# Nothing is assumed about a longer time in which the agent did not look.
LONGEST_GAP = QUARTER_HOUR
# Devices take a while to obey, so a twin's error in power is believed only if it lasts.
ERROR_MEMORY_HOURS = 2 / 60
LOAD_MEMORY_HOURS = 0.25
# Names in the site's history.
BASE_LOADS = {vector: f"base.{vector}" for vector in Vector}
HEAT_INPUT = "heat_input"
RECORDED = (*METERS.values(), *BASE_LOADS.values(), GENERATION, OUTDOOR, SUN)


class SiteView:
    def __init__(self, config: Config, driver: Driver, outlook: Outlook, recorder: Recorder):
        self._config, self._driver = config, driver
        self._outlook, self._recorder = outlook, recorder
        self.controllers = {twin.id: Controller(twin) for twin in config.assets}
        self.sensed_at: datetime | None = None
        self.values: dict[str, float] = {}
        # What the meter shows beyond the power that the twins expect of their commands.
        self.fixed_kw = dict.fromkeys(config.vectors, 0.0)
        # The load that is not steered, before any generation, averaged over the last minutes.
        self.base_kw: dict[Vector, float] = {}
        self._error_kw = dict.fromkeys(config.vectors, 0.0)
        self._samples: dict[str, Sample] = {}
        self._complaints = Complaints()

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
        past = self.slot(span := Interval(since or now - MINUTE, now))
        for name, controller in self.controllers.items():
            controller.sense(self.values, past, is_continued=bool(since))
            if controller.fault:
                self._complaints.make(name, f"{name} is out of the plan: {controller.fault}.")
            else:
                self._complaints.withdraw(name)
        flows = {**self.values, OUTDOOR: past.outdoor_c, SUN: 1000 * past.sun_kw_m2}
        for vector in self._config.vectors:
            flows |= self._sense_load(vector, past)
        if since:
            self._record(span, past, flows)
        self.sensed_at = now

    def slot(self, span: Interval) -> Slot:
        """For a span near now: with the weather that is measured, where it is."""
        expected = self._outlook.slot(span)
        sun_w_m2 = max(self.values.get(SUN, 1000 * expected.sun_kw_m2), 0.0)
        outdoor_c = self.values.get(OUTDOOR, expected.outdoor_c)
        return replace(expected, outdoor_c=outdoor_c, sun_kw_m2=sun_w_m2 / 1000)

    def _fresh_values(self, now: datetime) -> dict[str, float]:
        try:
            self._samples = self._driver.read(now)
            self._complaints.withdraw(self._driver)
        except DeviceError as error:
            self._complaints.make(self._driver, str(error))
        oldest = now - self._config.control.stale_after_minutes * MINUTE
        return {
            name: sample.value
            for name, sample in self._samples.items()
            if sample.at >= oldest or name.endswith(f".{AVAILABLE}")
        }

    def _sense_load(self, vector: Vector, past: Slot) -> dict[str, float]:
        """Tell the unsteered load from the assets', and give it for the history."""
        generation_kw = 0.0
        if vector is Vector.ELECTRICITY:
            modelled_kw = sum(array.output_kw(past) for array in self._config.pv)
            generation_kw = self.values.get(GENERATION, modelled_kw)
        if (metered_kw := self.values.get(METERS[vector])) is None:
            base_kw = self.base_kw.get(vector, self._config.load.expected_kw(vector, past))
            self.fixed_kw[vector] = base_kw - generation_kw
            return {}
        drawn_kw = sum(controller.drawn.kw(vector) for controller in self.controllers.values())
        error_kw = drawn_kw - sum(c.expected.kw(vector) for c in self.controllers.values())
        error_kw = _faded(self._error_kw[vector], error_kw, past.hours / ERROR_MEMORY_HOURS)
        self._error_kw[vector], self.fixed_kw[vector] = error_kw, metered_kw - drawn_kw + error_kw
        base_kw = metered_kw - drawn_kw + generation_kw
        earlier_kw = self.base_kw.get(vector, base_kw)
        self.base_kw[vector] = _faded(earlier_kw, base_kw, past.hours / LOAD_MEMORY_HOURS)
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


def _faded(earlier: float, latest: float, memories: float) -> float:
    return latest + (earlier - latest) * math.exp(-memories)

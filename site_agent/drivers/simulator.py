"""A simulated site. Its assets follow twins, which need not be those that the agent plans with."""

import random
from collections.abc import Sequence
from datetime import datetime

from site_agent.afm import Vector
from site_agent.config import Config
from site_agent.drivers.base import GENERATION, LEVEL, METERS, OUTDOOR, POWERS, SUN, Sample
from site_agent.outlook import Outlook
from site_agent.twins.base import Move, Slot, State, Twin
from timeseries.intervals import DAY, MINUTE, Interval


class Simulator:
    def __init__(self, config: Config, outlook: Outlook, truth: Sequence[Twin] = ()) -> None:
        self._config, self._outlook = config, outlook
        self._twins = {twin.id: twin for twin in truth or config.assets}
        self._random = random.Random(config.site.id)
        self._until: datetime | None = None
        self.setpoints: dict[str, float | None] = dict.fromkeys(self._twins)
        self.states: dict[str, State] = {}
        self.shown: dict[str, float] = {}

    def read(self, now: datetime) -> dict[str, Sample]:
        """Powers are means since the last reading."""
        if self._until is None:
            slot = self._outlook.slot(Interval(now - MINUTE, now))
            self.states = {n: t.state_at(t.typical_level, slot) for n, t in self._twins.items()}
            self._until, self.shown = now, self._shown(slot, self._moves(slot))
        if now > self._until:
            self._advance(Interval(max(self._until, now - DAY), now))
        levels = {f"{name}.{LEVEL}": state[0] for name, state in self.states.items()}
        return {name: Sample(value, now) for name, value in (self.shown | levels).items()}

    def command(self, asset: str, setpoint: float | None) -> None:
        self.setpoints[asset] = setpoint

    def close(self) -> None:
        """A simulated site holds nothing open."""

    def _advance(self, span: Interval) -> None:
        means = dict.fromkeys(self.shown, 0.0)
        for part in span.split(MINUTE):
            moves = self._moves(slot := self._outlook.slot(part))
            self.states = {name: move.state for name, move in moves.items()}
            for name, value in self._shown(slot, moves).items():
                means[name] += value * (part.duration / span.duration)
        self._until, self.shown = span.end, means

    def _moves(self, slot: Slot) -> dict[str, Move]:
        return {name: self._move(twin, slot) for name, twin in self._twins.items()}

    def _move(self, twin: Twin, slot: Slot) -> Move:
        state, setpoint = self.states[twin.id], self.setpoints[twin.id]
        if setpoint is None:
            return twin.normal(state, slot)
        if twin.is_continuous:
            return twin.moves_within(state, slot, (setpoint,), twin.safe)[0]
        return twin.move(state, setpoint, slot)

    def _shown(self, slot: Slot, moves: dict[str, Move]) -> dict[str, float]:
        config = self._config
        shown = {OUTDOOR: slot.outdoor_c, SUN: 1000 * slot.sun_kw_m2}
        for vector in config.vectors:
            drawn = {f"{name}.{POWERS[vector]}": move.kw(vector) for name, move in moves.items()}
            noise = self._random.gauss(1, config.devices.load_noise)
            base_kw = config.load.expected_kw(vector, slot) * noise
            shown |= drawn | {METERS[vector]: base_kw + sum(drawn.values())}
        if config.pv:
            shown[GENERATION] = sum(array.output_kw(slot) for array in config.pv)
            shown[METERS[Vector.ELECTRICITY]] -= shown[GENERATION]
        return shown

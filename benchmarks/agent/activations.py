"""The whole agent is asked for all that it offers, in a building that is not what its twin says."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from benchmarks.agent.savings import DAYS, NAME, NETWORK_PER_KWH, STAGES_KW, heat_pump
from site_agent.afm import FlexibilityRow, Vector
from site_agent.agent import Agent
from site_agent.commitments import Order
from site_agent.config import parse_config
from site_agent.drivers.simulator import Simulator
from site_agent.outlook import Outlook, Quarters
from site_agent.store import Store
from site_agent.twins.base import Slot
from site_agent.twins.building import Building
from site_agent.twins.heating import Heating, Mode
from timeseries.intervals import HOUR, MINUTE, QUARTER_HOUR, Interval
from timeseries.schedule import Schedule

TRIALS = 40
SEED = 2
MISMATCH = (0.15, 0.25)
WARM_UP = 8 * HOUR
NOTICE = 30 * MINUTE
AFTERMATH = 2 * HOUR
LONGEST_STEPS = 3
SMALLEST_KW = 2.0
BASE_LOAD_KW, LOAD_NOISE = 10.0, 0.1
WRONG = (
    "air_kwh_per_k",
    "mass_kwh_per_k",
    "coupling_kw_per_k",
    "loss_kw_per_k",
    "mass_loss_kw_per_k",
)


@dataclass(frozen=True)
class Trial:
    twin: Heating
    truth: Heating
    conditions: Quarters
    start: datetime


class Run:
    def __init__(self, trial: Trial) -> None:
        document = {
            "site": {"id": "bench"},
            "planning": {"step_minutes": 60, "iterations": 100, "method": "search"},
            "control": {"every_seconds": 60},
            "tariff": {"network_per_kwh": NETWORK_PER_KWH},
            "load": {"electric_kw": BASE_LOAD_KW},
            "assets": [trial.twin],
            "devices": {"driver": "simulator", "load_noise": LOAD_NOISE},
        }
        outlook = Outlook(config := parse_config(document, Path()))
        self.agent = Agent(config, Simulator(config, outlook, [trial.truth]), outlook, Store(None))
        outlook.from_platform = trial.conditions
        self.now, self.violations = trial.start, 0
        self.agent.tick(self.now)

    def energy_kwh(self, until: datetime) -> float:
        energy_kwh, twin = 0.0, self.agent.config.assets[0]
        while self.now < until:
            self.now += MINUTE
            self.agent.tick(self.now)
            shown = self.agent.site.values
            energy_kwh += shown["meter"] / 60
            comfort = twin.comfort(self.agent.outlook.slot(Interval(self.now, self.now + MINUTE)))
            self.violations += comfort.miss(shown[f"{NAME}.level"]) > 0
        return energy_kwh


def activation_figures(
    building: Building, slots: Sequence[Slot], prices: Sequence[float], seed: int = SEED
) -> dict[str, float]:
    chance = random.Random(seed)
    conditions = {
        int(quarter.start.timestamp()): {"price_per_kwh": price, "outdoor_c": slot.outdoor_c}
        for slot, price in zip(slots, prices, strict=False)
        for quarter in Interval(slot.start, slot.end).split(QUARTER_HOUR)
    }
    outcomes = []
    for number in range(TRIALS):
        twin = _with_thermostat(building) if number % 2 else heat_pump(building, reserve_c=0.5)
        trial = Trial(
            twin, _otherwise(twin, chance), conditions, chance.choice(slots[: 24 * DAYS]).start
        )
        if outcome := _activate(trial, direction=-1 if number % 4 < 2 else 1):
            outcomes.append(outcome)
    offered, by_baseline, by_control, violations = zip(*outcomes, strict=True)

    def error_percent(delivered: Sequence[float]) -> float:
        misses = (abs(got - due) for got, due in zip(delivered, offered, strict=True))
        return 100 * sum(misses) / sum(map(abs, offered))

    return {
        "activation_error_percent": error_percent(by_baseline),
        "activation_error_against_control_percent": error_percent(by_control),
        "activations": len(outcomes),
        "activated_violations": sum(violations),
    }


def _activate(trial: Trial, direction: int) -> tuple[float, float, float, int] | None:
    """The energy offered; that delivered, by the baseline and by a run left alone; and the minutes
    outside comfort."""
    run, start = Run(trial), trial.start + WARM_UP
    for _ in range(24):
        run.energy_kwh(start - NOTICE)
        assert run.agent.offer
        rows = run.agent.offer.rows[Vector.ELECTRICITY][1 : 1 + LONGEST_STEPS]
        hours, power_kw = _all_that_is_offered(rows, direction)
        if power_kw >= SMALLEST_KW:
            break
        start += HOUR
    else:
        return None
    span = Interval(start, start + hours * HOUR)
    order = Order(Vector.ELECTRICITY, Schedule.of([span], [direction * power_kw]))
    run.agent.accept({"trial": order}, run.now)
    control = Run(trial)
    for each in (run, control):
        each.energy_kwh(span.start)
    metered_kwh, left_alone_kwh = run.energy_kwh(span.end), control.energy_kwh(span.end)
    run.energy_kwh(span.end + AFTERMATH)
    baseline_kwh = sum(row.baseline for row in rows[:hours])
    offered_kwh = direction * power_kw * hours
    return offered_kwh, metered_kwh - baseline_kwh, metered_kwh - left_alone_kwh, run.violations


def _all_that_is_offered(rows: Sequence[FlexibilityRow], direction: int) -> tuple[int, float]:
    """The block of whole hours with the most energy that the first row's capacity allows."""
    powers_kw = [(row.down if direction < 0 else row.up) or 0.0 for row in rows]
    capacity_kwh = (rows[0].down_capacity if direction < 0 else rows[0].up_capacity) or 0.0
    blocks = [(n, min(*powers_kw[:n], capacity_kwh / n)) for n in range(1, len(rows) + 1)]
    return max(blocks, key=lambda block: round(block[0] * block[1], 3))


def _with_thermostat(building: Building) -> Heating:
    modes = [
        Mode(setpoint=target_c, thermostat_c=target_c, heat_pump_kw=max(STAGES_KW))
        for target_c in (18, 20.5, 21, 22.5)
    ]
    return Heating(id=NAME, kind="heating", building=building, modes=modes, normal_setpoint=21)


def _otherwise(twin: Heating, chance: random.Random) -> Heating:
    def off(value: float) -> float:
        return value * (1 + chance.choice((-1, 1)) * chance.uniform(*MISMATCH))

    wrong = {name: off(getattr(twin.building, name)) for name in WRONG}
    building = twin.building.model_copy(update=wrong)
    return twin.model_copy(update={"building": building, "cop": off(twin.cop)})

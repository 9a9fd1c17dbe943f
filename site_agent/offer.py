"""A plan as the aggregator sees it: a baseline and flexibility for each vector and step."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import groupby

from site_agent import afm
from site_agent.afm import Vector
from site_agent.commitments import Baselines, Commitments
from site_agent.planning.flexibility import headroom
from site_agent.planning.planner import Plan
from timeseries.intervals import MINUTE, floor_time

DECIMALS = 3


@dataclass(frozen=True)
class Offer:
    plan: Plan
    step: timedelta
    rows: dict[Vector, list[afm.FlexibilityRow]]

    @classmethod
    def of(cls, plan: Plan, vectors: Sequence[Vector], commitments: Commitments) -> "Offer":
        indices = range(len(plan.problem.steps))
        rows = {v: [_row(plan, v, index, commitments) for index in indices] for v in vectors}
        return cls(plan, commitments.step, rows)

    @property
    def baselines(self) -> Baselines:
        """Without what is activated."""
        return {
            (vector, row.timestamp): row.baseline - row.allocated_flexibility
            for vector, rows in self.rows.items()
            for row in rows
        }

    def flexibility(self, vector: Vector) -> afm.Flexibility:
        minutes = self.step // MINUTE
        return afm.Flexibility(sent_at=self.plan.made_at, freq=minutes, data=self.rows[vector])

    def schedule(self, asset: str) -> afm.AssetSchedule:
        twin, is_steered = self.plan.problem.twins[asset], asset in self.plan.steered
        timed = [
            (round(move.setpoint, DECIMALS) if is_steered else twin.release_setpoint, step.slot)
            for move, step in zip(self.plan.courses[asset], self.plan.problem.steps, strict=True)
        ]
        commands = []
        for setpoint, run in groupby(timed, key=lambda pair: pair[0]):
            slots = [slot for _, slot in run]
            commands.append(afm.Command(start=slots[0].start, end=slots[-1].end, setpoint=setpoint))
        return afm.AssetSchedule(sent_at=self.plan.made_at, commands=commands)


def _row(plan: Plan, vector: Vector, index: int, commitments: Commitments) -> afm.FlexibilityRow:
    start = floor_time(plan.problem.steps[index].slot.start, commitments.step)
    planned_kw = plan.power_kw(vector, index)
    down, up = headroom(plan, vector, index, min), headroom(plan, vector, index, max)
    figures = {
        "baseline": planned_kw,
        "allocated_flexibility": planned_kw
        - commitments.baselines.get((vector, start), planned_kw),
        "down": down.power_kw,
        "down_capacity": down.capacity_kwh,
        "up": up.power_kw,
        "up_capacity": up.capacity_kwh,
    }
    rounded = {name: round(value, DECIMALS) + 0.0 for name, value in figures.items()}
    return afm.FlexibilityRow(timestamp=start, **rounded)

"""A setpoint, as the three signals that a VEN may understand."""

import math
from dataclasses import dataclass

from django.db.models import QuerySet

from feids.models import Setpoint
from timeseries.intervals import Interval
from timeseries.schedule import Schedule

HIGHEST_LEVEL = 3


@dataclass(frozen=True)
class SignalStep:
    interval: Interval
    power_kw: float  # The change; or for an absolute setpoint, the power to hold.
    level: int  # In thirds of the contract's largest reduction.
    incentive_per_kwh: float  # What using a kWh costs on top of the tariff, in reward forgone.


def with_terms(setpoints: QuerySet[Setpoint]) -> QuerySet[Setpoint]:
    """Loads at once what `steps_of` looks up."""
    return setpoints.select_related("site__portfolio").prefetch_related("site__contracts")


def steps_of(setpoint: Setpoint) -> list[SignalStep]:
    """OpenADR's intervals follow one another, so a gap becomes a step with no change."""
    idle = Schedule.of([Interval(setpoint.start, setpoint.end)], [0])
    change = (setpoint.change or idle) + Schedule()
    power = setpoint.level or change
    volume_kwh, most_kw = change.volume_kwh, _largest_reduction_kw(setpoint)
    reward_per_kwh = round(float(setpoint.reward) / volume_kwh, 5) if volume_kwh else 0.0
    return [
        SignalStep(
            interval,
            power_kw,
            level=_level(change_kw, most_kw),
            incentive_per_kwh=math.copysign(reward_per_kwh, -change_kw) if change_kw else 0.0,
        )
        for (interval, power_kw), change_kw in zip(
            power, change.sample(power.intervals), strict=True
        )
    ]


def _level(change_kw: float, most_kw: float) -> int:
    """Every level above 0 means "shed", so an increase has none."""
    if change_kw >= 0:
        return 0
    return math.ceil(round(HIGHEST_LEVEL * -change_kw / max(most_kw, -change_kw), 6)) or 1


def _largest_reduction_kw(setpoint: Setpoint) -> float:
    day = setpoint.start.astimezone(setpoint.site.portfolio.zone).date()
    contracts = (each for each in setpoint.site.contracts.all() if not each.retired_at)
    return next((each.max_reduction_kw for each in contracts if each.is_in_force_on(day)), 0.0)

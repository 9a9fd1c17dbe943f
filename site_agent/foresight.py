"""The planning problem as it stands now: the assets' states, and each coming step's conditions."""

from dataclasses import replace
from datetime import datetime

from site_agent.afm import Vector
from site_agent.commitments import Commitments
from site_agent.config import Config
from site_agent.control.view import BASE_LOADS, SiteView
from site_agent.drivers.base import OUTDOOR
from site_agent.outlook import Outlook
from site_agent.planning.planner import Plan
from site_agent.planning.problem import Problem, Stage
from site_agent.store import Store
from site_agent.twins.base import Band, Slot
from site_agent.twins.inflexible import Habits
from timeseries.intervals import DAY, HOUR, MINUTE, Interval, floor_time

HABITS_LEARNT_FROM = 14 * DAY
# How long it takes for half of an unusual load to pass.
HALF_LIFE = HOUR
ANCHORED_FOR = 4 * HOUR
LATELY = 5 * MINUTE


def foresee(
    config: Config, site: SiteView, outlook: Outlook, store: Store, now: datetime
) -> Problem:
    planning, zone = config.planning, config.site.zone
    end = floor_time(now, planning.step) + planning.horizon_hours * HOUR
    spans = Interval(now, end).split(planning.step)
    usual_c = config.weather.outdoor_c[now.astimezone(zone).hour]
    slots = [outlook.slot(span, site.values.get(OUTDOOR, usual_c) - usual_c) for span in spans]

    def base_kw(vector: Vector) -> list[float]:
        habits = Habits(store.history(BASE_LOADS[vector], now - HABITS_LEARNT_FROM), zone)
        usual_kw = [habits.expected_kw(s, config.load.expected_kw(vector, s)) for s in slots]
        # What was measured lies just before now, which may be in another hour than the first step.
        lately = outlook.slot(Interval(now - LATELY, now))
        lately_kw = habits.expected_kw(lately, config.load.expected_kw(vector, lately))
        unusual_kw = site.base_kw.get(vector, lately_kw) - lately_kw
        fading = (0.5 ** ((slot.start - now) / HALF_LIFE) for slot in slots)
        return [kw + unusual_kw * share for kw, share in zip(usual_kw, fading, strict=True)]

    connection = Band(high=config.site.max_import_kw or Band().high)
    steps = [
        Stage(slot, outlook.rates(span), kw - generation_kw(config, slot), district_kw, connection)
        for span, slot, kw, district_kw in zip(spans, slots, *map(base_kw, Vector), strict=True)
    ]
    twins = {name: controller.twin for name, controller in site.controllers.items()}
    return Problem(steps, twins, {name: c.state for name, c in site.controllers.items()})


def generation_kw(config: Config, slot: Slot) -> float:
    return sum(array.output_kw(slot) for array in config.pv)


def anchored(problem: Problem, earlier: Plan) -> Problem:
    """With a small price on leaving the baseline that was published for the next hours."""
    steps = list(problem.steps)
    for index, step in enumerate(problem.steps):
        is_near = step.slot.start - steps[0].slot.start < ANCHORED_FOR
        if is_near and (earlier_index := earlier.index_at(step.slot.start)) is not None:
            published_kw = earlier.power_kw(Vector.ELECTRICITY, earlier_index)
            steps[index] = replace(step, published=Band(published_kw, published_kw))
    return replace(problem, steps=steps)


def committed(problem: Problem, commitments: Commitments) -> Problem:
    steps = []
    for step in problem.steps:
        span = Interval(step.slot.start, step.slot.end)
        electric, district = (commitments.band(vector, span) for vector in Vector)
        most_kw = min(electric.high, step.electric_band.high)
        steps.append(
            replace(
                step,
                electric_band=Band(min(electric.low, most_kw), most_kw),
                district_band=district,
                is_activated=electric != Band() or district != Band(),
                accepted=commitments.accepted(span),
            )
        )
    return replace(problem, steps=steps)

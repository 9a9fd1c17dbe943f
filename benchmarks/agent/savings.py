"""Thirty days of heating on a linear twin: a thermostat, the tree search, and the optimum."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from benchmarks.agent.optimum import cheapest_setpoints
from site_agent.planning import milp
from site_agent.planning.planner import Planner
from site_agent.planning.problem import Course, Problem, Stage
from site_agent.planning.search import Budget, Search
from site_agent.planning.tariff import Rates
from site_agent.twins.base import TOLERANCE, Slot
from site_agent.twins.building import Building
from site_agent.twins.heating import Heating, Mode

DAYS = 30
HORIZON_STEPS = 24
ITERATIONS = 500
MILP_SECONDS = 10
NETWORK_PER_KWH = 0.05
NAME = "heating"
# The most that the measured building's heating gave, roughly, in four stages.
STAGES_KW = (0, 40, 80, 120)


def heat_pump(building: Building, reserve_c: float) -> Heating:
    modes = [Mode(setpoint=stage, heat_pump_kw=kw) for stage, kw in enumerate(STAGES_KW)]
    return Heating(
        id=NAME,
        kind="heating",
        building=building,
        modes=modes,
        normal_setpoint=-1,
        reserve_c=reserve_c,
    )


def saving_figures(
    building: Building, slots: Sequence[Slot], prices: Sequence[float]
) -> dict[str, float]:
    twin = heat_pump(building, reserve_c=0)
    steps = [
        Stage(slot, Rates(price + NETWORK_PER_KWH, price))
        for slot, price in zip(slots[: 24 * DAYS], prices, strict=False)
    ]
    month = Problem(steps, {NAME: twin}, {NAME: twin.state_at(twin.target_c, slots[0])})
    planner = Planner(Budget(0, ITERATIONS), always_searches=True)

    def cheapest(problem: Problem) -> Course:
        return problem.course(NAME, cheapest_setpoints(twin, problem.states[NAME], problem.steps))

    fixed, optimum = month.normal_course(NAME), cheapest(month)
    lowest_fixed, _ = Search(month, NAME).run(Budget(0, 0))
    searched = _replanned_hourly(month, lambda day: planner.plan(day, [NAME]).courses[NAME])
    day_ahead_optimum = _replanned_hourly(month, cheapest)
    solution = milp.solve(month, MILP_SECONDS)

    def bill(course: Course) -> float:
        return sum(m.electric_kw * s.rates.bought for m, s in zip(course, steps, strict=True))

    def share_percent(rival: Course, best: Course) -> float:
        return 100 * (bill(rival) - bill(searched)) / (bill(rival) - bill(best))

    def violations(course: Course) -> int:
        return sum(twin.comfort(slots[0]).miss(move.state[0]) > TOLERANCE for move in course)

    return {
        "saving_share_percent": share_percent(fixed, optimum),
        "saving_share_same_horizon_percent": share_percent(fixed, day_ahead_optimum),
        "saving_share_over_lowest_setpoint_percent": share_percent(lowest_fixed, optimum),
        "saving_percent": 100 * (1 - bill(searched) / bill(fixed)),
        "fixed_setpoint_eur": bill(fixed),
        "lowest_setpoint_eur": bill(lowest_fixed),
        "search_eur": bill(searched),
        "optimum_eur": bill(optimum),
        "same_horizon_optimum_eur": bill(day_ahead_optimum),
        **({"milp_bound_eur": solution.bound} if solution else {}),
        "fixed_setpoint_violations": violations(fixed),
        "planned_violations": violations(searched),
    }


def _replanned_hourly(month: Problem, plan: Callable[[Problem], Course]) -> Course:
    states, moves = month.states, []
    for hour in range(len(month.steps)):
        day = replace(month, steps=month.steps[hour : hour + HORIZON_STEPS], states=states)
        moves.append(plan(day)[0])
        states = {NAME: moves[-1].state}
    return moves

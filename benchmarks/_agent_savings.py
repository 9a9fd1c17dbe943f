"""Thirty days of heating on a linear twin: a thermostat, the tree search, and the exact optimum."""

from collections.abc import Sequence
from dataclasses import replace

from feids.agent.planning import milp
from feids.agent.planning.planner import Planner
from feids.agent.planning.problem import Course, Problem, Step
from feids.agent.planning.search import Budget, Search
from feids.agent.planning.tariff import Rates
from feids.agent.twins.base import TOLERANCE, Slot
from feids.agent.twins.building import Building
from feids.agent.twins.heating import Heating, Mode

DAYS = 30
HORIZON_STEPS = 24
ITERATIONS = 500
MILP_SECONDS = 20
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
        Step(slot, Rates(price + NETWORK_PER_KWH, price))
        for slot, price in zip(slots[: 24 * DAYS], prices, strict=False)
    ]
    month = Problem(steps, {NAME: twin}, {NAME: twin.state_at(twin.target_c, slots[0])})
    fixed, searched = month.normal_course(NAME), _replanned_hourly(month)
    lowest_fixed, _ = Search(month, NAME).run(Budget(0, 0))
    if not (optimum := milp.solve(month, MILP_SECONDS)):
        raise RuntimeError("The solver found no plan in its time.")

    def bill(course: Course) -> float:
        return sum(m.electric_kw * s.rates.bought for m, s in zip(course, steps, strict=True))

    def share_percent(rival: Course) -> float:
        """Against the solver's bound, which no plan can beat."""
        return 100 * (bill(rival) - bill(searched)) / (bill(rival) - optimum.bound)

    def violations(course: Course) -> int:
        return sum(twin.comfort(slots[0]).miss(move.state[0]) > TOLERANCE for move in course)

    return {
        "saving_share_percent": share_percent(fixed),
        "saving_share_over_lowest_setpoint_percent": share_percent(lowest_fixed),
        "saving_percent": 100 * (1 - bill(searched) / bill(fixed)),
        "fixed_setpoint_eur": bill(fixed),
        "lowest_setpoint_eur": bill(lowest_fixed),
        "search_eur": bill(searched),
        "milp_eur": bill(optimum.courses[NAME]),
        "milp_bound_eur": optimum.bound,
        "fixed_setpoint_violations": violations(fixed),
        "planned_violations": violations(searched),
    }


def _replanned_hourly(month: Problem) -> Course:
    planner = Planner(Budget(0, ITERATIONS), always_searches=True)
    states, moves = month.states, []
    for hour in range(len(month.steps)):
        day = replace(month, steps=month.steps[hour : hour + HORIZON_STEPS], states=states)
        moves.append(planner.plan(day, [NAME]).courses[NAME][0])
        states = {NAME: moves[-1].state}
    return moves

import itertools
import random
from dataclasses import replace

import pytest

from site_agent.afm import Vector
from site_agent.planning import milp
from site_agent.planning.flexibility import headroom
from site_agent.planning.planner import Planner
from site_agent.planning.problem import Problem, Stage
from site_agent.planning.search import Budget, Search
from site_agent.planning.tariff import Objective, Rates, Tariff, rates_at
from site_agent.twins.base import Band, Slot
from tests.site_agent.sites import BATTERY, BOILER, CAR, HEATING, MONDAY, configured
from timeseries.intervals import HOUR

HYBRID = HEATING | {
    "modes": [
        {"setpoint": 0},
        {"setpoint": 1, "heat_pump_kw": 7},
        {"setpoint": 2, "district_kw": 8},
    ]
}


def problem_of(assets, rates, first_hour=0, **step):
    slots = [Slot(MONDAY + h * HOUR, 1, 60 * h, 0, 0) for h in range(first_hour, 168)]
    twins = {twin.id: twin for twin in configured(*assets).assets}
    states = {name: twin.state_at(twin.typical_level, slots[0]) for name, twin in twins.items()}
    return Problem([Stage(s, r, **step) for s, r in zip(slots, rates, strict=False)], twins, states)


def random_problem(seed, assets, count):
    """With negative prices, export that pays more than import, a peak tariff and an activation."""
    chance = random.Random(seed)

    def price():
        return chance.uniform(-0.05, 0.4)

    rates = [Rates(price(), price() / 2, price() / 3, 3, abs(price())) for _ in range(count)]
    problem = problem_of(assets, rates, first_hour=5)
    steps = [replace(step, electric_kw=chance.uniform(-4, 3)) for step in problem.steps]
    steps[1] = replace(steps[1], electric_band=Band(1, 1), is_activated=True)
    steps[2] = replace(steps[2], published=Band(2, 2), district_band=Band(high=5))
    return replace(problem, steps=steps)


def least_cost(problem, choices=None):
    def every_course(name):
        options = [choices or terms.choices for terms in problem.terms[name]]
        return [problem.course(name, setpoints) for setpoints in itertools.product(*options)]

    combinations = itertools.product(*map(every_course, problem.twins))
    return min(problem.cost(dict(zip(problem.twins, each, strict=True))) for each in combinations)


def spot(*prices):
    return [Rates(price, price) for price in prices]


@pytest.mark.parametrize("seed", range(8))
def test_the_milp_finds_what_exhaustive_search_does(seed):
    problem = random_problem(seed, [HYBRID, BOILER | {"litres": 400}], 4)
    solution = milp.solve(problem, seconds=60, gap=0)
    assert problem.cost(solution.courses) == pytest.approx(least_cost(problem), rel=1e-6)
    assert solution.bound == pytest.approx(least_cost(problem), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_both_solvers_value_the_heat_that_is_left_as_exhaustive_search_does(seed):
    problem = replace(random_problem(seed, [HEATING], 4), usual_low_price=0.3)
    assert problem.leftover_worth["heating"][0] > 0
    course, _ = Search(problem, "heating").run(Budget(0, 800))
    found = [problem.cost({"heating": course}), milp.solve(problem, seconds=60, gap=0).bound]
    assert found == pytest.approx([least_cost(problem)] * 2, rel=1e-5)


@pytest.mark.parametrize(
    ("outdoor_c", "usual_price", "stores"), [(0, 0.4, 1), (0, 0.1, 0), (21, 0.4, 0)]
)
def test_heat_is_stored_on_an_unusually_cheap_day_but_not_in_summer(outdoor_c, usual_price, stores):
    def day(price, first_hour):
        problem = problem_of([HEATING], spot(*[price] * 6), first_hour)
        steps = [replace(s, slot=replace(s.slot, outdoor_c=outdoor_c)) for s in problem.steps]
        return replace(problem, steps=steps)

    planner = Planner(Budget(60))
    for hour in range(3):
        planner.plan(day(usual_price, hour), [])
    last_c = planner.plan(day(0.1, 24), ["heating"]).courses["heating"][-1].state[0]
    assert (last_c > 22) == stores


@pytest.mark.parametrize("seed", range(4))
def test_no_battery_course_on_a_grid_beats_the_milp(seed):
    problem = random_problem(seed, [BATTERY | {"capacity_kwh": 6}], 3)
    solution = milp.solve(problem, seconds=60, gap=0)
    assert problem.cost(solution.courses) == pytest.approx(solution.bound, abs=1e-4)
    assert solution.bound <= least_cost(problem, range(-5, 6)) + 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_the_tree_search_reaches_the_milps_optimum_on_a_short_horizon(seed):
    problem = random_problem(seed, [HYBRID], 6)
    course, _ = Search(problem, "heating").run(Budget(0, 1500))
    optimum = milp.solve(problem, seconds=60, gap=0)
    assert problem.cost({"heating": course}) == pytest.approx(optimum.bound, rel=1e-5)


def test_the_tree_search_gains_most_of_what_the_milp_does_over_a_day():
    problem = problem_of([HEATING], spot(*[0.05] * 6, *[0.3] * 4, *[0.1] * 7, *[0.4] * 4, 0.1))
    fixed = problem.cost({"heating": problem.normal_course("heating")})
    course, _ = Search(problem, "heating").run(Budget(0, 1500))
    optimum = milp.solve(problem, seconds=60, gap=0.01)
    assert fixed - problem.cost({"heating": course}) >= 0.9 * (
        fixed - problem.cost(optimum.courses)
    )
    assert all(20 <= move.state[0] <= 23 for move in course)


def test_a_search_repeats_and_hands_its_plan_and_subtree_to_the_next():
    problem = problem_of([HEATING], spot(0.3, 0.05, 0.05, 0.4, 0.4, 0.1, 0.3, 0.3))
    course, tree = Search(problem, "heating").run(Budget(0, 300))
    assert Search(problem, "heating").run(Budget(0, 300))[0] == course
    later = replace(problem, steps=problem.steps[1:], states={"heating": course[0].state})
    search = Search(later, "heating")
    assert search.run(Budget(0, 0), tree)[0] == course[1:]
    assert all(child.visits for child in search.root.children)
    assert Search(later, "heating").run(Budget(0, 0))[0] != course[1:]


def plan_of(problem, budget=None):
    return Planner(budget or Budget(60, 200)).plan(problem, problem.twins)


def test_with_no_time_at_all_there_is_still_a_comfortable_plan():
    thermostat = [{"setpoint": c, "thermostat_c": c, "heat_pump_kw": 9} for c in (18, 21)]
    problem = problem_of([HEATING | {"modes": thermostat}, BOILER, CAR], spot(*[0.2, 0.1] * 12))
    plan = plan_of(problem, Budget(0))
    for name, course in plan.courses.items():
        misses = [
            t.limits.miss(m.state[0]) for t, m in zip(problem.terms[name], course, strict=True)
        ]
        assert max(misses) < 1e-6


def test_a_car_charges_in_the_cheapest_hours_before_it_leaves():
    plan = plan_of(problem_of([CAR], spot(0.1, 0.3, 0.05, 0.2, 0.01)))
    assert [move.electric_kw for move in plan.courses["car"]] == pytest.approx([10, 0, 10, 0, 0])


def test_an_unreachable_target_is_neared_and_loses_no_other_assets_plan():
    problem = problem_of([CAR | {"power_kw": 2}, BATTERY], spot(0.1, 0.1, 0.1, 0.5))
    plan = plan_of(problem)
    assert [move.electric_kw for move in plan.courses["car"]] == pytest.approx([2] * 4)
    assert plan.courses["battery"][-1].electric_kw == pytest.approx(-5)


def test_heat_comes_from_the_district_while_electricity_is_dear():
    rates = [Rates(price, 0, heat=0.08) for price in (0.9, 0.9, 0.9, 0.1, 0.1, 0.1)]
    course = plan_of(problem_of([HYBRID], rates)).courses["heating"]
    assert {move.setpoint for move in course[:3]} - {0} == {2}
    assert {move.setpoint for move in course[3:]} - {0} == {1}


def test_rates_weigh_tariffs_co2_and_self_consumption():
    tariff = Tariff(network_per_kwh=[0.02] * 12 + [0.06] * 12, export_per_kwh=0.04)
    objective = Objective(co2_per_kg=0.1, self_consumption_per_kwh=0.03)
    rates = rates_at(tariff, objective, 13, {"price_per_kwh": 0.2, "co2_g_per_kwh": 400})
    assert (rates.bought, rates.sold, rates.heat) == pytest.approx((0.3, 0.01, 0.095))


def test_self_consumption_alone_stores_the_surplus():
    rates = rates_at(Tariff(), Objective(cost=0, self_consumption_per_kwh=1), 0, {})
    plan = plan_of(problem_of([BATTERY], [rates] * 2, electric_kw=-3))
    assert [plan.power_kw(Vector.ELECTRICITY, index) for index in (0, 1)] == pytest.approx([0, 0])


def test_capacity_is_the_energy_between_the_plan_and_the_limits():
    battery = BATTERY | {"round_trip_efficiency": 1, "min_kwh": 2, "wear_per_kwh": 1}
    plan = plan_of(problem_of([battery], spot(*[0.1] * 6)))
    assert headroom(plan, Vector.ELECTRICITY, 0, min) == pytest.approx((5, 11 - 2))
    assert headroom(plan, Vector.ELECTRICITY, 0, max) == pytest.approx((5, 20 - 11))
    assert headroom(plan, Vector.DISTRICT_HEAT, 0, min) == (0, 0)

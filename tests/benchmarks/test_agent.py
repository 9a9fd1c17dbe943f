import pytest

from benchmarks.agent import savings
from benchmarks.agent.optimum import cheapest_setpoints
from site_agent.planning import milp
from site_agent.planning.problem import Problem, Stage
from site_agent.planning.tariff import Rates
from site_agent.twins.base import Slot
from site_agent.twins.building import Building
from tests.site_agent.sites import MONDAY
from timeseries.intervals import HOUR

SCHOOL = Building(air_kwh_per_k=150, mass_kwh_per_k=400, coupling_kw_per_k=9, loss_kw_per_k=2)
SLOTS = [Slot(MONDAY + hour * HOUR, 1, 60 * hour, hour % 5, 0) for hour in range(24)]
PRICES = [0.02 * (7 * hour % 11) for hour in range(24)]


def test_dynamic_programming_agrees_with_the_milp():
    twin, start = savings.heat_pump(SCHOOL, reserve_c=0), (21.0, 21.0, 0.0)
    steps = [Stage(s, Rates(0.05 + price, 0)) for s, price in zip(SLOTS[:12], PRICES, strict=False)]
    problem = Problem(steps, {twin.id: twin}, {twin.id: start})
    course = problem.course(twin.id, cheapest_setpoints(twin, start, steps))
    assert problem.cost({twin.id: course}) == pytest.approx(milp.solve(problem, 60, gap=0).bound)


def test_a_day_of_the_benchmark_ranks_its_plans(monkeypatch):
    monkeypatch.setattr(savings, "ITERATIONS", 20)
    figures = savings.saving_figures(SCHOOL, SLOTS[:12], PRICES)
    assert figures["optimum_eur"] <= figures["search_eur"] + 1e-9 < figures["fixed_setpoint_eur"]
    assert figures["planned_violations"] == figures["fixed_setpoint_violations"] == 0

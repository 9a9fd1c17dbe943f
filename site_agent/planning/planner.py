"""One plan for all of a site's assets."""

from bisect import bisect_right
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from statistics import fmean

from site_agent.afm import Vector
from site_agent.planning import milp
from site_agent.planning.problem import Course, Problem
from site_agent.planning.search import Budget, Search, Tree
from site_agent.twins.base import Move, State

SHORTEST_MILP_SECONDS = 0.05
# Heating is bought in about this cheapest share of the hours.
CHEAP_SHARE = 0.1
PRICES_REMEMBERED = timedelta(days=7)


@dataclass(frozen=True)
class Plan:
    """Assets outside `steered` are expected to run as they normally do."""

    problem: Problem
    courses: Mapping[str, Course]
    steered: frozenset[str]

    @cached_property
    def _ends(self) -> list[datetime]:
        return [step.slot.end for step in self.problem.steps]

    def index_at(self, moment: datetime) -> int | None:
        index = bisect_right(self._ends, moment)
        return index if index < len(self._ends) and moment >= self.made_at else None

    @property
    def made_at(self) -> datetime:
        return self.problem.steps[0].slot.start

    def power_kw(self, vector: Vector, index: int) -> float:
        assets_kw = sum(course[index].kw(vector) for course in self.courses.values())
        return self.problem.steps[index].kw(vector) + assets_kw

    def state_before(self, name: str, index: int) -> State:
        return self.courses[name][index - 1].state if index else self.problem.states[name]


class Planner:
    """Linear twins are planned together and exactly. Each other twin has a search tree of its own,
    and is searched against what the rest plan to draw, so the work grows only with their number."""

    def __init__(self, budget: Budget, *, always_searches: bool = False) -> None:
        self._budget, self._always_searches = budget, always_searches
        self._trees: dict[str, Tree] = {}
        self._low_prices: dict[datetime, float] = {}

    def plan(self, problem: Problem, steered: Collection[str]) -> Plan:
        problem = replace(problem, usual_low_price=self._usual_low_price(problem))
        courses = {name: problem.normal_course(name) for name in problem.twins}
        names = [name for name in problem.twins if name in steered]
        linear = [n for n in names if problem.twins[n].is_linear and not self._always_searches]
        searched = [name for name in names if name not in linear]
        budget = self._budget.share(max(len(searched) + bool(linear), 1))
        for name in searched:
            courses[name] = self._search(problem.part([name], courses), name, budget)
        if linear:
            seconds = max(budget.seconds, SHORTEST_MILP_SECONDS)
            if solution := milp.solve(problem.part(linear, courses), seconds):
                courses |= solution.courses
            if not solution or not solution.is_proven:
                # Cut short, the solver may hold a worse plan than the default policy.
                for name in linear:
                    found = self._search(problem.part([name], courses), name, Budget(0, 0))
                    courses = min(courses, courses | {name: found}, key=problem.cost)
        return Plan(problem, courses, frozenset(names))

    def _usual_low_price(self, problem: Problem) -> float:
        """The mean over the last week's plans, so that a cheap day stands out against it."""
        now, prices = problem.steps[0].slot.end, sorted(step.rates.bought for step in problem.steps)
        known = self._low_prices | {now: prices[int(CHEAP_SHARE * len(prices))]}
        self._low_prices = {at: low for at, low in known.items() if now - at < PRICES_REMEMBERED}
        return max(0.0, fmean(self._low_prices.values()))

    def _search(self, problem: Problem, name: str, budget: Budget) -> list[Move]:
        course, self._trees[name] = Search(problem, name).run(budget, self._trees.get(name))
        return course

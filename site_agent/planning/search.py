"""Monte Carlo tree search over one asset's setpoints, by UCT.

A twin is deterministic, so the search remembers the best course that any rollout took. The root
moves down that course step by step, keeping its subtree, so that the far end of a plan is searched
too. Most of the budget goes to the first steps, which are the ones that will be carried out.

A rollout at a fixed setpoint throws away all that is known of the later steps. So most rollouts
are guided: they keep to the best course, and make up for what the tree changed at a random step.
"""

import math
import random
import time
from dataclasses import dataclass, field
from datetime import datetime
from itertools import accumulate

from site_agent.planning.problem import Problem
from site_agent.twins.base import TOLERANCE, Move, State

EXPLORATION = 1 / math.sqrt(2)
# A reward of one is a saving of this share of what the default policy spends.
REWARD_SHARE = 0.25
# Of the rollouts; the others follow the default policy.
GUIDED_SHARE = 0.8
# Whatever the budget in seconds, memory stays bounded.
MOST_ITERATIONS = 20_000
# What was learnt under older forecasts counts for no more visits than this.
INHERITED_VISITS = 4


@dataclass(frozen=True)
class Budget:
    """With `iterations` the clock is ignored, and the search repeats exactly."""

    seconds: float
    iterations: int | None = None

    def share(self, parts: int) -> "Budget":
        return Budget(self.seconds / parts, self.iterations and self.iterations // parts)


@dataclass(slots=True)
class Branch:
    move: Move
    cost: float = 0.0
    visits: int = 0
    mean_reward: float = 0.0
    children: list["Branch"] = field(default_factory=list)
    # Whether a rollout has started here under the present forecasts.
    is_tried: bool = False
    # Whether the children's states follow from the present forecasts.
    is_expanded: bool = False


@dataclass(frozen=True)
class Tree:
    """What one search leaves to the next: the nodes along its plan, by their slots' ends."""

    nodes: dict[datetime, Branch]
    reward: float


class Search:
    def __init__(self, problem: Problem, name: str, seed: int = 0) -> None:
        self.problem, self.name = problem, name
        self.twin, self.terms = problem.twins[name], problem.terms[name]
        self.random = random.Random(seed)
        self.root = Branch(Move(0.0, problem.states[name], 0.0))
        self.best_cost, self.best = self._rollout(self.root.move.state, 0)
        self.default_cost = self.best_cost
        energy_kwh = sum(
            (abs(move.electric_kw) + move.district_kw) * step.slot.hours
            for move, step in zip(self.best, problem.steps, strict=True)
        )
        self.scale = REWARD_SHARE * problem.price_scale * max(energy_kwh, 1.0)
        self.inherited_shift = 0.0

    def run(self, budget: Budget, earlier: Tree | None = None) -> tuple[list[Move], Tree]:
        started, steps = time.monotonic(), self.problem.steps
        if earlier:
            self._inherit(earlier)
        most = MOST_ITERATIONS if budget.iterations is None else budget.iterations
        effort = list(accumulate(1 / (depth + 1) for depth in range(len(steps))))
        path, done = [self.root], 0
        for depth, so_far in enumerate(effort):
            share = so_far / effort[-1]
            deadline = started + share * budget.seconds if budget.iterations is None else math.inf
            while done < share * most and time.monotonic() < deadline:
                self._iterate(path)
                done += 1
            path.append(self._child(path[-1], depth, self.best[depth]))
        nodes = {step.slot.end: node for step, node in zip(steps, path[1:], strict=True)}
        return self.best, Tree(nodes, self._reward(self.best_cost))

    def _inherit(self, earlier: Tree) -> None:
        """Take over the earlier plan, and the subtree under the steps since carried out."""
        steps, moves, cost, state = self.problem.steps, [], 0.0, self.root.move.state
        for depth, step in enumerate(steps):
            node = earlier.nodes.get(step.slot.end)
            if node and node.move.setpoint in self.terms[depth].choices:
                move = self.twin.move(state, node.move.setpoint, step.slot)
            else:
                move = self._default(state, depth)
            moves.append(move)
            cost, state = cost + self._cost(move, depth), move.state
        if passed := [node for end, node in earlier.nodes.items() if end <= steps[0].slot.start]:
            self.root.children = passed[-1].children
            # Rewards were measured from another start; the earlier plan is known in both measures.
            self.inherited_shift = self._reward(cost) - earlier.reward
        if cost <= self.best_cost + TOLERANCE:
            self.best_cost, self.best = cost, moves

    def _iterate(self, committed: list[Branch]) -> None:
        path = committed.copy()
        while len(path) <= len(self.terms):
            path.append(node := self._select(path[-1], len(path) - 1))
            if not node.is_tried:
                node.is_tried = True
                break
        first = len(path) - 1
        is_guided = self.random.random() < GUIDED_SHARE
        rejoin = self.random.randint(first, len(self.terms)) if is_guided else None
        cost, rest = self._rollout(path[-1].move.state, first, rejoin)
        cost += path[-1].cost
        if cost < self.best_cost - TOLERANCE:
            self.best_cost, self.best = cost, [node.move for node in path[1:]] + rest
        reward = self._reward(cost)
        for node in path[len(committed) :]:
            node.visits += 1
            node.mean_reward += (reward - node.mean_reward) / node.visits

    def _select(self, parent: Branch, depth: int) -> Branch:
        children = self._children(parent, depth)
        if untried := [child for child in children if not child.is_tried]:
            return self.random.choice(untried)
        doubt = math.log(sum(child.visits for child in children))
        return max(children, key=lambda c: c.mean_reward + EXPLORATION * (doubt / c.visits) ** 0.5)

    def _children(self, parent: Branch, depth: int) -> list[Branch]:
        if not parent.is_expanded:
            slot, terms = self.problem.steps[depth].slot, self.terms[depth]
            inherited = {child.move.setpoint: child for child in parent.children}
            parent.children, parent.is_expanded = [], True
            for move in self.twin.moves_within(
                parent.move.state, slot, terms.choices, terms.limits
            ):
                child = Branch(move, parent.cost + self._cost(move, depth))
                if old := inherited.get(move.setpoint):
                    child.visits, child.children = min(old.visits, INHERITED_VISITS), old.children
                    child.mean_reward = old.mean_reward + self.inherited_shift
                parent.children.append(child)
        return parent.children

    def _child(self, parent: Branch, depth: int, move: Move) -> Branch:
        known = (c for c in self._children(parent, depth) if c.move.setpoint == move.setpoint)
        return next(known, None) or Branch(move, parent.cost + self._cost(move, depth))

    def _rollout(
        self, state: State, first: int, rejoin: int | None = None
    ) -> tuple[float, list[Move]]:
        cost, moves = 0.0, []
        for depth in range(first, len(self.terms)):
            move = (
                self._default(state, depth)
                if rejoin is None
                else self._guided(state, depth, rejoin)
            )
            moves.append(move)
            cost, state = cost + self._cost(move, depth), move.state
        return cost, moves

    def _guided(self, state: State, depth: int, rejoin: int) -> Move:
        """The best course's setpoints, and from `rejoin` on a thermostat set to its levels."""
        slot, terms, best = self.problem.steps[depth].slot, self.terms[depth], self.best[depth]
        if depth >= rejoin and abs(state[0] - self.best[depth - 1].state[0]) > TOLERANCE:
            moves = self.twin.moves_within(state, slot, terms.choices, terms.limits)
            return min(
                moves,
                key=lambda move: (move.state[0] < terms.floor, abs(move.state[0] - best.state[0])),
            )
        move = self.twin.move(state, best.setpoint, slot)
        is_fine = min(terms.floor, best.state[0]) - TOLERANCE <= move.state[0] <= terms.limits.high
        return move if is_fine else self._default(state, depth)

    def _default(self, state: State, depth: int) -> Move:
        """A thermostat set to the lowest level that plans may keep, or obeys activations."""
        slot, terms = self.problem.steps[depth].slot, self.terms[depth]
        if self.problem.steps[depth].is_activated:
            moves = self.twin.moves_within(state, slot, terms.choices, terms.limits)
            return min(moves, key=lambda move: self._cost(move, depth))
        for setpoint in terms.choices:
            move = self.twin.move(state, setpoint, slot)
            if move.state[0] >= terms.floor - TOLERANCE and move.electric_kw >= 0:
                break
        return move

    def _cost(self, move: Move, depth: int) -> float:
        step = self.problem.steps[depth]
        own = self.problem.asset_cost(self.twin, self.terms[depth], move, step.slot.hours)
        if depth == len(self.terms) - 1:
            own -= self.problem.gain_in_store(self.name, move.state)
        return own + self.problem.site_cost(step, move.electric_kw, move.district_kw)

    def _reward(self, cost: float) -> float:
        return math.tanh((self.default_cost - cost) / self.scale)

"""The cheapest course of a linear heating twin, by dynamic programming.

The MILP cannot close its gap over a month. This tries every setpoint from every state that can be
reached, and of courses that meet in one small cell of temperatures keeps the cheapest.
"""

from collections.abc import Sequence

import numpy as np

from site_agent.planning.problem import Stage
from site_agent.twins.base import State
from site_agent.twins.heating import Heating

AIR_CELL_K, MASS_CELL_K = 0.01, 0.1


def cheapest_setpoints(twin: Heating, start: State, steps: Sequence[Stage]) -> list[float]:
    states, costs, survivors = np.array([start[:2]]), np.zeros(1), []
    setpoints = list(twin.mode_of)
    for step in steps:
        slot = step.slot
        moves = [twin.move((0.0, 0.0, start[2]), setpoint, slot) for setpoint in setpoints]
        kept = states @ np.array(twin.building.weights(slot.hours))[:, :2].T
        states = (kept[:, None] + [move.state[:2] for move in moves]).reshape(-1, 2)
        bills = [move.electric_kw * slot.hours * step.rates.bought for move in moves]
        costs = (costs[:, None] + bills).ravel()
        order = np.flatnonzero((twin.min_c <= states[:, 0]) & (states[:, 0] <= twin.max_c))
        order = order[np.argsort(costs[order], kind="stable")]
        cells = np.floor(states[order] / (AIR_CELL_K, MASS_CELL_K)) @ (1e4, 1)
        chosen = order[np.unique(cells, return_index=True)[1]]
        states, costs = states[chosen], costs[chosen]
        survivors.append(chosen)
    index, backwards = int(costs.argmin()), []
    for chosen in reversed(survivors):
        index, choice = divmod(int(chosen[index]), len(setpoints))
        backwards.append(setpoints[choice])
    return backwards[::-1]

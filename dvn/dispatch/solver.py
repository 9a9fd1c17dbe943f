"""Solves the relaxation for the whole node, and the integer programme only where that is needed."""

import time
from dataclasses import replace

import numpy as np

from dvn.dispatch.problem import Dispatch, Problem
from dvn.dispatch.programme import TOLERANCE_KW, Moves, Programme
from grid.documents import Ints

# A node of this size is solved whole. In a larger one, this many sites at the margin may move.
EXACT_UP_TO = 16
# Sites that share no target are solved apart, in groups that are worth a call of the solver.
SITES_AT_ONCE = 8


def dispatch(problem: Problem) -> Dispatch:
    """The best dispatch found in time. A target out of reach gives the nearest, and what lacks."""
    deadline = time.monotonic() + problem.time_limit_s
    programme = Programme(problem)
    idle = Moves(*np.zeros((2, *programme.up_kw.shape)))
    moves = (programme.resources and programme.solve(problem.time_limit_s, relaxed=True)) or idle
    groups = _groups_to_mend(programme, moves)
    for index, sites in enumerate(groups):
        _mend(programme, moves, sites, (deadline - time.monotonic()) / (len(groups) - index))

    site_kw, shortfall_kw = programme.site_kw(moves), np.zeros(len(problem.hours))
    if (wanted_kw := problem.wanted_kw) is not None:
        shortfall_kw = wanted_kw - (programme.counted * site_kw).sum(axis=0)
        shortfall_kw *= abs(shortfall_kw) > problem.accuracy_kw + TOLERANCE_KW
    return Dispatch(site_kw, moves.up_kw - moves.down_kw, shortfall_kw, programme.total_cost(moves))


def _groups_to_mend(programme: Programme, moves: Moves) -> list[Ints]:
    is_broken = programme.breaks_a_rule(moves)
    is_tied = ~programme.is_fixed & (programme.problem.target_kw is not None)
    apart = np.flatnonzero(is_broken & ~is_tied)
    groups = [apart[first : first + SITES_AT_ONCE] for first in range(0, len(apart), SITES_AT_ONCE)]
    if (is_broken & is_tied).any():
        cost = (programme.site_cost / programme.counted)[:, 0]
        distance = abs(cost - np.median(cost[is_broken & is_tied]))
        sound = np.flatnonzero(is_tied & ~is_broken)
        nearest = sound[np.argsort(distance[sound], kind="stable")[:EXACT_UP_TO]]
        groups.append(np.union1d(np.flatnonzero(is_broken & is_tied), nearest))
    return groups


def _mend(programme: Programme, moves: Moves, sites: Ints, seconds: float) -> None:
    """Solve these sites in whole numbers, with the others as they are. Out of time, they idle."""
    problem, rows = programme.problem, np.isin(programme.owner, sites)
    open_kw = problem.wanted_kw
    if open_kw is not None:
        others_kw = np.delete(programme.counted * programme.site_kw(moves), sites, axis=0)
        open_kw = open_kw - others_kw.sum(axis=0)
    units = [problem.units[site] for site in sites]
    part = replace(problem, units=units, target_kw=open_kw, is_absolute=False)
    mended = Programme(part).solve(seconds, relaxed=False)
    moves.up_kw[rows], moves.down_kw[rows] = (mended.up_kw, mended.down_kw) if mended else (0, 0)

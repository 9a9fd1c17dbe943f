"""What each site would do by itself, if every kW that it gave had a known worth."""

import numpy as np

from aggregator.planning.programme import Programme, Sites
from grid.documents import Floats, Ints


def respond(programme: Programme, duals: Floats) -> tuple[Floats, float]:
    """The sites' volumes when the rows have these prices, and their total profit."""
    sites = programme.sites
    level, profit = _best_levels(sites, programme.worth(duals))
    best, first, stop = best_runs(profit, sites.longest_run)
    serving = (best > 0) | sites.pinned
    interval = np.arange(len(profit))[:, None]
    return level * ((first <= interval) & (interval < stop * serving)), float(best[serving].sum())


def run_profits(programme: Programme, duals: Floats) -> Floats:
    """What each site earns by its best run, which is negative if it had better stay out."""
    profit = _best_levels(programme.sites, programme.worth(duals))[1]
    return best_runs(profit, programme.sites.longest_run)[0]


def regrets(programme: Programme, duals: Floats) -> tuple[Floats, Floats]:
    """Per interval and site, the profit lost by having to serve then, and by having to rest."""
    sites = programme.sites
    profit = _best_levels(sites, programme.worth(duals))[1]
    serving = np.full(profit.shape, -np.inf)
    resting = np.broadcast_to(np.where(sites.pinned, -np.inf, 0.0), profit.shape).copy()
    for first in range(len(profit)):
        runs = np.cumsum(profit[first:], axis=0)  # by their last interval
        runs[np.arange(len(runs))[:, None] >= sites.longest_run] = -np.inf
        reaching = np.maximum.accumulate(runs[::-1])[::-1]
        serving[first:] = np.maximum(serving[first:], reaching)
        resting[:first] = np.maximum(resting[:first], reaching[0])
        resting[first + 1 :] = np.maximum(resting[first + 1 :], np.maximum.accumulate(runs[:-1]))
    best = np.maximum(serving, resting)
    return best - serving, best - resting


def _best_levels(sites: Sites, worth: Floats) -> tuple[Floats, Floats]:
    # The charge is concave in the volume, so the best volume is one of its two limits.
    at_min, at_max = (worth * kw - sites.charge(kw) for kw in (sites.min_kw, sites.max_kw))
    level = np.where(at_max > at_min, sites.max_kw, sites.min_kw)
    return level, np.where(sites.max_kw > 0, np.maximum(at_min, at_max), -np.inf)


def best_runs(profit: Floats, longest_run: Ints) -> tuple[Floats, Ints, Ints]:
    """Each site's best unbroken run: its profit, its first interval, and the one after its last."""
    best = np.full(len(longest_run), -np.inf)
    first, stop = np.zeros((2, len(longest_run)), dtype=np.int64)
    runs = np.zeros_like(profit)  # the profit of the run of this length from each interval
    for length in range(1, min(len(profit), longest_run.max(initial=0)) + 1):
        runs = runs[: len(profit) - length + 1] + profit[length - 1 :]
        top = runs.max(axis=0)
        better = np.flatnonzero((top > best) & (longest_run >= length))
        best[better] = top[better]
        first[better] = runs[:, better].argmax(axis=0)
        stop[better] = first[better] + length
    return best, first, stop

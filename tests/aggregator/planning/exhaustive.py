"""Answers by brute force, for cases of a few sites."""

import itertools
import math

import numpy as np
from scipy.optimize import linprog

from aggregator.planning import Offer


def random_offers(random, sites, intervals, **terms):
    offers = []
    for site in range(sites):
        low = int(random.integers(0, 6))
        high = (low + random.integers(1, 5, intervals)) * (random.random(intervals) > 0.15)
        drawn = {
            "price": random.uniform(0.05, 0.12),
            "max_kw": high.tolist(),
            "min_kw": low,
            "penalty": random.uniform(0, 0.04),
            "reliability": random.uniform(0.6, 1),
            "absolute_fairness": random.uniform(0.3, 1),
            "capacity_fairness": random.uniform(0.3, 1),
            "average_kw": int(random.integers(0, 9)),
            "longest_run": int(random.integers(1, intervals + 1)),
        }
        offers.append(Offer(f"s{site}", **drawn | terms))
    return offers


def runs(offer):
    """Every unbroken run that a site may serve, the empty one included."""
    spans = itertools.combinations(range(len(offer.max_kw) + 1), 2)
    return [range(0)] + [
        range(first, stop)
        for first, stop in spans
        if stop - first <= offer.longest_run and all(offer.max_kw[first:stop])
    ]


def least_shortfall_then_cost(offers, need_kw):
    """Over every combination of runs, with each interval filled in order of price."""
    offers = sorted(offers, key=lambda offer: offer.price)
    best = (math.inf, math.inf)
    for combination in itertools.product(*map(runs, offers)):
        shortfall = cost = 0.0
        for interval, need in enumerate(need_kw):
            serving = [o for o, run in zip(offers, combination, strict=True) if interval in run]
            left = need - sum(offer.min_kw for offer in serving)
            for offer in serving:
                more = min(max(left, 0), offer.max_kw[interval] - offer.min_kw)
                cost += offer.price * (offer.min_kw + more)
                left -= more
            shortfall += max(left, 0)
        best = min(best, (shortfall, cost))
    return best


def least_published_objective(offers, need_kw):
    """Over every split of one interval's need into whole kW."""
    best = {0: 0.0}
    for o in offers:
        weight = o.reliability * o.absolute_fairness * o.capacity_fairness
        for total, objective in list(best.items()):
            for kw in range(max(o.min_kw, 1), o.max_kw[0] + 1):
                added = (o.price * kw - o.penalty * max(0, kw - o.average_kw)) / weight
                best[total + kw] = min(best.get(total + kw, math.inf), objective + added)
    return best.get(need_kw)


def least_cost_with_stores(offers, need_kw):
    """A linear programme for every combination of runs. None if the need cannot be met."""
    best, intervals = None, len(need_kw)
    each = np.eye(len(offers))
    # Each site's volumes, and then what it takes from its store.
    cells = np.eye(len(offers) * intervals)
    rows = np.vstack(
        [
            np.hstack(
                [-np.tile(np.eye(intervals), len(offers)), np.zeros((intervals, len(cells)))]
            ),
            np.hstack([cells, -cells]),
            np.hstack([np.zeros((len(offers), len(cells))), np.repeat(each, intervals, axis=1)]),
        ]
    )
    ceilings = np.r_[
        -np.array(need_kw),
        np.repeat([offer.unstored_kw for offer in offers], intervals),
        [1e6 if offer.stored_kwh is None else offer.stored_kwh for offer in offers],
    ]
    costs = np.r_[np.repeat([offer.price for offer in offers], intervals), np.zeros(len(cells))]
    for combination in itertools.product(*map(runs, offers)):
        bounds = [
            (offer.min_kw, offer.max_kw[interval]) if interval in run else (0, 0)
            for offer, run in zip(offers, combination, strict=True)
            for interval in range(intervals)
        ]
        if (np.reshape(bounds, (-1, intervals, 2))[..., 1].sum(axis=0) < need_kw).any():
            continue
        found = linprog(costs, rows, ceilings, bounds=bounds + [(0, None)] * len(cells))
        if found.success and (best is None or found.fun < best):
            best = found.fun
    return best


def assert_terms_hold(result):
    offers = result.problem.offers
    assert not result.allocations.keys() & result.standby.keys()
    for row, kw in enumerate(abs(result.power_kw + result.standby_kw)):
        if not kw.any():
            continue
        first, last = np.flatnonzero(kw)[[0, -1]]
        run = slice(first, last + 1)
        assert last - first < offers.longest_run[row]
        assert (offers.max_kw[row, run] > 0).all()
        assert (offers.min_kw[row, run] <= kw[run] + 1e-9).all()
        assert (kw <= offers.max_kw[row] + 1e-9).all()
        drained_kwh = (kw - offers.unstored_kw[row]).clip(0) @ result.problem.interval_hours
        assert not drained_kwh > offers.stored_kwh[row] + 1e-5

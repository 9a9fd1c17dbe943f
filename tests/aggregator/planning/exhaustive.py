"""Answers by brute force, for cases of a few sites."""

import itertools
import math

import numpy as np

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


def chance_of_delivery(power_kw, reliability, need_kw):
    chance = 0.0
    for delivers in itertools.product([0, 1], repeat=len(reliability)):
        if (np.array(delivers) @ abs(power_kw) >= np.array(need_kw) - 1e-5).all():
            chance += np.where(delivers, reliability, 1 - reliability).prod()
    return chance


def assert_terms_hold(result):
    offers = result.problem.offers
    for row, kw in enumerate(abs(result.power_kw)):
        if not kw.any():
            continue
        first, last = np.flatnonzero(kw)[[0, -1]]
        run = slice(first, last + 1)
        assert last - first < offers.longest_run[row]
        assert (offers.max_kw[row, run] > 0).all()
        assert (offers.min_kw[row, run] <= kw[run]).all()
        assert (kw <= offers.max_kw[row]).all()

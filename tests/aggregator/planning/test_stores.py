from dataclasses import replace

import numpy as np
import pytest

from aggregator.planning import Need, Offer, Offers, Problem, Reason, plan, solver
from tests.aggregator.planning import exhaustive
from tests.aggregator.planning.exhaustive import assert_terms_hold, random_offers


def problem(offers, power_kw, policy="cheapest", **options):
    return Problem(Offers.of(offers), Need.change(power_kw), 60, policy=policy, **options)


def with_stores(random, offers):
    return [
        replace(offer, stored_kwh=random.uniform(2, 14), unstored_kw=float(random.integers(0, 3)))
        if random.random() < 0.7
        else offer
        for offer in offers
    ]


@pytest.mark.parametrize("seed", range(12))
def test_the_least_cost_with_stores_matches_exhaustive_search(seed):
    random = np.random.default_rng(seed)
    offers = with_stores(random, random_offers(random, 3, 3, longest_run=3))
    need_kw = random.integers(2, 8, 3)
    result = plan(problem(offers, -need_kw))
    least = exhaustive.least_cost_with_stores(offers, need_kw)
    assert result.status == ("short" if least is None else "planned")
    assert least is None or result.cost == pytest.approx(least, abs=1e-4)
    assert_terms_hold(result)


def test_a_battery_is_kept_for_the_hours_that_nothing_else_covers():
    offers = [Offer("shop", 0.1, [5, 5, 0]), Offer("battery", 0.01, [5, 5, 5], stored_kwh=5)]
    result = plan(problem(offers, [-5, -5, -5]))
    assert result.power_kw.tolist() == [[-5, -5, 0], [0, 0, -5]]


def test_a_small_battery_offers_no_more_than_it_holds():
    result = plan(problem([Offer("battery", 0.1, [4] * 4, stored_kwh=5)], [-4] * 4))
    assert (result.status, result.shortfall_kwh) == ("short", pytest.approx(11))
    assert result.offered_kw == pytest.approx([-1.25] * 4)
    empty = plan(problem([Offer("battery", 0.1, [4], min_kw=1, stored_kwh=0.5)], -4))
    assert empty.reasons.tolist() == [Reason.EMPTY_STORE]


@pytest.mark.parametrize("seed", range(4))
def test_the_shortcut_for_many_stores_keeps_to_them_and_its_bound_is_true(monkeypatch, seed):
    random = np.random.default_rng(seed)
    offers = with_stores(random, random_offers(random, 30, 3))
    case = problem(offers, [-25, -35, -20], confidence=0.95)
    optimum = plan(case).objective
    monkeypatch.setattr(solver, "EXACT_UP_TO", 0)
    fast = plan(case)
    assert fast.status == "planned"
    assert fast.bound <= optimum * (1 + 1e-6) <= fast.objective * (1 + 1e-4) <= optimum * 1.03
    assert fast.standby
    assert_terms_hold(fast)

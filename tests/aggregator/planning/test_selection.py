import json
from dataclasses import replace

import numpy as np
import pytest

from aggregator.planning import Need, Offer, Offers, Plan, Problem, Reason, plan, solver
from tests.aggregator.planning import exhaustive
from tests.aggregator.planning.exhaustive import assert_terms_hold, random_offers
from timeseries.errors import InputError


def problem(offers, power_kw, policy="cheapest", **options):
    return Problem(Offers.of(offers), Need.change(power_kw), 60, policy=policy, **options)


@pytest.mark.parametrize("seed", range(30))
def test_the_least_shortfall_and_then_the_least_cost_match_exhaustive_search(seed):
    random = np.random.default_rng(seed)
    offers, need_kw = random_offers(random, 5, 3), random.integers(0, 15, 3)
    result = plan(problem(offers, -need_kw))
    shortfall, cost = exhaustive.least_shortfall_then_cost(offers, need_kw)
    assert (result.shortfall_kwh, result.cost) == pytest.approx((shortfall, cost), abs=1e-4)
    assert result.status == ("short" if shortfall else "planned")
    assert result.bound == pytest.approx(result.objective, rel=1e-5)
    assert_terms_hold(result)


@pytest.mark.parametrize("seed", range(12))
def test_the_published_objective_matches_exhaustive_search(seed):
    random = np.random.default_rng(seed)
    offers = random_offers(random, 14, 1)
    result = plan(problem(offers, -23, "published"))
    assert result.objective == pytest.approx(exhaustive.least_published_objective(offers, 23))
    assert result.power_kw.sum() == pytest.approx(-23)


@pytest.mark.parametrize("policy", ["cheapest", "published"])
def test_the_fast_path_is_near_the_optimum_and_its_bound_is_true(monkeypatch, policy):
    random = np.random.default_rng(3)
    case = problem(random_offers(random, 90, 2), [-110, -130], policy)
    optimum = plan(case).objective
    monkeypatch.setattr(solver, "EXACT_UP_TO", 0)
    fast = plan(case)
    assert fast.status == "planned"
    assert fast.bound <= optimum <= fast.objective * (1 + 1e-4) <= optimum * 1.005
    assert_terms_hold(fast)


def test_thousands_of_identical_contracts_are_not_all_called_at_once():
    offers = [Offer(str(n), 0.1, [2, 2], min_kw=2, longest_run=1) for n in range(3000)]
    result = plan(problem(offers, [-1001, -600]))
    assert result.power_kw.sum(axis=0) == pytest.approx([-1002, -600], abs=4)
    assert result.status == "planned"


@pytest.mark.parametrize("sites", [2, 400])
def test_too_little_flexibility_gives_the_best_partial_plan(sites):
    offers = [Offer(str(n), 0.1, [20 / sites] * 2) for n in range(sites)]
    result = plan(problem(offers, [-10, -30], "balanced"))
    assert result.status == "short"
    assert result.firm_kw == pytest.approx([-10, -20])
    assert result.shortfall_kw == pytest.approx([0, -10])
    assert result.reason == (
        "Short by 10.0 kWh: the available sites offer 20.0 kW of the 30.0 kW needed in interval 2. "
        "The plan was not grid-checked."
    )


@pytest.mark.parametrize(
    ("offers", "cause"),
    [
        ([], "no site is on offer"),
        ([Offer("a", 0.1, [0, 0])], "no site can serve (1 × offers nothing"),
        ([Offer("a", 0.1, [0, 0], obstacle=Reason.NOTICE)], "(1 × owed more notice)"),
        ([Offer("a", 0.1, [9, 9], stored_kwh=9)], "too little stored energy"),
        ([Offer("a", 0.1, [9, 9], longest_run=1)], "may not serve long enough"),
    ],
)
def test_a_shortfall_names_its_cause(offers, cause):
    result = plan(problem(offers, [-5, -5], "balanced"))
    assert cause in result.reason
    assert result.chance == 0


def test_signs_follow_the_need_and_no_need_calls_nobody():
    offers = [Offer("a", 0.1, [9, 9, 9]), Offer("free", 0, [2, 2, 2])]
    assert plan(problem(offers, [5, 0, -1])).power_kw.tolist() == [[3, 0, 0], [2, 0, -1]]
    idle = plan(problem(offers, [0, 0, 0], "balanced"))
    assert (idle.status, idle.allocations, idle.chance) == ("planned", {}, 1)


def test_each_site_has_its_reason_and_the_operator_can_overrule():
    usual = {"price": 0.1, "max_kw": [10], "reliability": 0.9}
    changes = {
        "best": {},
        "dear": {"price": 0.15},
        "shaky": {"reliability": 0.5},
        "asked": {"absolute_fairness": 0.4},
        "huge": {"price": 0.09, "min_kw": 90, "max_kw": [90]},
        "away": {"max_kw": [0]},
    }
    offers = [Offer(site, **usual | change) for site, change in changes.items()]
    case = problem(offers, -8, "balanced", confidence=0)
    result = plan(case)
    assert [Reason(code).name for code in result.reasons] == [
        *("CHOSEN", "PRICE", "RELIABILITY", "OTHERS_TURN", "POOR_FIT", "UNAVAILABLE")
    ]
    assert result.explain("dear").startswith("Left out: dearer")
    assert result.considered.tolist() == [True] * 5 + [False]

    revised = plan(case.revised(exclude=["best"], pin=["dear"]))
    assert revised.allocations == {"dear": [-1], "asked": [-7]}
    assert revised.reasons[:2].tolist() == [Reason.EXCLUDED, Reason.PINNED]


def test_the_expected_margin_counts_payments_and_both_penalties():
    offers = [Offer("a", 0.06, [10], penalty=0.01, reliability=0.8)]
    result = plan(problem(offers, -10, dso_price_per_kwh=0.1, dso_penalty_per_kwh=0.2))
    assert result.expected_margin == pytest.approx(10 * (0.8 * 0.04 + 0.2 * (0.01 - 0.2)), abs=1e-4)


def test_a_stored_plan_replays_to_the_same_result():
    offers = random_offers(np.random.default_rng(0), 20, 2)
    result = plan(problem(offers, [-15, -15], "balanced", alternatives=1))
    stored = json.loads(json.dumps(result.to_json(), allow_nan=False))
    assert len(stored["alternatives"]) == 1
    assert Plan.from_json(stored).to_json() == stored
    assert plan(Plan.from_json(stored).problem).to_json() == stored


def test_a_plan_from_before_standby_and_stores_opens():
    stored = plan(problem([Offer("a", 0.1, [9, 9])], [-5, -5])).to_json()
    columns = stored["problem"]["offers"]
    stored["problem"]["offers"] = dict(list(columns.items())[: [*columns].index("fee")])
    del stored["standby_kw"], stored["margin_share"], stored["problem"]["causes"]
    opened = Plan.from_json(stored)
    assert (opened.standby, opened.allocations["a"].tolist()) == ({}, [-5, -5])
    assert plan(opened.problem).cost == pytest.approx(1)


def test_with_no_time_left_there_is_still_a_plan_within_the_terms():
    offers = random_offers(np.random.default_rng(0), 600, 3)
    result = plan(problem(offers, [-500] * 3, time_limit_s=0.001))
    assert result.chosen.any()
    assert result.bound <= result.objective
    assert_terms_hold(result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"price": np.nan}, "Site b: price"),
        ({"min_kw": 11}, "Site b: the minimum is above"),
        ({"stored_kwh": -1}, "Site b: stored_kwh"),
        ({"reliability": 0}, "Site b: reliability"),
        ({"max_kw": [1, 2]}, "Site b must give volumes for 1 intervals"),
        ({"site": "a"}, "Site a is offered more than once"),
    ],
)
def test_a_bad_offer_is_named(change, message):
    good = Offer("a", 0.1, [10])
    with pytest.raises(InputError, match=message):
        Offers.of([good, replace(good, **{"site": "b"} | change)])


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"confidence": 95}, "confidence"),
        ({"need": Need.change(np.nan)}, "power_kw"),
        ({"need": Need.clear(1)}, "grid"),
        ({"need": Need.limit(5)}, "point"),
        ({"interval_minutes": 0}, "interval_minutes"),
    ],
)
def test_a_bad_problem_names_its_field(change, field):
    with pytest.raises(InputError) as error:
        replace(problem([Offer("a", 0.1, [10])], -5), **change)
    assert error.value.field == field

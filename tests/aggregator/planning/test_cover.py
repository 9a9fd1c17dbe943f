"""Standby, the margin, and the chance of delivery."""

import itertools
from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import multivariate_normal

from aggregator.planning import CommonCauses, Need, Offer, Offers, Problem, Reason, plan
from aggregator.planning.causes import Evidence
from tests.aggregator.planning.exhaustive import assert_terms_hold, random_offers

DSO_PRICE = 0.11
DEFAULT_TERMS = {"price": 0.7 * DSO_PRICE, "penalty": 0.7 * DSO_PRICE / 6, "reliability": 0.8}
INDEPENDENT = CommonCauses(0, 0, 0)


def problem(offers, power_kw, minutes=60, **options):
    options = {"dso_price_per_kwh": DSO_PRICE, "dso_penalty_per_kwh": DSO_PRICE / 6} | options
    return Problem(Offers.of(offers), Need.change(power_kw), minutes, **options)


def unequal_sites(random, intervals, **terms):
    offers = []
    for site in range(random.integers(1, 31)):
        kw = random.lognormal(2, 1.8)
        drawn = {
            "max_kw": (kw * random.uniform(0.8, 1, intervals)).tolist(),
            "min_kw": kw * random.uniform(0, 0.8) * (random.random() < 0.3),
            "stored_kwh": kw * random.uniform(0.2, 1.5) if random.random() < 0.3 else None,
            "absolute_fairness": random.uniform(0.2, 0.8),
            "reliability": random.uniform(0.6, 0.95),
        }
        offers.append(Offer(f"s{site}", **DEFAULT_TERMS | drawn | terms))
    return offers


def outcomes(random, offers, causes, draws):
    """Draws × sites: who delivers."""
    luck, own = np.sqrt(causes.everyone) * random.normal(size=(draws, 1)), 1 - causes.everyone
    for share, group in ((causes.dvn, offers.dvn), (causes.vendor, offers.vendor)):
        shared = random.normal(size=(draws, group.max() + 2))[:, group] * (group >= 0)
        luck, own = luck + np.sqrt(share) * shared, own - share * (group >= 0)
    return luck + np.sqrt(own) * random.normal(size=luck.shape) < ndtri(offers.reliability)


def is_met(result, delivers):
    given_kw = delivers @ abs(result.power_kw + result.standby_kw)
    return (given_kw >= abs(result.firm_kw) - 1e-4).all(axis=-1)


def test_more_from_the_same_site_is_no_reserve():
    result = plan(problem([Offer("factory", 0.05, [1000], reliability=0.8)], -100))
    assert (result.allocations, result.standby) == ({"factory": [-100]}, {})
    assert (result.status, result.chance) == ("planned", pytest.approx(0.8, abs=1e-4))
    assert "is 80%. It is below the aim because no more standby" in result.reason


def test_a_site_that_can_make_good_only_part_of_a_failure_is_held_all_the_same():
    offers = [
        Offer("large", 0.05, [150], reliability=0.8),
        Offer("small", 0.08, [25], reliability=0.8),
    ]
    result = plan(problem(offers, -150))
    assert (result.standby, result.chance) == ({"small": [-25]}, pytest.approx(0.8, abs=1e-4))


def test_a_site_whose_minimum_dwarfs_the_order_is_neither_dispatched_nor_held():
    small = [Offer(f"s{n}", 0.08, [0.05], reliability=0.9) for n in range(110)]
    result = plan(problem([Offer("big", 0.05, [5000], 1000, reliability=0.9), *small], -5))
    assert result.cost == pytest.approx(0.4)
    assert set(result.standby) == {offer.site for offer in small} - set(result.allocations)


def test_standby_is_the_fewest_next_best_sites_that_can_be_called():
    offers = [
        Offer(name, 0.05 + 0.005 * n, [50], reliability=0.8) for n, name in enumerate("abcde")
    ]
    offers[1] = replace(offers[1], can_stand_by=False)
    result = plan(problem(offers, -20, causes=INDEPENDENT, confidence=0.99))
    assert (result.allocations, result.standby) == ({"a": [-20]}, {"c": [-20], "d": [-20]})
    assert result.chance == pytest.approx(1 - 0.2**3)
    assert result.explain("c").startswith("On standby")
    assert not plan(problem(offers, -20, policy="cheapest")).standby


@pytest.mark.parametrize("seed", range(60))
def test_unequal_sites_are_not_overbought_or_oversold_and_leave_a_fifth(seed):
    random = np.random.default_rng(seed)
    offers = unequal_sites(random, 4, reaction_minutes=random.choice([3, 17]))
    flexible = [offer for offer in offers if not offer.min_kw]
    most_kw = abs(plan(problem(flexible, [-1e6] * 4, 15)).offered_kw).min() if flexible else 0
    order_kw = random.uniform(0.02, 0.95) * (most_kw or offers[0].max_kw[0])
    result = plan(problem(offers, [-order_kw] * 4, 15))
    assert_terms_hold(result)
    if flexible:
        assert result.status == "planned"
        assert abs(result.power_kw).sum(axis=0).max() <= 1.35 * order_kw
        assert result.cost <= 0.8 * DSO_PRICE * order_kw


@pytest.mark.parametrize("seed", range(25))
def test_leaving_a_site_out_never_lowers_the_objective(seed):
    random = np.random.default_rng(seed)
    offers = unequal_sites(random, 1, reaction_minutes=None if seed % 2 else 3)
    offers = [replace(offer, price=random.uniform(0.01, 0.1)) for offer in offers]
    case = problem(offers, -random.uniform(0.02, 0.4) * sum(offer.max_kw[0] for offer in offers))
    result = plan(case)
    for site in [*result.allocations][:4]:
        other = plan(case.revised(exclude=[site]))
        assert other.status == "short" or other.objective >= result.objective * (1 - 1e-6)


def test_the_chance_of_a_few_sites_is_that_of_the_multivariate_normal():
    offers = [
        Offer("a", 0.05, [10], reliability=0.7, vendor="x", dvn="north"),
        Offer("b", 0.08, [10], reliability=0.8, vendor="x", dvn="south"),
        Offer("c", 0.12, [10], reliability=0.6, dvn="south"),
    ]
    result = plan(problem(offers, -10, causes=CommonCauses(0.1, 0.2, 0.5), confidence=0.999))
    correlation = [[1, 0.6, 0.1], [0.6, 1, 0.3], [0.1, 0.3, 1]]
    all_fail = multivariate_normal(cov=correlation).cdf(ndtri([0.3, 0.2, 0.4]))
    assert result.chance == pytest.approx(1 - all_fail, abs=0.004)


@pytest.mark.parametrize("sites", [20, 120, 1500])
def test_the_chance_holds_in_an_independent_simulation(sites):
    random = np.random.default_rng(sites)
    offers = [
        replace(offer, vendor="xyz"[n % 3], dvn=str(n % 20))
        for n, offer in enumerate(random_offers(random, sites, 2))
    ]
    result = plan(problem(offers, [-0.9 * sites] * 2, confidence=0.9))
    delivers = outcomes(random, result.problem.offers, result.problem.causes, 8000)
    assert 0.9 <= result.chance < 0.96
    assert is_met(result, delivers).mean() == pytest.approx(result.chance, abs=0.02)
    assert_terms_hold(result)


def test_plans_that_state_ninety_percent_deliver_once_outages_are_learned():
    """The truth is of another shape than the model: a vendor's cloud, or the evening, strikes."""
    random, evidence, sites = np.random.default_rng(5), Evidence(), 60
    vendor = random.integers(0, 4, sites)
    stated, met, met_if_independent = [], [], []

    def delivering(draws):
        is_up = (random.random((draws, 4)) > 0.08)[:, vendor]
        is_cold = random.random((draws, 1)) < 0.15
        return is_up & (random.random((draws, sites)) > np.where(is_cold, 0.35, 0.07))

    reliability = np.full(sites, delivering(2000).mean())
    for delivers in delivering(150):
        asked = random.permutation(sites)[:20]
        evidence = evidence.after(
            1.0 * delivers[asked], reliability[asked], np.full(20, -1), vendor[asked]
        )
    for _ in range(20):
        offers = [
            Offer(
                str(n),
                random.uniform(0.06, 0.09),
                [kw],
                reliability=reliability[n],
                vendor=str(vendor[n]),
            )
            for n, kw in enumerate(random.lognormal(2, 0.7, sites))
        ]
        case = problem(offers, -random.uniform(60, 200), confidence=0.9, causes=evidence.causes())
        result = plan(case)
        stated.append(result.chance)
        met.append(is_met(result, delivering(500)).mean())
        met_if_independent.append(is_met(plan(replace(case, causes=INDEPENDENT)), delivering(500)))
    assert 0.9 <= np.mean(stated) < 0.92
    assert 0.85 <= np.mean(met) <= 0.95
    assert np.mean(met_if_independent) < 0.85


@pytest.mark.parametrize("truth", [(0, 0, 0), (0.3, 0, 0), (0.05, 0.3, 0), (0.05, 0, 0.5)])
def test_the_causes_are_learned_from_delivery(truth):
    random, evidence = np.random.default_rng(1), Evidence()
    offers = Offers.of(
        [
            Offer(str(n), 1, [1], reliability=0.8, dvn=str(n % 3), vendor=str(n % 4))
            for n in range(48)
        ]
    )
    assert astuple(evidence.causes()) == pytest.approx(astuple(CommonCauses()), abs=2e-4)
    for delivers in outcomes(random, offers, CommonCauses(*truth), 300):
        evidence = evidence.after(1.0 * delivers, offers.reliability, offers.dvn, offers.vendor)
    learned = Evidence.from_json(evidence.to_json()).causes()
    assert astuple(learned) == pytest.approx(truth, abs=0.1)


@pytest.mark.parametrize("penalty_share", [1 / 6, 1, 5])
def test_with_no_live_meters_the_margin_is_near_the_best_by_exhaustive_search(penalty_share):
    terms = DEFAULT_TERMS | {"reaction_minutes": None}
    offers = [Offer(str(n), max_kw=[10], **terms) for n in range(12)]
    penalty = penalty_share * DSO_PRICE
    result = plan(problem(offers, -70, dso_penalty_per_kwh=penalty, causes=INDEPENDENT))
    delivers = np.array([*itertools.product([0, 1], repeat=12)])
    chances = np.where(delivers, 0.8, 0.2).prod(axis=1)

    def money(total_kw):
        asked_kw = np.clip(total_kw - 10 * np.arange(12), 0, 10)
        given = delivers @ asked_kw
        useful, missed = np.minimum(given, 70), total_kw - given
        revenue = DSO_PRICE * useful - penalty * (70 - useful)
        return chances @ (revenue - terms["price"] * given + terms["penalty"] * missed)

    dispatched_kw = -result.power_kw.sum()
    assert result.expected_margin == pytest.approx(money(dispatched_kw), abs=1e-3)
    assert money(dispatched_kw) >= max(map(money, range(70, 121))) - 0.015 * 70 * DSO_PRICE
    assert (dispatched_kw > 70) == (Reason.MARGIN in result.reasons)
    assert penalty_share < 1 or dispatched_kw >= 80


def test_with_live_meters_standby_takes_the_margin_s_place_and_earns_more():
    offers = [Offer(str(n), max_kw=[10], **DEFAULT_TERMS) for n in range(40)]
    live, late = (
        plan(
            problem(
                [replace(o, reaction_minutes=minutes) for o in offers],
                -150,
                dso_penalty_per_kwh=0.1,
            )
        )
        for minutes in (3, None)
    )
    assert live.power_kw.sum() == pytest.approx(-150)
    assert late.power_kw.sum() < -165
    assert live.expected_margin > late.expected_margin
    assert live.chance >= 0.95 > late.chance


def test_a_pool_holds_enough_members_for_those_that_are_drawing():
    member = {"max_kw": [1.0], "presence": 0.18, "drawing_kw": 7, "reliability": 0.9}
    result = plan(problem([Offer(str(n), 0.07, **member) for n in range(300)], -70))
    held = len(result.allocations) + len(result.standby)
    random = np.random.default_rng(0)
    works = outcomes(random, result.problem.offers, result.problem.causes, 5000)[:, :held]
    drawing_kw = 7 * (works & (random.random(works.shape) < 0.18)).sum(axis=1)
    assert held < 130
    assert (drawing_kw >= 70).mean() == pytest.approx(result.chance, abs=0.02)
    assert result.chance >= 0.95


def test_standby_reaches_across_an_interval_that_needs_nothing():
    offers = [Offer("a", 0.05, [40] * 4), Offer("b", 0.06, [40] * 4)]
    result = plan(problem(offers, [-30, 0, -30, -30], 15))
    assert result.standby["b"].tolist() == [-30, 0, -30, -30]

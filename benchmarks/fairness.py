"""The three policies over a simulated year of events, in which failures come together.

Each site delivers all or nothing, and standby is called until the order is met. The sites' true
chances, and what they share, are hidden from the planner, which learns them as settlement does.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from aggregator.planning import NO_BUS, Need, Plan, Policy, Problem, plan
from aggregator.planning.causes import Evidence
from aggregator.planning.indices import TrackRecord
from benchmarks._portfolios import simulated_offers
from benchmarks._targets import at_least, at_most
from dvn.delivery.matchmaking import Candidates, rebalance
from grid.documents import Flags, Floats

SITES = 200
EVENTS = 300
NEEDED_SHARE = 0.2  # of the portfolio's capacity
MET_FROM = 0.95  # of the ordered energy
CORRELATION = 0.1  # between sites, in a one-factor Gaussian copula
# Minute meters in an event of an hour: each round of failures leaves its gap open for this long.
BLIND_SHARE = 3 / 60
TARGETS = {
    "jain": at_least(0.9),
    "events_met_percent": at_least(95),
    "premium_on_order_percent": at_most(20),
}


def run(data: Path) -> dict[str, float]:
    results = {str(policy): simulate(policy) for policy in Policy}
    balanced, cheapest = results["balanced"], results["cheapest"]

    def premium(key: str) -> float:
        return 100 * (balanced[key] / cheapest[key] - 1)

    figures = {
        "jain": balanced["jain"],
        "events_met_percent": balanced["events_met_percent"],
        "premium_on_order_percent": premium("cost_per_mwh_within_order"),
        "cost_premium_percent": premium("cost_per_mwh"),
    }
    for name, result in results.items():
        figures |= {f"{key}_{name}": value for key, value in result.items()}
    return {key: round(float(value), 3) for key, value in figures.items()}


def simulate(policy: Policy, seed: int = 1) -> dict[str, float]:
    random = np.random.default_rng(seed)
    max_kw = random.lognormal(3.0, 0.5, (SITES, 1))
    truth = simulated_offers(random, np.full(SITES, NO_BUS), max_kw)
    need_kw = NEEDED_SHARE * max_kw.sum()
    records, evidence = [TrackRecord()] * SITES, Evidence()
    met = restored = stated = held = paid = delivered_kwh = useful_kwh = 0.0
    for _ in range(EVENTS):
        average_kw = np.array([record.average_kw() for record in records], dtype=float)
        offers = replace(
            truth,
            reliability=np.array([record.reliability() for record in records]),
            absolute_fairness=np.array([record.absolute_fairness() for record in records]),
            capacity_fairness=np.array([record.capacity_fairness() for record in records]),
            average_kw=np.where(np.isnan(average_kw), max_kw[:, 0], average_kw),
            reaction_minutes=np.array(60 * BLIND_SHARE),
        )
        need = Need.change(-need_kw)
        result = plan(Problem(offers, need, 60, policy=policy, causes=evidence.causes()))
        shared, own = random.normal(), random.normal(size=SITES)
        luck = np.sqrt(CORRELATION) * shared + np.sqrt(1 - CORRELATION) * own
        works = luck < ndtri(truth.reliability)
        rounds_kw = _asked_in_each_round(result, works)
        shares = np.r_[[BLIND_SHARE] * (len(rounds_kw) - 1), 1 - BLIND_SHARE * (len(rounds_kw) - 1)]
        given_kwh, asked_kw = shares @ rounds_kw * works, rounds_kw[-1]
        within_kwh = shares @ np.minimum(rounds_kw @ works, need_kw)
        met += within_kwh >= MET_FROM * need_kw
        restored += asked_kw @ works >= need_kw - 0.01
        stated, held = stated + result.chance, held + abs(result.standby_kw).sum() / need_kw
        paid += truth.price @ given_kwh
        delivered_kwh, useful_kwh = delivered_kwh + given_kwh.sum(), useful_kwh + within_kwh
        asked = np.flatnonzero(asked_kw)
        evidence = evidence.after(
            1.0 * works[asked], offers.reliability[asked], offers.dvn[asked], offers.vendor[asked]
        )
        share = len(asked) / SITES
        records = [
            record.asked(requested_kw=kw, delivered_kw=kw * ok, offered_kw=most, share_asked=share)
            for record, kw, ok, most in zip(records, asked_kw, works, max_kw[:, 0], strict=True)
        ]
    requests = np.array([record.requests for record in records], dtype=float)
    return {
        "jain": requests.sum() ** 2 / (SITES * (requests**2).sum()),
        "never_asked_percent": 100 * (requests == 0).mean(),
        "events_met_percent": 100 * met / EVENTS,
        "chance_stated_percent": 100 * stated / EVENTS,
        "chance_found_percent": 100 * restored / EVENTS,
        "standby_percent_of_order": 100 * held / EVENTS,
        "learned_correlation": evidence.causes().everyone,
        "cost_per_mwh": 1000 * paid / delivered_kwh,
        "cost_per_mwh_within_order": 1000 * paid / useful_kwh,
    }


def _asked_in_each_round(result: Plan, works: Flags) -> Floats:
    """Rounds × sites. Matchmaking may call on the standby alone, whose sites fail as well."""
    offers, rounds_kw = result.problem.offers, [abs(result.power_kw[:, 0])]
    while len(rounds_kw) < 1 / BLIND_SHARE:
        asked_kw = rounds_kw[-1]
        is_sound = (works | (asked_kw == 0))[:, None]
        standby = Candidates(
            asked_kw=asked_kw[:, None] * is_sound,
            most_kw=abs(result.standby_kw) * is_sound,
            min_kw=offers.min_kw[:, 0],
            share=np.ones(len(offers)),
            price=offers.price,
            reliability=offers.reliability,
            fairness=offers.absolute_fairness,
        )
        gap_kw = (abs(result.firm_kw) - asked_kw @ works).clip(0)
        if not (added_kw := rebalance(gap_kw, standby, lambda _: True)).any():
            break
        rounds_kw.append(asked_kw + added_kw[:, 0])
    return np.array(rounds_kw)

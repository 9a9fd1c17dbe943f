"""The three policies over a simulated year of events, with no re-dispatch.

Each site delivers all or nothing. Its true chance of delivering is hidden from the planner, which
learns it through the indices that settlement keeps.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from aggregator.planning import NO_BUS, Need, Policy, Problem, plan
from aggregator.planning.indices import TrackRecord
from benchmarks._portfolios import simulated_offers

SITES = 200
EVENTS = 300
NEEDED_SHARE = 0.2  # of the portfolio's capacity
CORRELATION = 0.1  # between sites, in a one-factor Gaussian copula


def run(data: Path) -> dict[str, float]:
    results = {str(policy): simulate(policy) for policy in Policy}
    results["correlated"] = simulate(Policy.BALANCED, CORRELATION)
    balanced, cheapest = results["balanced"], results["cheapest"]
    figures = {
        "jain": balanced["jain"],
        "events_met_percent": balanced["events_met_percent"],
        "cost_premium_percent": 100 * (balanced["cost_per_mwh"] / cheapest["cost_per_mwh"] - 1),
    }
    for name, result in results.items():
        figures |= {f"{key}_{name}": value for key, value in result.items()}
    return {key: round(float(value), 3) for key, value in figures.items()}


def simulate(policy: Policy, correlation: float = 0.0, seed: int = 1) -> dict[str, float]:
    random = np.random.default_rng(seed)
    max_kw = random.lognormal(3.0, 0.5, (SITES, 1))
    truth = simulated_offers(random, np.full(SITES, NO_BUS), max_kw)
    need_kw = NEEDED_SHARE * max_kw.sum()
    records = [TrackRecord()] * SITES
    met = paid = delivered_kwh = useful_kwh = 0.0
    for _ in range(EVENTS):
        average_kw = np.array([record.average_kw() for record in records], dtype=float)
        offers = replace(
            truth,
            reliability=np.array([record.reliability() for record in records]),
            absolute_fairness=np.array([record.absolute_fairness() for record in records]),
            capacity_fairness=np.array([record.capacity_fairness() for record in records]),
            average_kw=np.where(np.isnan(average_kw), max_kw[:, 0], average_kw),
        )
        result = plan(Problem(offers, Need.change(-need_kw), interval_minutes=60, policy=policy))
        asked_kw = -result.power_kw[:, 0]
        shared, own = random.normal(), random.normal(size=SITES)
        luck = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
        given_kw = asked_kw * (luck < ndtri(truth.reliability))
        met += given_kw.sum() >= need_kw - 1e-6
        paid += truth.price @ given_kw
        delivered_kwh += given_kw.sum()
        useful_kwh += min(given_kw.sum(), need_kw)
        share = float(result.chosen.mean())
        records = [
            record.asked(requested_kw=asked, delivered_kw=given, offered_kw=most, share_asked=share)
            for record, asked, given, most in zip(
                records, asked_kw, given_kw, max_kw[:, 0], strict=True
            )
        ]
    requests = np.array([record.requests for record in records], dtype=float)
    return {
        "jain": requests.sum() ** 2 / (SITES * (requests**2).sum()),
        "never_asked_percent": 100 * (requests == 0).mean(),
        "events_met_percent": 100 * met / EVENTS,
        "cost_per_mwh": 1000 * paid / delivered_kwh,
        # The DSO does not pay for a reserve that turns out to be spare, but the sites are paid.
        "cost_per_mwh_within_order": 1000 * paid / useful_kwh,
    }

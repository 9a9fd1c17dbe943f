"""A plan, boiled down to what explains it."""

import math
from collections import Counter
from contextlib import suppress

import numpy as np

from aggregator.digests.models import PlanDigest
from aggregator.models import StoredPlan
from aggregator.planning import Plan

# A stored format. Fields cannot be added without deleting the digests, which may always be done.
OFFER = np.dtype(
    [
        ("site", "<i8"),
        ("reason", "u1"),
        ("volume", "<f4"),
        ("offered", "<f4"),
        ("price", "<f4"),
        ("reliability", "<f4"),
        ("turn", "<f4"),
        ("capacity", "<f4"),
    ]
)
LIMITS_NAMED = 12


def digest_plan(stored: StoredPlan, plan: Plan) -> PlanDigest:
    """Unsaved."""
    offers, unknown = plan.problem.offers, np.full(len(plan.firm_kw), np.nan)
    records = np.zeros(len(offers), OFFER)
    records["site"] = [int(site) for site in offers.site]
    records["reason"] = plan.reasons
    records["volume"] = np.abs(plan.power_kw).sum(axis=1) * plan.problem.hours
    records["offered"] = offers.max_kw.max(axis=1, initial=0)
    records["price"], records["reliability"] = offers.price, offers.reliability
    records["turn"], records["capacity"] = offers.absolute_fairness, offers.capacity_fairness
    by_interval = {
        "firm_kw": plan.firm_kw,
        "reserve_kw": plan.reserve_kw,
        "shortfall_kw": plan.shortfall_kw,
        "before": plan.before.loading_percent if plan.before else unknown,
        "after": plan.after.loading_percent if plan.after else unknown,
    }
    facts = {
        "objective": plan.objective,
        "binding": [str(limit) for limit in plan.binding[:LIMITS_NAMED]],
        "reasons": Counter(plan.reasons.tolist()).most_common(),
        "intervals": {
            name: [None if math.isnan(value) else value for value in values.tolist()]
            for name, values in by_interval.items()
        },
    }
    return PlanDigest(plan=stored, facts=facts, packed_offers=records.tobytes())


def digest_of(stored: StoredPlan) -> PlanDigest:
    """A plan from before there were digests is read in full."""
    with suppress(PlanDigest.DoesNotExist):
        return stored.digest
    return digest_plan(stored, stored.load())


def offers_in(digest: PlanDigest) -> np.ndarray:
    return np.frombuffer(digest.packed_offers, OFFER)

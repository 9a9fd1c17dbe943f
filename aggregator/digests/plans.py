"""A plan, boiled down to what explains it."""

import math
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from aggregator.digests.models import PlanDigest
from aggregator.models import StoredPlan
from aggregator.planning import Plan
from aggregator.planning.reactive import Devices
from grid.documents import Floats

# A stored format. A new field needs a migration, which may also just delete the digests.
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
        ("standby", "<f4"),
    ]
)
LIMITS_NAMED = 12


def digest_plan(stored: StoredPlan, plan: Plan) -> PlanDigest:
    """Unsaved."""
    offers, unknown = plan.problem.offers, np.full(len(plan.firm_kw), np.nan)
    records = np.zeros(len(offers), OFFER)
    records["site"] = [int(site) for site in offers.site]
    records["reason"] = plan.reasons
    records["volume"] = np.abs(plan.power_kw) @ plan.problem.interval_hours
    records["standby"] = np.abs(plan.standby_kw) @ plan.problem.interval_hours
    records["offered"] = offers.max_kw.max(axis=1, initial=0)
    records["price"], records["reliability"] = offers.price, offers.reliability
    records["turn"], records["capacity"] = offers.absolute_fairness, offers.capacity_fairness
    by_interval = {
        "firm_kw": plan.firm_kw,
        "reserve_kw": plan.reserve_kw,
        "standby_kw": plan.standby_kw.sum(axis=0),
        "shortfall_kw": plan.shortfall_kw,
        "before": plan.before.loading_percent if plan.before else unknown,
        "after": plan.after.loading_percent if plan.after else unknown,
    }
    facts = {
        "objective": plan.objective,
        "by_bus": changes_by_bus(plan) if plan.problem.grid else None,
        "binding": [str(limit) for limit in plan.binding[:LIMITS_NAMED]],
        "reasons": Counter(plan.reasons.tolist()).most_common(),
        "intervals": {
            name: [None if math.isnan(value) else value for value in values.tolist()]
            for name, values in by_interval.items()
        },
    }
    return PlanDigest(plan=stored, facts=facts, packed_offers=records.tobytes())


def changes_by_bus(plan: Plan) -> dict[str, Any]:
    """For the buses that have a chosen site: over the event, and until the last has caught up."""
    offers, case, chosen = plan.problem.offers, plan.problem.grid, plan.chosen
    assert case
    after_kw = _rebound_kw(plan)[chosen]
    ordered_kw = np.hstack([plan.power_kw[chosen], 0 * after_kw])
    rebound_kw = np.hstack([0 * plan.power_kw[chosen], after_kw])
    intervals = ordered_kw.shape[1]
    loads = case.loads[np.arange(intervals).clip(max=len(case.loads) - 1)]
    positions = case.network.bus_positions(offers.bus[chosen])
    devices = Devices(positions, offers.generator_share[chosen], offers.battery_share[chosen])
    buses, first = np.unique(offers.bus[chosen], return_index=True)
    change_kva = devices.change_kva(loads, ordered_kw, rebound_kw).T[positions[first]].round(3)
    return {
        "buses": buses.tolist(),
        "intervals": intervals,
        "change_kw": change_kva.real.tolist(),
        "change_kvar": change_kva.imag.tolist(),
    }


def _rebound_kw(plan: Plan) -> Floats:
    """Sites × the intervals after the event in which some site catches up."""
    offers = plan.problem.offers
    rate_kw = -plan.power_kw.sum(axis=1) * offers.rebound_share / offers.rebound_intervals
    since, until = plan.release_delay, plan.release_delay + offers.rebound_intervals
    after = np.arange(until[rate_kw != 0].max(initial=0))
    return rate_kw[:, None] * ((after >= since[:, None]) & (after < until[:, None]))


def digest_of(stored: StoredPlan) -> PlanDigest:
    """A plan from before there were digests is read in full."""
    with suppress(PlanDigest.DoesNotExist):
        return stored.digest
    return digest_plan(stored, stored.load())


def offers_in(digest: PlanDigest) -> np.ndarray:
    return np.frombuffer(digest.packed_offers, OFFER)

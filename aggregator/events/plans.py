"""Planning a stored event: solve its problem, keep the plan, and reserve its sites."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from aggregator.bookings.holds import book, hold, restate
from aggregator.bookings.locks import lock_sites
from aggregator.digests.plans import digest_plan
from aggregator.models import Booking, Event, StoredPlan
from aggregator.planning import Need, Plan, Problem, Reason, Status, plan
from aggregator.planning.explanation import chance_percent
from aggregator.selection.diaries import holders
from aggregator.selection.problems import REBOUND_HORIZON, Case, pose
from dvn.membership import nodes_of
from grid.models import LoadForecast
from timeseries.errors import InputError
from timeseries.intervals import QUARTER_HOUR
from timeseries.schedule import Schedule

NO_FORECAST = (
    "No load forecast covers the hours after the event, so the network file's loads stood for them."
)


def select_sites(event: Event, like: StoredPlan | None = None) -> StoredPlan:
    lock_sites(event)
    case = pose(event)
    result = plan_like(like, case.problem) if like else plan(case.problem)
    if result.status is Status.SHORT and event.offer_until and not event.is_limit:
        result = _plan_less(result)
    if result.status is Status.SHORT and _is_rebound_unforecast(event, result):
        result = replace(result, reason=f"{result.reason} {NO_FORECAST}")
    stored = store_plan(event, case, result)
    adopt_plan(event, case, result, stored)
    return stored


def plan_like(earlier: StoredPlan, problem: Problem) -> Plan:
    """With the earlier plan's policy and confidence, and its pins if the grid still bears them."""
    before = earlier.load().problem
    problem = replace(problem, policy=before.policy, confidence=before.confidence)
    pinned = np.isin(problem.offers.site, [*compress(before.offers.site, before.offers.pinned)])
    try:
        return plan(replace(problem, offers=replace(problem.offers, pinned=pinned)))
    except InputError:
        return plan(problem)


def _plan_less(short: Plan) -> Plan:
    """An offer, unlike an order, may be for less than was asked."""
    most_kw = np.trunc((1000 * short.firm_kw).round(3)) / 1000
    return plan(replace(short.problem, need=Need.change(most_kw))) if most_kw.any() else short


def _is_rebound_unforecast(event: Event, result: Plan) -> bool:
    is_by_rebound = any(limit.interval >= result.problem.intervals for limit in result.binding)
    after = (event.end, event.end + REBOUND_HORIZON)
    forecasts = LoadForecast.objects.filter(network=event.network_id or 0, start__range=after)
    return is_by_rebound and not forecasts.exists()


def store_plan(event: Event, case: Case, result: Plan) -> StoredPlan:
    is_held = np.isin(result.reasons, [Reason.HELD, Reason.RESTING])
    stored = event.plans.create(
        network_version=case.version,
        starts=[interval.start for interval in event.requested.intervals],
        document=result.to_json(),
        summary=_summarise(result),
        held_by=holders(event, [each.site_id for each in compress(case.contracts, is_held)]),
    )
    digest_plan(stored, result).save(force_insert=True)
    return stored


def adopt_plan(event: Event, case: Case, result: Plan, stored: StoredPlan) -> None:
    event.plan, event.offered_kw = stored, stored.summary["offered_kw"]
    if result.status is Status.PLANNED:
        event.ordered = Schedule.of(event.requested.intervals, result.firm_kw)
        event.prices_per_kwh = case.prices_per_kwh
        event.penalty_share = event.terms.penalty_share
        event.fix_terms()
        reserve(bookings_for(event, case, result))


def _summarise(result: Plan) -> dict[str, Any]:
    problem = result.problem
    before = result.before.loading_percent if result.before else np.array([np.nan])
    after = result.after.loading_percent if result.after else np.array([np.nan])
    return {
        "status": result.status.value,
        "reason": result.reason,
        "policy": problem.policy.value,
        "sites": int(result.chosen.sum()),
        "standby_sites": len(result.standby),
        "dispatched_kwh": round(problem.owed_kwh(abs(result.power_kw).sum(axis=0)), 3),
        "standby_kwh": round(problem.owed_kwh(abs(result.standby_kw).sum(axis=0)), 3),
        "margin_share": result.margin_share,
        "worth": round(
            problem.owed_kwh(abs(result.firm_kw))
            * (problem.dso_price_per_kwh + problem.dso_fee_per_kwh),
            4,
        ),
        "offered_kw": round(float(min(_where_needed(result, result.offered_kw), key=abs)), 3) + 0,
        "chance": chance_percent(result.chance) / 100,
        "cost": round(result.cost, 4),
        "expected_margin": round(result.expected_margin, 4),
        "grid_checked": result.grid_checked,
        "loading_before_percent": _known(before.max()),
        "loading_after_percent": _known(after.max()),
        "loadings_percent": [_known(loading) for loading in before],
    }


def bookings_for(event: Event, case: Case, result: Plan) -> list[Booking]:
    """Unsaved. A pool's members all go on standby, as nobody knows yet which will be drawing."""
    volumes_kw, offers = result.power_kw + result.standby_kw, case.problem.offers
    rows, is_chosen = np.flatnonzero(volumes_kw.any(axis=1)).tolist(), result.chosen
    nodes = nodes_of(event.portfolio, [case.contracts[row].site_id for row in rows])
    bookings = []
    for row in rows:
        contract = case.contracts[row]
        release = event.end + int(result.release_delay[row]) * QUARTER_HOUR
        if volume := Schedule.of(event.requested.intervals, volumes_kw[row]).trimmed():
            node_id, price = nodes[contract.site_id], case.mean_price_per_kwh
            booking = book(event, contract, offers, node_id, price, release)
            is_dispatched = is_chosen[row] and not booking.is_pooled
            bookings.append((restate if is_dispatched else hold)(booking, volume))
    return bookings


def reserve(bookings: Sequence[Booking]) -> None:
    Booking.objects.bulk_create(bookings, batch_size=2000)


def _where_needed(result: Plan, values: np.ndarray) -> np.ndarray:
    is_needed = (result.firm_kw != 0) | (result.shortfall_kw != 0)
    return values[is_needed] if is_needed.any() else values


def _known(value: float) -> float | None:
    return None if math.isnan(value) else round(float(value), 2)

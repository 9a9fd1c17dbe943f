"""The sites that can serve an event, and what each policy charges for them."""

import numpy as np

from aggregator.planning import stores
from aggregator.planning.offers import NO_BUS
from aggregator.planning.problem import NeedKind, Policy, Problem
from aggregator.planning.programme import Sites
from aggregator.planning.reactive import Devices
from aggregator.planning.reasons import Reason
from grid.congestion import relief_shares
from grid.documents import Floats, Ints
from grid.network import Element, Kind
from timeseries.errors import InputError

LEAST_PINNED = 0.1  # of its maximum, from a pinned site that has no minimum
LEAST_PRICE = 1e-5  # so that a free site is not asked for more than is needed
# A site's error, as a share of what it might be asked for, and what its offer is then worth.
ERROR_SHARES, PROVABILITIES = (0.5, 1.5), (1.0, 0.7)


class Candidates:
    """Arrays here cover the candidates alone; `rows` finds them in the offers.

    They are ordered along the feeders, so that each of the relaxation's groups meets few limits.
    """

    def __init__(self, problem: Problem) -> None:
        offers, shape = problem.offers, (len(problem.offers), problem.intervals)
        position, share = _locate(problem)
        fairness, reliability = policy_indices(problem)
        weight = problem.hours / (fairness * reliability * provability(problem))
        rate = (offers.price + offers.fee).clip(LEAST_PRICE) * weight
        max_kw = offers.max_kw.reshape(shape)
        min_kw = np.minimum(offers.min_kw.reshape(shape), max_kw)
        unstored_kw, stored_kwh = offers.unstored_kw.reshape(shape), offers.stored_kwh
        stored_kwh = np.where(np.isnan(stored_kwh), np.inf, stored_kwh)
        most_kw = np.minimum(max_kw, unstored_kw + stored_kwh[:, None] / problem.interval_hours)
        min_kw = np.where(offers.pinned[:, None] & (min_kw == 0), LEAST_PINNED * most_kw, min_kw)
        # Capped, or a larger volume would be cheaper than a smaller one.
        rebate = np.minimum(offers.penalty * weight, rate) * (problem.policy is Policy.PUBLISHED)
        sites = stores.tightened(
            Sites(
                min_kw=min_kw.T,
                max_kw=max_kw.T,
                longest_run=offers.longest_run,
                pinned=offers.pinned,
                rate=rate,
                rebate=rebate,
                knee_kw=offers.average_kw,
                stored_kwh=stored_kwh,
                unstored_kw=unstored_kw.T,
                hours=np.broadcast_to(problem.interval_hours, shape).T,
            )
        )
        causes = (
            (offers.excluded, Reason.EXCLUDED),
            ((offers.bus == NO_BUS) & (problem.grid is not None), Reason.NO_BUS),
            (share == 0, Reason.NO_RELIEF),
            (~max_kw.any(axis=1) | (offers.longest_run == 0), offers.obstacle),
            (~sites.max_kw.any(axis=0), Reason.EMPTY_STORE),
        )
        self.reasons: Ints = np.select(
            [applies for applies, _ in causes], [cause for _, cause in causes], Reason.NOT_NEEDED
        )
        eligible = np.flatnonzero(self.reasons == Reason.NOT_NEEDED)
        place = problem.grid.network.circuit.walk_order[position] if problem.grid else position
        self.rows = rows = eligible[np.lexsort((rate[eligible], place[eligible]))]
        self.share, self.weight, self.sites = share[rows], weight[rows], sites[rows].packed()
        self.devices = Devices(
            position[rows], offers.generator_share[rows], offers.battery_share[rows]
        )


def policy_indices(problem: Problem) -> tuple[Floats, Floats]:
    """The fairness and the reliability by which the policy divides each site's price."""
    offers, ones = problem.offers, np.ones(len(problem.offers))
    match problem.policy:
        case Policy.PUBLISHED:
            return offers.absolute_fairness * offers.capacity_fairness, offers.reliability
        case Policy.BALANCED:
            return offers.absolute_fairness, offers.reliability
        case Policy.CHEAPEST:
            return ones, ones


def provability(problem: Problem) -> Floats:
    """The balanced policy also divides by this, and so prefers what a meter can prove."""
    offers, need = problem.offers, problem.need
    if problem.policy is not Policy.BALANCED:
        return np.ones(len(offers))
    most_kw = offers.max_kw.reshape(len(offers), problem.intervals).max(axis=1)
    if need.kind is NeedKind.CHANGE:
        most_kw = np.minimum(most_kw, abs(need.power_kw).max())
    share = np.nan_to_num(offers.error_kw) / most_kw.clip(1e-9)
    return np.interp(share, ERROR_SHARES, PROVABILITIES)


def _locate(problem: Problem) -> tuple[Ints, Floats]:
    """Each site's place among the network's buses, and what its kW is worth to the need."""
    offers = problem.offers
    position = np.zeros(len(offers), dtype=np.int64)
    if problem.grid is None:
        return position, np.ones(len(offers))
    network, attached = problem.grid.network, offers.bus != NO_BUS
    for bus in np.unique(offers.bus[attached]).tolist():
        if Element(Kind.BUS, bus) not in network:
            site = offers.site[np.argmax(offers.bus == bus)]
            raise InputError(f"Site {site} is at bus {bus}, which the network lacks.", field="bus")
    position[attached] = network.bus_positions(offers.bus[attached])
    if problem.point is None or problem.need.kind is NeedKind.CLEAR:
        return position, network.circuit.supplied[position].astype(float)
    return position, relief_shares(network, problem.point)[position]

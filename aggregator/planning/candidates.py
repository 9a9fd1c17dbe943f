"""The sites that can serve an event, and what each policy charges for them."""

import numpy as np

from aggregator.planning.offers import NO_BUS
from aggregator.planning.outcome import Reason
from aggregator.planning.problem import NeedKind, Policy, Problem
from aggregator.planning.programme import Sites
from grid.congestion import relief_shares
from grid.documents import Floats, Ints
from grid.network import Element, Kind
from timeseries.errors import InputError

LEAST_PINNED_SHARE = 0.1  # of its maximum, from a pinned site that has no minimum
LEAST_PRICE = 1e-5  # so that a free site is not asked for more than is needed


class Candidates:
    """Arrays here cover the candidates alone; `rows` finds them in the offers.

    They are ordered along the feeders, so that each of the relaxation's groups meets few limits.
    """

    def __init__(self, problem: Problem) -> None:
        offers = problem.offers
        max_kw = offers.max_kw.reshape(len(offers), problem.intervals)
        position, share = _locate(problem)
        self.reasons: Ints = np.select(
            [
                offers.excluded,
                ~max_kw.any(axis=1) | (offers.longest_run == 0),
                (offers.bus == NO_BUS) & (problem.grid is not None),
                share == 0,
            ],
            [Reason.EXCLUDED, Reason.UNAVAILABLE, Reason.NO_BUS, Reason.NO_RELIEF],
            Reason.NOT_NEEDED,
        )
        fairness, reliability = policy_indices(problem)
        weight = problem.hours / (fairness * reliability)
        rate = offers.price.clip(LEAST_PRICE) * weight
        eligible = np.flatnonzero(self.reasons == Reason.NOT_NEEDED)
        place = problem.grid.network.circuit.walk_order[position] if problem.grid else position
        self.rows = rows = eligible[np.lexsort((rate[eligible], place[eligible]))]
        self.bus_position, self.share = position[rows], share[rows]
        self.reliability = offers.reliability[rows]

        min_kw = np.minimum(offers.min_kw.reshape(max_kw.shape), max_kw)
        vacuous = offers.pinned[:, None] & (min_kw == 0)
        min_kw = np.where(vacuous, LEAST_PINNED_SHARE * max_kw, min_kw)
        # Capped, or a larger volume would be cheaper than a smaller one.
        rebate = np.minimum(offers.penalty * weight, rate) * (problem.policy is Policy.PUBLISHED)
        self.sites = Sites(
            min_kw=np.ascontiguousarray(min_kw[rows].T),
            max_kw=np.ascontiguousarray(max_kw[rows].T),
            longest_run=offers.longest_run[rows],
            pinned=offers.pinned[rows],
            rate=rate[rows],
            rebate=rebate[rows],
            knee_kw=offers.average_kw[rows],
        )


def policy_indices(problem: Problem) -> tuple[Floats, Floats]:
    """The fairness and the reliability by which the policy divides each site's price."""
    offers, ones = problem.offers, np.ones(len(problem.offers))
    match problem.policy:
        case Policy.PUBLISHED:
            return offers.absolute_fairness * offers.capacity_fairness, offers.reliability
        case Policy.BALANCED:
            # A reserve already makes an unreliable site dearer, by crediting it with less.
            reliability = ones if problem.reserve_confidence else offers.reliability
            return offers.absolute_fairness, reliability
        case Policy.CHEAPEST:
            return ones, ones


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

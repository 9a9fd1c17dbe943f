"""A plan, with its inputs and its explanation."""

from dataclasses import dataclass
from enum import IntEnum, StrEnum

import numpy as np

from aggregator.planning.problem import Problem
from grid.congestion import Breach
from grid.documents import Document, Flags, Floats, Ints
from grid.network import Element


class Status(StrEnum):
    PLANNED = "planned"
    SHORT = "short"


class Reason(IntEnum):
    """Why a site was chosen or left out. The numbers are stored, so they never change."""

    CHOSEN = 1
    PINNED = 2
    EXCLUDED = 3
    UNAVAILABLE = 4
    NO_BUS = 5
    NO_RELIEF = 6
    NOT_NEEDED = 7
    PRICE = 8
    RELIABILITY = 9
    OTHERS_TURN = 10
    PLACEMENT = 11
    POOR_FIT = 12
    GRID_LIMIT = 13

    @property
    def label(self) -> str:
        return LABELS[self]


LABELS = {
    Reason.CHOSEN: "among the best offers under the policy",
    Reason.PINNED: "pinned by the operator",
    Reason.EXCLUDED: "excluded by the operator",
    Reason.UNAVAILABLE: "not available during the event",
    Reason.NO_BUS: "not attached to a bus, so its effect on the grid is unknown",
    Reason.NO_RELIEF: "placed where it gives no relief",
    Reason.NOT_NEEDED: "the need is covered without it",
    Reason.PRICE: "dearer than the sites chosen",
    Reason.RELIABILITY: "adds less certain volume than the sites chosen",
    Reason.OTHERS_TURN: "it is other sites' turn",
    Reason.PLACEMENT: "gives less relief per kW than the sites chosen",
    Reason.POOR_FIT: "its volumes or hours fit the need less well than those chosen",
    Reason.GRID_LIMIT: "using it would break a grid limit",
}


@dataclass(frozen=True)
class BindingLimit:
    """A grid limit that shaped the plan. Intervals past the event's last are the rebound's."""

    kind: Breach
    element: Element
    interval: int

    def __str__(self) -> str:
        return f"{self.kind} at {self.element} in interval {self.interval + 1}"


@dataclass(frozen=True, eq=False)
class Alternative:
    """Another set of sites that meets the need within the same grid limits."""

    sites: tuple[str, ...]
    power_kw: Floats  # those sites × intervals
    release_delay: Ints
    cost: float
    objective: float
    chance: float


@dataclass(frozen=True, eq=False)
class PointState:
    """At the congestion point, by AC flow, for each of the event's intervals."""

    power_kw: Floats
    loading_percent: Floats  # NaN at a bus, and for a branch without a rating
    vm_pu: Floats


@dataclass(frozen=True, eq=False)
class Plan(Document):
    """Powers are signed: negative reduces. Arrays over sites follow `problem.offers`.

    `power_kw` is measured at the sites. The other powers count at the congestion point, where a
    site in a meshed network may be worth less than its own kW.
    """

    problem: Problem
    status: Status
    reason: str  # what the plan does or, when it is short, why
    power_kw: Floats  # sites × intervals, the reserve included
    release_delay: Ints  # intervals after the event's end for which a site holds back its rebound
    reasons: Ints  # a `Reason` per site
    firm_kw: Floats  # per interval: the need, or as much of it as can be promised
    reserve_kw: Floats  # dispatched beyond that
    shortfall_kw: Floats
    offered_kw: Floats  # the most that could be ordered
    cost: float  # if every site delivers
    objective: float  # the policy's weighted cost
    bound: float  # no plan for the same need, reserve and limits has a lower objective
    chance: float  # that the firm volume is delivered in every interval, with no re-dispatch
    expected_margin: float
    grid_checked: bool
    binding: tuple[BindingLimit, ...] = ()
    before: PointState | None = None
    after: PointState | None = None  # if every site delivers
    alternatives: tuple[Alternative, ...] = ()

    @property
    def chosen(self) -> Flags:
        return np.asarray(self.power_kw.any(axis=1))

    @property
    def considered(self) -> Flags:
        """The sites that could have served: those whose turns the event counts for."""
        return ~np.isin(
            self.reasons, [Reason.EXCLUDED, Reason.UNAVAILABLE, Reason.NO_BUS, Reason.NO_RELIEF]
        )

    @property
    def allocations(self) -> dict[str, Floats]:
        """Each chosen site's kW per interval."""
        sites = self.problem.offers.site
        return {sites[row]: self.power_kw[row] for row in np.flatnonzero(self.chosen)}

    @property
    def shortfall_kwh(self) -> float:
        return self.problem.owed_kwh(abs(self.shortfall_kw))

    def explain(self, site: str) -> str:
        offers = self.problem.offers
        row = offers.position(site)
        verdict = "Chosen" if self.power_kw[row].any() else "Left out"
        return (
            f"{verdict}: {Reason(self.reasons[row]).label} (price {offers.price[row]:.4g}, "
            f"reliability {offers.reliability[row]:.0%}, past requests {offers.requests[row]})."
        )

"""A plan, with its inputs and its explanation."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from aggregator.planning.problem import Problem
from aggregator.planning.reasons import COULD_SERVE, Reason
from grid.congestion import Breach
from grid.documents import Document, Flags, Floats, Ints
from grid.network import Element


class Status(StrEnum):
    PLANNED = "planned"
    SHORT = "short"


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
    power_kw: Floats  # sites × intervals: what is dispatched
    release_delay: Ints  # intervals after the event's end for which a site holds back its rebound
    reasons: Ints  # a `Reason` per site
    firm_kw: Floats  # per interval: the need, or as much of it as can be promised
    reserve_kw: Floats  # dispatched beyond that, for a margin or because of the sites' minimums
    shortfall_kw: Floats
    offered_kw: Floats  # the most that could be ordered
    cost: float  # if every site that is dispatched delivers
    objective: float  # the policy's weighted cost of covering the need
    bound: float  # no plan for the same need and limits has a lower objective
    chance: float  # that the need is met in every interval, once the standby has taken over
    expected_margin: float
    grid_checked: bool
    binding: tuple[BindingLimit, ...] = ()
    before: PointState | None = None
    after: PointState | None = None  # if every site delivers
    alternatives: tuple[Alternative, ...] = ()
    standby_kw: Floats = field(default_factory=lambda: np.zeros(0))  # sites × intervals
    margin_share: float = 0.0  # of the need: dispatched beyond it because that pays

    def __post_init__(self) -> None:
        if not self.standby_kw.size:
            object.__setattr__(self, "standby_kw", np.zeros(self.power_kw.shape))

    @property
    def chosen(self) -> Flags:
        return np.asarray(self.power_kw.any(axis=-1))

    @property
    def considered(self) -> Flags:
        """The sites that could have served: those whose turns the event counts for."""
        return np.isin(self.reasons, [*COULD_SERVE])

    @property
    def allocations(self) -> dict[str, Floats]:
        """Each dispatched site's kW per interval."""
        return self._by_site(self.power_kw)

    @property
    def standby(self) -> dict[str, Floats]:
        """The same for the sites that are held back, and paid only if they are called."""
        return self._by_site(self.standby_kw)

    @property
    def shortfall_kwh(self) -> float:
        return self.problem.owed_kwh(abs(self.shortfall_kw))

    def explain(self, site: str) -> str:
        offers = self.problem.offers
        row = offers.position(site)
        idle = "On standby" if self.standby_kw[row].any() else "Left out"
        verdict = "Chosen" if self.power_kw[row].any() else idle
        error_kw = offers.error_kw[row]
        error = "" if np.isnan(error_kw) else f", baseline's error {error_kw:.3g} kW"
        return (
            f"{verdict}: {Reason(self.reasons[row]).label} (price {offers.price[row]:.4g}, "
            f"reliability {offers.reliability[row]:.0%}, "
            f"past requests {offers.requests[row]}{error})."
        )

    def _by_site(self, power_kw: Floats) -> dict[str, Floats]:
        sites = self.problem.offers.site
        return {sites[row]: power_kw[row] for row in np.flatnonzero(power_kw.any(axis=-1))}

"""Intra-matchmaking: covering a node's gap from its own sites, or trimming its surplus.

Volumes count in the event's direction. The node proposes; `is_safe` is the aggregator's answer.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from grid.documents import Floats

Holder = TypeVar("Holder", bound="HoldsStandby")
IsSafe = Callable[[Floats], bool]
WATT = 0.001
# A site that the grid does not bear in full may yet give a part.
TRIED_SHARES = (1.0, 0.5, 0.25)


@dataclass(frozen=True, eq=False)
class Candidates:
    """The arrays of power are sites × intervals ahead."""

    asked_kw: Floats  # zero for a site that is failing
    most_kw: Floats  # zero where the site may not be asked for more
    min_kw: Floats  # per site, as are the rest
    share: Floats
    price: Floats
    reliability: Floats
    fairness: Floats

    @property
    def merit_order(self) -> list[int]:
        """By the price of a kW that is likely to reach the point; at one price, by reliability."""
        worth = self.share * self.reliability * self.fairness
        return np.lexsort((-self.reliability, self.price / worth)).tolist()


def rebalance(gap_kw: Floats, candidates: Candidates, is_safe: IsSafe) -> Floats:
    """What to add to each site's setpoint. It may cover the gap only in part, or not at all."""
    at_once = _fill(gap_kw, candidates, lambda _: True)
    if not at_once.any() or is_safe(at_once):
        return at_once
    return _fill(gap_kw, candidates, is_safe)


class HoldsStandby(Protocol):
    def standby(self) -> Candidates | None: ...

    def is_safe(self, added_kw: Floats) -> bool: ...


def call_standby(
    gap_kw: Floats, holders: Iterable[Holder]
) -> Iterator[tuple[Holder, Floats, Floats]]:
    """Each node whose standby steps in, what to add to its setpoints, and the gap that this fills.

    Apply each before asking for the next, whose grid check must see it.
    """
    open_kw = gap_kw.clip(0)
    for holder in holders:
        if (open_kw < WATT).all():
            return
        if (sites := holder.standby()) and (
            added_kw := rebalance(open_kw, sites, holder.is_safe)
        ).any():
            filled_kw = np.minimum(sites.share @ added_kw, open_kw)
            open_kw = open_kw - filled_kw
            yield holder, added_kw, filled_kw


def spare_kw(candidates: Candidates, wanted_kw: Floats, is_safe: IsSafe) -> float:
    """The most, up to what is wanted, that the sites can add in all those intervals alike."""
    found_kw = candidates.share @ rebalance(wanted_kw, candidates, is_safe)
    return float(min(np.minimum(found_kw, wanted_kw)[wanted_kw > 0], default=0.0))


def _fill(gap_kw: Floats, candidates: Candidates, is_safe: IsSafe) -> Floats:
    added_kw = np.zeros(candidates.asked_kw.shape)
    merit_order = candidates.merit_order
    for sign, sites, step in ((1, merit_order, _raised), (-1, merit_order[::-1], _lowered)):
        open_kw = (sign * gap_kw).clip(0)
        for site in sites:
            if (open_kw < WATT).all():
                break
            share = candidates.share[site]
            full_kw = abs(step(candidates, site, open_kw / share))
            for part in TRIED_SHARES if full_kw.any() else ():
                trial_kw = added_kw.copy()
                trial_kw[site] += (moved_kw := step(candidates, site, part * full_kw))
                if is_safe(trial_kw):
                    added_kw, open_kw = trial_kw, (open_kw - share * abs(moved_kw)).clip(0)
                    break
    return added_kw


def _raised(candidates: Candidates, site: int, wanted_kw: Floats) -> Floats:
    """A site gives at least its minimum, even if less is wanted."""
    asked_kw, most_kw = candidates.asked_kw[site], candidates.most_kw[site]
    least_kw = candidates.min_kw[site]
    level_kw = np.minimum(np.maximum(asked_kw + wanted_kw, least_kw), most_kw)
    may_rise = (wanted_kw >= WATT) & (asked_kw >= 0) & (level_kw >= least_kw)
    return ((level_kw - asked_kw).clip(0) * may_rise).round(3)


def _lowered(candidates: Candidates, site: int, wanted_kw: Floats) -> Floats:
    """A site is let go altogether, or keeps at least its minimum."""
    asked_kw = candidates.asked_kw[site].clip(0)
    kept_kw = np.minimum(np.maximum(asked_kw - wanted_kw, candidates.min_kw[site]), asked_kw)
    return (np.where(wanted_kw >= asked_kw, 0, kept_kw) - asked_kw).round(3)

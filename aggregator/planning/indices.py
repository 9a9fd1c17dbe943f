"""A site's reliability and its two fairness indices, learned event by event. All are in (0, 1]."""

import math
from dataclasses import dataclass, replace
from typing import Self

from grid.documents import Document

PRIOR_RELIABILITY = 0.7
PRIOR_WEIGHT = 4.0  # the prior counts as much as this many requests
DELIVERY_MEMORY = 0.98  # per request: a delivery counts half after 34 more
TURN_MEMORY = 0.995  # per event: a turn counts half after 138 more
TURN_SCALE = 12.0  # a lead of this many turns makes a site 1.9 times as dear to `balanced`
LEAST_INDEX = 0.01


def reliability(requests: float, deliveries: float, prior: float = PRIOR_RELIABILITY) -> float:
    """The share of a request that a site can be expected to deliver: a beta posterior's mean."""
    return _bounded((deliveries + PRIOR_WEIGHT * prior) / (requests + PRIOR_WEIGHT))


def absolute_fairness(turns_ahead: float) -> float:
    """How much it is a site's turn: a half when level with its peers, less when asked more."""
    return _bounded((1 - math.tanh(turns_ahead / TURN_SCALE / 2)) / 2)


def capacity_fairness(requests: float, capacity_used: float) -> float:
    """The share of its offer that a site was asked for, when asked. A new site has 1."""
    return _bounded((capacity_used + 1) / (requests + 1))


@dataclass(frozen=True)
class TrackRecord(Document):
    """All that the indices need of a site's past. `TrackRecord()` is a new site's.

    Turns are counted against the peers of each event that the site could have served, so a site
    that joins late, or is seldom available, has nothing to catch up on.
    """

    requests: int = 0
    turns_ahead: float = 0.0
    # Sums over requests, in which the older ones fade.
    recent_requests: float = 0.0
    recent_deliveries: float = 0.0
    recent_capacity_used: float = 0.0
    recent_delivered_kw: float = 0.0

    def asked(
        self, *, requested_kw: float, delivered_kw: float, offered_kw: float, share_asked: float
    ) -> Self:
        """After an event that it was asked for, along with `share_asked` of the candidates.

        Powers are means over the intervals asked, positive in the direction asked.
        """
        if requested_kw <= 0:
            return self.passed_over(share_asked)
        delivered_kw = min(max(delivered_kw, 0.0), requested_kw)
        used = requested_kw / max(offered_kw, requested_kw)
        kept = DELIVERY_MEMORY
        return replace(
            self,
            requests=self.requests + 1,
            turns_ahead=self.passed_over(share_asked).turns_ahead + 1,
            recent_requests=kept * self.recent_requests + 1,
            recent_deliveries=kept * self.recent_deliveries + delivered_kw / requested_kw,
            recent_capacity_used=kept * self.recent_capacity_used + used,
            recent_delivered_kw=kept * self.recent_delivered_kw + delivered_kw,
        )

    def passed_over(self, share_asked: float) -> Self:
        """After an event that it could have served, in which that share of candidates was asked."""
        return replace(self, turns_ahead=TURN_MEMORY * self.turns_ahead - share_asked)

    def recounted(self, before: "TrackRecord", after: "TrackRecord") -> Self:
        """With deliveries that came to `before`, as they came to `after` once corrected."""

        def mended(name: str) -> float:
            return max(getattr(self, name) + getattr(after, name) - getattr(before, name), 0.0)

        requests = mended("recent_requests")
        used = self.recent_capacity_used / self.recent_requests if self.recent_requests else 1.0
        return replace(
            self,
            recent_requests=requests,
            recent_deliveries=mended("recent_deliveries"),
            recent_capacity_used=used * requests,
            recent_delivered_kw=mended("recent_delivered_kw"),
        )

    def reliability(self, prior: float = PRIOR_RELIABILITY) -> float:
        return reliability(self.recent_requests, self.recent_deliveries, prior)

    def absolute_fairness(self) -> float:
        return absolute_fairness(self.turns_ahead)

    def capacity_fairness(self) -> float:
        return capacity_fairness(self.recent_requests, self.recent_capacity_used)

    def average_kw(self) -> float | None:
        """What it delivers when asked; None until a request has shown that."""
        return self.recent_delivered_kw / self.recent_requests if self.recent_requests else None


def _bounded(index: float) -> float:
    return min(max(index, LEAST_INDEX), 1.0)

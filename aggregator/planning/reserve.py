"""The chance of delivery, and the reserve that brings it up to a stated confidence.

A site delivers all that it was asked with the probability of its reliability, or else nothing,
independently of the others. For a given reliability no other behaviour has a larger variance.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from aggregator.planning.programme import TOLERANCE_KW, Priority, Row
from grid.documents import Floats

ENUMERATE_UP_TO = 13
SIMULATE_UP_TO = 400
DRAWS = 10_000
CUSHION = 0.08  # of a standard deviation, so that the last small step need not be repeated
LEAST_CREDIT = 0.25  # of a site's expected volume


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The ways that an event may turn out: what each need then receives, and how likely it is."""

    delivered: Floats  # outcomes × needs
    probability: Floats

    def chance(self, floors: Floats) -> float:
        met = (self.delivered >= floors - TOLERANCE_KW).all(axis=1)
        return min(float(self.probability[met].sum()), 1.0)

    def quantile(self, values: Floats, level: float) -> float:
        order = np.argsort(values)
        rank = int(np.searchsorted(np.cumsum(self.probability[order]), level - 1e-12))
        return float(values[order[min(rank, len(order) - 1)]])


def outcomes(given_kw: Floats, reliability: Floats) -> Outcomes:
    """For what each site gives each need: exact for a few sites, else drawn with a fixed seed."""
    at_risk = given_kw.any(axis=0) & (reliability < 1)
    certain_kw = given_kw[:, ~at_risk].sum(axis=1)
    given_kw, reliability = given_kw[:, at_risk], reliability[at_risk]
    count, random = len(reliability), np.random.default_rng(0)
    probability = np.full(DRAWS, 1 / DRAWS)
    if count <= ENUMERATE_UP_TO:
        delivers = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
        probability = np.where(delivers, reliability, 1 - reliability).prod(axis=1)
        delivered = delivers @ given_kw.T
    elif count <= SIMULATE_UP_TO:
        draws = random.random((count, DRAWS), dtype=np.float32)
        delivered = (given_kw @ (draws < reliability[:, None]).astype(float)).T
    else:
        covariance = given_kw * (reliability * (1 - reliability)) @ given_kw.T
        mean = given_kw @ reliability
        delivered = random.multivariate_normal(mean, covariance, DRAWS, check_valid="ignore")
    return Outcomes(delivered + certain_kw, probability)


def given_to(needs: Sequence[Row], volume: Floats) -> Floats:
    """Needs × sites, in kW."""
    given = [need.by_interval @ volume * need.by_site for need in needs]
    return np.reshape(given, (len(needs), volume.shape[1]))


@dataclass
class _Margin:
    credit: Floats  # the share of each site's volume that counts
    extra_kw: float


class Reserve:
    """One more row per need, in which a site counts for less the more risk it brings.

    The row is a tangent to mean − z σ ≥ need. Its floor is then moved until the real chance of a
    solution reaches the confidence, so the result does not rest on a normal distribution.
    """

    def __init__(self, confidence: float, reliability: Floats, max_kw: Floats) -> None:
        self._confidence, self._reliability, self._max_kw = confidence, reliability, max_kw
        self._variance = reliability * (1 - reliability)
        self._margins: dict[Hashable, _Margin] = {}

    def rows(self, needs: Mapping[Hashable, Row]) -> dict[Hashable, Row]:
        if not self._confidence:
            return {}
        return {key: self._row(key, need) for key, need in needs.items()}

    def resize(self, needs: Mapping[Hashable, Row], volume: Floats, *, may_shrink: bool) -> bool:
        """Move the floors by what this solution lacks, or has to spare. False if it will do."""
        rows = self.rows(needs)
        # A reserve that the sites cannot fill is as large as it can be.
        keys = [key for key, row in rows.items() if row.spare_kw(volume) > -10 * TOLERANCE_KW]
        if not keys:
            return False
        given_kw = given_to([needs[key] for key in keys], volume)
        floors = np.array([needs[key].floor for key in keys])
        result = outcomes(given_kw, self._reliability)
        deviation = np.sqrt(given_kw**2 @ self._variance).clip(TOLERANCE_KW)
        lack = ((floors - TOLERANCE_KW - result.delivered) / deviation).max(axis=1)
        missing = result.quantile(lack, self._confidence)
        if missing <= 0 and not (may_shrink and missing < -2 * CUSHION):
            return False
        step_kw = (missing + CUSHION) * deviation
        at_risk = (result.delivered < floors - TOLERANCE_KW).any(axis=0)
        for column, key in enumerate(keys):
            if missing > 0 and not at_risk[column]:
                continue
            held_kw = rows[key].activity(volume) if missing > 0 else rows[key].floor
            self._margins[key].extra_kw = held_kw + step_kw[column] - floors[column]
        return True

    def _row(self, key: Hashable, need: Row) -> Row:
        if key not in self._margins:
            self._margins[key] = self._first_margin(need)
        margin = self._margins[key]
        by_site, floor = need.by_site * margin.credit, need.floor + margin.extra_kw
        return replace(need, priority=Priority.RESERVE, by_site=by_site, floor=floor)

    def _first_margin(self, need: Row) -> _Margin:
        """Sized for a plan that draws evenly on all the sites."""
        z = max(NormalDist().inv_cdf(self._confidence), 0.0)
        size_kw = (need.by_interval @ self._max_kw * need.by_site).clip(0)
        spread = size_kw**2 @ self._variance / max(size_kw @ self._reliability, TOLERANCE_KW)
        root = np.sqrt(z**2 * spread / 4 + max(need.floor, 0)) + z * np.sqrt(spread) / 2
        deviation = max(np.sqrt(spread) * root, TOLERANCE_KW)
        credit = self._reliability - z * self._variance * size_kw / (2 * deviation)
        credit = np.maximum(credit, LEAST_CREDIT * self._reliability)
        return _Margin(credit, z * deviation / 2 if spread else 0.0)

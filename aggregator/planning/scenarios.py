"""The ways that an event may turn out, as sites fail alone and together.

A site delivers all that it was asked with the probability of its reliability, or else nothing.
For a given reliability no other behaviour has a larger variance.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from aggregator.planning.causes import NO_GROUP, CommonCauses
from grid.documents import Floats, Ints

ENUMERATED_UP_TO = 12
DRAWN_UP_TO = 200  # the largest sites; the sum of the others is normal, given the shared causes
DRAWS = 4096
GROUPS_TOLD_APART = 12  # among those others
RELIABILITY_CLASSES = 20


@dataclass(frozen=True, eq=False)
class Risks:
    """Per site."""

    reliability: Floats
    presence: Floats  # the chance that its device is drawing, which no common cause touches
    dvn: Ints
    vendor: Ints
    causes: CommonCauses

    def delivering(self, sites: Ints, dvn: Ints, vendor: Ints) -> Floats:
        """Draws × sites: the chance that each delivers, once the shared causes are known."""
        shares = (self.causes.everyone, self.causes.dvn, self.causes.vendor)
        luck, shared = np.zeros((DRAWS, len(sites)), np.float32), np.zeros(len(sites))
        for cause, (share, group) in enumerate(zip(shares, (0 * dvn, dvn, vendor), strict=True)):
            shared += share * (group != NO_GROUP)
            for number in np.unique(group[group != NO_GROUP]).tolist():
                luck[:, group == number] += np.sqrt(share) * _normal(cause, number)[:, None]
        luck += ndtri(self.reliability[sites]).astype(np.float32)
        return ndtr(luck / np.sqrt(1 - shared).astype(np.float32))


class Scenarios:
    """Exact for a few sites, and else drawn with a fixed seed, so that a plan can be replayed."""

    def __init__(self, risks: Risks, size_kw: Floats) -> None:
        """Only sites with a size take part."""
        involved = np.argsort(-size_kw, kind="stable")[: np.count_nonzero(size_kw)]
        self._drawn, self._summed = drawn, summed = np.split(involved, [DRAWN_UP_TO])
        chances = risks.delivering(drawn, risks.dvn[drawn], risks.vendor[drawn])
        chances *= risks.presence[drawn]
        if len(involved) <= ENUMERATED_UP_TO:
            self._delivers = _patterns(len(drawn))
            self.probability = _pattern_chances(chances.astype(float))
        else:
            self._delivers = (_uniform()[:, : len(drawn)] < chances).astype(float)
            self.probability = np.full(DRAWS, 1 / DRAWS)
        if summed.size:
            self._classify(risks, summed)

    def delivered(self, given: Floats, part: int = 0) -> Floats:
        """Scenarios × needs, for what each site gives each need. Number disjoint `part`s apart."""
        total = self._delivers @ given[:, self._drawn].T
        if (rest := given[:, self._summed]).any():
            values, vectors = np.linalg.eigh(rest * self._variance @ rest.T)
            noise = np.random.default_rng([3, part]).standard_normal((DRAWS, len(given)))
            total += self._class_chances @ (self._members @ rest.T)
            total += noise @ (vectors * np.sqrt(values.clip(0)) @ vectors.T)
        return total

    def _classify(self, risks: Risks, sites: Ints) -> None:
        """Sites with the same groups and about the same reliability answer the causes alike."""
        reliability, presence = risks.reliability[sites], risks.presence[sites]
        dvn, vendor = _main_groups(risks.dvn[sites]), _main_groups(risks.vendor[sites])
        grade = np.floor(RELIABILITY_CLASSES * reliability).astype(np.int64)
        key = np.ravel_multi_index(
            (dvn + 1, vendor + 1, grade), (dvn.max() + 2, vendor.max() + 2, grade.max() + 1)
        )
        _, first, member = np.unique(key, return_index=True, return_inverse=True)
        self._class_chances = risks.delivering(sites[first], dvn[first], vendor[first])
        weight = presence * reliability / reliability[first][member]
        self._members = sparse.csr_array((weight, (member, np.arange(len(sites)))))
        both = weight**2 * (self._class_chances**2).mean(axis=0)[member]
        self._variance = (presence * reliability - both).clip(0)


def _main_groups(group: Ints) -> Ints:
    """The failure of a small group is lost among the sites' own."""
    numbers, counts = np.unique(group, return_counts=True)
    largest = numbers[np.argsort(-counts, kind="stable")[:GROUPS_TOLD_APART]]
    return np.where(np.isin(group, largest), group, NO_GROUP)


def _patterns(count: int) -> Floats:
    return ((np.arange(2**count)[:, None] >> np.arange(count)) & 1).astype(float)


def _pattern_chances(chances: Floats) -> Floats:
    """In the order of `_patterns`. Taking the sites in two halves makes it one matrix product."""
    halves = []
    for sites in np.array_split(chances.T, 2):
        half = np.ones((1, DRAWS))
        for chance in sites:
            half = np.vstack([half * (1 - chance), half * chance])
        halves.append(half)
    return (halves[1] @ halves[0].T).ravel() / DRAWS


def _normal(cause: int, group: int) -> Floats:
    """Evenly spaced quantiles, shuffled: they leave far less chance error than free draws do."""
    return np.random.default_rng([cause, group]).permutation(_quantiles())


@cache
def _quantiles() -> Floats:
    return ndtri((np.arange(DRAWS) + 0.5) / DRAWS)


@cache
def _uniform() -> Floats:
    levels = np.tile((np.arange(DRAWS, dtype=np.float32)[:, None] + 0.5) / DRAWS, DRAWN_UP_TO)
    return np.random.default_rng(4).permuted(levels, axis=0)

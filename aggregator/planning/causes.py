"""What makes sites fail together, and how that is learned from delivery.

Each site fails when its luck falls below the level that its reliability sets. Its luck is a sum of
normal draws: one for everyone, one for its DVN, one for its vendor, and its own. This is a
Gaussian copula, and the causes are the shared draws' shares of the variance.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from typing import Self

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from grid.documents import Document, Floats, Ints
from timeseries.errors import InputError

NO_GROUP = -1
MOST_SHARED = 0.95
MEMORY = 0.99  # per event: one counts half after 69 more
PRIOR_DEVIATION = np.array([0.07, 0.1, 0.15])
PAIR_VARIANCE = 0.0256  # of the product of two surprises, at a reliability of 0.8
# However many sites an event has, it shows one draw of the cause that they all share.
EVENT_VARIANCE = 0.02
CURVATURE = 0.7  # of a pair's covariance in its correlation, at a reliability of 0.8


@dataclass(frozen=True)
class CommonCauses:
    """Two sites' correlation is the sum of the causes that they share."""

    everyone: float = 0.1
    dvn: float = 0.05
    vendor: float = 0.15

    def __post_init__(self) -> None:
        if not (min(astuple(self)) >= 0 and sum(astuple(self)) <= MOST_SHARED + 1e-9):
            raise InputError(
                f"The correlations must be 0 or more, and add up to {MOST_SHARED} at most.",
                field="causes",
            )


@dataclass(frozen=True, eq=False)
class Evidence(Document):
    """The normal equations of a regression of pairs' joint surprises on the causes they share."""

    weights: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    sums: Floats = field(default_factory=lambda: np.zeros(3))

    def after(self, delivered: Floats, reliability: Floats, dvn: Ints, vendor: Ints) -> Self:
        """An event in which each site delivered this share, where `reliability` was expected."""
        slope = np.exp(-(ndtri(reliability.clip(0.01, 0.99)) ** 2) / 2) / np.sqrt(2 * np.pi)
        groups = (np.zeros(len(dvn), dtype=np.int64), dvn, vendor)
        weights = np.array([[_over_pairs(slope**2, a, b) for a in groups] for b in groups])
        sums = np.array([_over_pairs(slope * (delivered - reliability), a, a) for a in groups])
        variance = PAIR_VARIANCE + EVENT_VARIANCE * weights[0, 0]
        return type(self)(
            MEMORY * self.weights + weights / variance, MEMORY * self.sums + sums / variance
        )

    def causes(self) -> CommonCauses:
        precision, prior = PRIOR_DEVIATION**-2, np.array(astuple(CommonCauses()))
        root = np.linalg.cholesky(self.weights + np.diag(precision))
        linear = _with_everyone(prior) + CURVATURE / 2 * _with_everyone(prior) ** 2
        sums = self.sums + precision * _without_everyone(linear)
        linear = _with_everyone(nnls(root.T, np.linalg.solve(root, sums))[0])
        shares = _without_everyone((np.sqrt(1 + 2 * CURVATURE * linear) - 1) / CURVATURE)
        shares *= MOST_SHARED / max(shares.sum(), MOST_SHARED)
        return CommonCauses(*(np.floor(1e4 * shares + 1e-6) / 1e4).tolist())


def group_numbers(names: Sequence[str]) -> Ints:
    """One number for each name, whatever its case. A blank one is in no group."""
    keys = np.char.lower(np.char.strip(np.array(names, dtype=str)))
    return np.where(keys == "", NO_GROUP, np.unique(keys, return_inverse=True)[1]).astype(np.int64)


def _over_pairs(values: Floats, first: Ints, second: Ints) -> float:
    """The sum of products over the pairs of sites that share both groups."""
    is_member = (first != NO_GROUP) & (second != NO_GROUP)
    both = np.unique(np.stack([first, second])[:, is_member], axis=1, return_inverse=True)[1]
    totals = np.bincount(both.ravel(), values[is_member])
    return float(totals @ totals - values[is_member] @ values[is_member]) / 2


def _with_everyone(shares: Floats) -> Floats:
    return shares + shares[0] * np.array([0, 1, 1])


def _without_everyone(correlations: Floats) -> Floats:
    return correlations - correlations[0] * np.array([0, 1, 1])

"""Quantiles of a few days, which allow for the day that has not been seen yet."""

from dataclasses import dataclass
from typing import Self

import numpy as np

# Real loads drift, so it takes this share of past days for a tenth of the coming ones to be lower.
LOW_SHARE = 0.08
# Under three days show little of a load's spread, so it is taken to be at least this share.
FEWEST_DAYS, UNSEEN_SPREAD = 3, 0.2


@dataclass(frozen=True, eq=False)
class Band:
    """Quantiles of net load, each sites × intervals; NaN where nothing is known."""

    p10_kw: np.ndarray
    p50_kw: np.ndarray
    p90_kw: np.ndarray

    @classmethod
    def around(cls, power_kw: np.ndarray, spread: float) -> Self:
        margin_kw = spread * np.abs(power_kw)
        return cls(power_kw - margin_kw, power_kw, power_kw + margin_kw)

    @classmethod
    def of_days(cls, power_kw: np.ndarray) -> Self:
        """From sites × days × intervals, with NaN for what is missing.

        One more day falls below the k-th lowest of n with a chance of k / (n + 1). So with few
        days even the lowest is too high, and the band is stretched beyond it.
        """
        ranked_kw, days = np.sort(power_kw, axis=1), np.isfinite(power_kw).sum(axis=1)
        rank = LOW_SHARE * (days + 1)
        low_kw, middle_kw, high_kw = (
            _at_rank(ranked_kw, days, each) for each in (rank, (days + 1) / 2, days + 1 - rank)
        )
        stretch = np.maximum(rank**-0.75, 1)
        least_kw = np.where(days < FEWEST_DAYS, UNSEEN_SPREAD * np.abs(middle_kw), 0)
        return cls(
            middle_kw - np.maximum(stretch * (middle_kw - low_kw), least_kw),
            middle_kw,
            middle_kw + np.maximum(stretch * (high_kw - middle_kw), least_kw),
        )

    @property
    def is_known(self) -> np.ndarray:
        return np.isfinite(self.p50_kw)

    def otherwise(self, other: "Band") -> "Band":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Band(*(np.where(self.is_known, own_kw, other_kw) for own_kw, other_kw in pairs))


def quantile_kw(power_kw: np.ndarray, share: float) -> np.ndarray:
    """Of each row's known values. It is many times faster than `np.nanquantile`."""
    count = np.isfinite(power_kw).sum(axis=1)
    return _at_rank(np.sort(power_kw, axis=1), count, 1 + share * (count - 1))


def latest_days(power_kw: np.ndarray, count: int) -> np.ndarray:
    """Of sites × days × intervals, the newest day first: NaN beyond `count` known ones."""
    return np.where(np.isfinite(power_kw).cumsum(axis=1) <= count, power_kw, np.nan)


def _at_rank(ranked: np.ndarray, count: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """Along the second axis, whose first `count` values are known. The lowest has rank 1."""
    index = np.expand_dims(np.clip(rank - 1, 0, np.maximum(count - 1, 0)), 1)
    below, above = (
        np.take_along_axis(ranked, whole(index).astype(int), axis=1)
        for whole in (np.floor, np.ceil)
    )
    return (below + (above - below) * (index % 1))[:, 0]

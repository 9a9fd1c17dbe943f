"""Means and deviations along an array's last axis, of the values that count."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


def mean_where(values: Floats, counts: Flags) -> Floats:
    """NaN where nothing counts."""
    count = counts.sum(axis=-1)
    return np.where(counts, values, 0).sum(axis=-1) / np.where(count, count, np.nan)


def mean_and_deviation(values: Floats, counts: Flags) -> tuple[Floats, Floats]:
    """Of the known values. A single one has no deviation."""
    counts = counts & ~np.isnan(values)
    mean, count = mean_where(values, counts), counts.sum(axis=-1)
    variance = mean_where((values - mean[..., None]) ** 2, counts)
    return mean, np.sqrt(variance * count / np.maximum(count - 1, 1))

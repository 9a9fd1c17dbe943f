"""Averages over the last axis that skip NaN, without numpy's warnings or its slow median."""

import numpy as np


def mean(
    values: np.ndarray, weights: np.ndarray | float = 1, default: np.ndarray | float = 0
) -> np.ndarray:
    known = ~np.isnan(values)
    weights = known * np.asarray(weights, np.float32)
    total = np.einsum("...i->...", weights)
    weighted = np.einsum("...i,...i", np.where(known, values, 0), weights)
    return np.where(total > 0, weighted / np.maximum(total, 1e-12), default).astype(np.float32)


def median(values: np.ndarray) -> np.ndarray:
    """Zero where nothing is known."""
    count = (~np.isnan(values)).sum(axis=-1, keepdims=True)
    middle = np.concatenate([(count - 1) // 2, count // 2], axis=-1)
    return np.nan_to_num(np.take_along_axis(np.sort(values), middle, axis=-1).mean(axis=-1))

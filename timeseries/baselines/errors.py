"""How far baselines were off on days without events."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from timeseries.baselines.statistics import Floats, mean_where

FEWEST_TRIALS = 3
# Of the days, this share stays within a baseline's error.
CONFIDENCE = 0.95


@dataclass(frozen=True)
class Accuracy:
    """Both errors are in percent of the mean load. A positive bias favours a reduction."""

    windows: int
    bias_percent: float
    rrmse_percent: float


def accuracy(baseline_kw: Floats, actual_kw: Floats) -> Accuracy | None:
    """Over windows × intervals without events. Windows with anything unknown are left out."""
    is_known = ~np.isnan(baseline_kw - actual_kw).any(axis=1)
    if not is_known.any() or not (mean_kw := abs(actual_kw[is_known]).mean()):
        return None
    error = 100 * (baseline_kw - actual_kw)[is_known] / mean_kw
    return Accuracy(int(is_known.sum()), float(error.mean()), float(np.sqrt((error**2).mean())))


def error_of_each(trials: Floats) -> Floats:
    """From sites × days of errors, NaN where there was no trial. NaN with too few."""
    return _root_mean_square(trials) * deviations_within(CONFIDENCE, _count(trials))


def error_of_sum(trials: Floats) -> float:
    """The same for the sites together. Those with too few trials are left out.

    Each lacks the days of its own events, so their mean correlation stands in for those.
    """
    trials = trials[_count(trials) >= FEWEST_TRIALS]
    if not len(trials):
        return np.nan
    deviation, is_known = _root_mean_square(trials), ~np.isnan(trials)
    possible = _cross_products(is_known * deviation[:, None])
    correlation: float = _cross_products(np.nan_to_num(trials)) / possible if possible > 0 else 0
    variance = deviation @ deviation + min(correlation, 1) * _cross_products(deviation[:, None])
    days = is_known.any(axis=0).sum()
    return float(np.sqrt(variance.clip(0)) * deviations_within(CONFIDENCE, days))


def deviations_within(confidence: float, count: np.ndarray) -> Floats:
    """Student's, so that a short history does not pass for a precise one."""
    return np.where(count >= FEWEST_TRIALS, stdtrit(count, (1 + confidence) / 2), np.nan)


def _count(trials: Floats) -> np.ndarray:
    return (~np.isnan(trials)).sum(axis=-1)


def _root_mean_square(trials: Floats) -> Floats:
    return np.sqrt(mean_where(trials**2, ~np.isnan(trials)))


def _cross_products(values: Floats) -> float:
    """The sum, over the columns, of the products of every two different rows."""
    return float((values.sum(axis=0) ** 2).sum() - (values**2).sum())

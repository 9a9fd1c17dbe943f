"""Correcting each site's forecast by what its meter has shown today."""

from dataclasses import dataclass

import numpy as np

from grid.documents import Floats

FEWEST_READINGS = 4
HALF_LIFE_INTERVALS = 4


@dataclass(frozen=True, eq=False)
class Correction:
    """Per site: what to add to the rest of its forecast, and how far readings stray from that."""

    offset_kw: Floats
    deviation_kw: Floats


def correct(forecast_kw: Floats, metered_kw: Floats) -> Correction:
    """Both are sites × today's intervals so far, NaN where unknown.

    The shift of the base load speaks for the whole day, and the weighted error for the last hours.
    The error has the more say the steadier it is, so that one spike does not move the forecast.
    """
    error_kw = metered_kw - forecast_kw
    is_known = ~np.isnan(error_kw)
    offset_kw, deviation_kw = np.zeros((2, len(error_kw)))
    rows = np.flatnonzero(is_known.sum(axis=1) >= FEWEST_READINGS)
    if rows.size:
        forecast_kw, metered_kw = (
            np.where(is_known, kw, np.nan)[rows] for kw in (forecast_kw, metered_kw)
        )
        shift_kw = base_load_kw(metered_kw) - base_load_kw(forecast_kw)
        rest_kw, spread_kw = weighted_error(error_kw[rows] - shift_kw[:, None], HALF_LIFE_INTERVALS)
        steadiness = rest_kw**2 / (rest_kw**2 + spread_kw**2).clip(1e-12)
        offset_kw[rows] = shift_kw + steadiness * rest_kw
        deviation_kw[rows] = np.maximum(spread_kw, jitter_kw(error_kw[rows]))
    return Correction(offset_kw, deviation_kw)


def weighted_error(error_kw: Floats, half_life: float) -> tuple[Floats, Floats]:
    """Each row's mean and standard deviation, the later columns weighing more. NaN is skipped."""
    weights = 0.5 ** (np.arange(error_kw.shape[1])[::-1] / half_life) * ~np.isnan(error_kw)
    weights /= weights.sum(axis=1, keepdims=True).clip(1e-300)
    error_kw = np.nan_to_num(error_kw)
    mean_kw = (weights * error_kw).sum(axis=1)
    return mean_kw, np.sqrt((weights * (error_kw - mean_kw[:, None]) ** 2).sum(axis=1))


def base_load_kw(power_kw: Floats) -> Floats:
    """The mean of the lower of each row's two clusters. Every cut is tried."""
    ordered = np.sort(power_kw, axis=1)  # NaN sorts last
    count = (~np.isnan(ordered)).sum(axis=1, keepdims=True)
    below = np.arange(1, ordered.shape[1] + 1)
    low = np.nancumsum(ordered, axis=1)
    high = low[:, -1:] - low
    # The least variance within the clusters is the most between them.
    between = np.where(below < count, low**2 / below + high**2 / (count - below).clip(1), -np.inf)
    cut = between.argmax(axis=1)
    return low[np.arange(len(low)), cut] / (cut + 1)


def jitter_kw(power_kw: Floats) -> Floats:
    """Each row's noise, from its steps, which a slow trend hardly touches. Repeats are no steps."""
    steps = np.nan_to_num(np.diff(power_kw, axis=1))
    return np.sqrt((steps**2).sum(axis=1) / 2 / np.count_nonzero(steps, axis=1).clip(1))

"""Find the readings that say nothing about a site's habits. Rows are series; NaN is missing."""

import numpy as np

STUCK_DAYS = 1
# A closed workshop or an idle charger truly draws nothing for a long weekend.
STUCK_AT_ZERO_DAYS = 4
# A spike lies this many times the usual range beyond that range.
SPIKE_RANGES = 4
# The usual range reaches the third most extreme day, so a weekly sauna is no outlier.
USUAL_RANK = 3


def stuck_readings(power_kw: np.ndarray, per_day: int) -> np.ndarray:
    """True throughout each run of one value that lasts too long. A gap does not end a run."""
    length = power_kw.shape[1]
    position = np.arange(length, dtype=np.int32)
    known = ~np.isnan(power_kw)
    held = np.take_along_axis(power_kw, np.maximum.accumulate(known * position, axis=1), axis=1)
    begins = np.ones(power_kw.shape, bool)
    begins[:, 1:] = held[:, 1:] != held[:, :-1]
    run = begins.cumsum() - 1
    repeats = np.bincount(run, known.ravel())[run].reshape(power_kw.shape)
    return repeats >= per_day * np.where(held == 0, STUCK_AT_ZERO_DAYS, STUCK_DAYS)


def plausible_range(power_kw: np.ndarray, per_day: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest believable reading of each row, as columns. Needs whole days."""
    days = power_kw.reshape(len(power_kw), -1, per_day)
    # NaN sorts last, so rows with too few days get NaN, and no limits.
    high = -np.sort(-np.fmax.reduce(days, axis=2))[:, USUAL_RANK - 1, None]
    low = np.sort(np.fmin.reduce(days, axis=2))[:, USUAL_RANK - 1, None]
    margin = SPIKE_RANGES * np.maximum(high - low, np.abs(high))
    limited = margin > 0
    return np.where(limited, low - margin, -np.inf), np.where(limited, high + margin, np.inf)


def within(power_kw: np.ndarray, limits: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return np.where((limits[0] <= power_kw) & (power_kw <= limits[1]), power_kw, np.nan)

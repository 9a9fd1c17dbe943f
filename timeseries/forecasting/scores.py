"""Forecast errors, over the intervals that have a reading."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Scores:
    """A score is None where it has no meaning, such as a percentage of nothing."""

    intervals: int
    rmse_kw: float | None
    mape_percent: float | None
    smape_percent: float | None
    wape_percent: float | None
    coverage_percent: float | None


def score(
    actual_kw: np.ndarray,
    forecast_kw: np.ndarray,
    band_kw: tuple[np.ndarray, np.ndarray] | None = None,
) -> Scores:
    """MAPE leaves out readings of zero. SMAPE runs from 0 to 200."""
    known = np.isfinite(actual_kw) & np.isfinite(forecast_kw)
    if not known.any():
        return Scores(0, None, None, None, None, None)
    actual, forecast = actual_kw[known].astype(float), forecast_kw[known].astype(float)
    error, size = np.abs(actual - forecast), np.abs(actual)
    midpoint = (size + np.abs(forecast)) / 2
    relative = np.divide(error, midpoint, out=np.zeros_like(error), where=midpoint > 0)
    coverage = None
    if band_kw is not None:
        inside = (band_kw[0] <= actual_kw) & (actual_kw <= band_kw[1])
        coverage = 100 * float(inside[known].mean())
    return Scores(
        intervals=int(known.sum()),
        rmse_kw=float(np.sqrt(np.mean(error**2))),
        mape_percent=100 * float(np.mean(error[size > 0] / size[size > 0])) if size.any() else None,
        smape_percent=100 * float(relative.mean()),
        wape_percent=100 * float(error.sum() / size.sum()) if size.any() else None,
        coverage_percent=coverage,
    )

"""P10 and P90: each site's own spread, scaled until a tenth of unseen errors lies beyond each."""

import numpy as np

from timeseries.forecasting.load.linear import neighbouring_steps

TAIL = 0.1
# P10 and P90 of a normal distribution, in root mean squares of one side.
UNCALIBRATED = 1.2816 * np.sqrt(2)


def calibrate(error: np.ndarray, spread: np.ndarray, lead_hours: np.ndarray) -> np.ndarray:
    """Steps × (below, above): the multiples of `spread` that leave out a tail each."""
    known = np.isfinite(error)
    step = np.nonzero(known)[1]
    neighbours = neighbouring_steps(lead_hours, widest_hours=4) + 1e-12
    factors = np.empty((len(lead_hours), 2))
    for side, sign in enumerate((-1, 1)):
        ratio = (sign * error / spread[..., side])[known]
        order = np.argsort(ratio)
        for row, weights in enumerate(neighbours):
            share = weights[step[order]].cumsum()
            factors[row, side] = ratio[order[np.searchsorted(share, (1 - TAIL) * share[-1])]]
    return factors.clip(min=0)

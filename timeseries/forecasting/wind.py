"""A wind turbine's output from a generic power curve."""

import numpy as np

CUT_IN_M_S, RATED_M_S, CUT_OUT_M_S = 3, 12, 25
# The usual exponent for how wind grows with height over open land.
SHEAR = 1 / 7


def wind_generation_kw(
    wind_speed_m_s: np.ndarray, rated_kw: np.ndarray | float, hub_height_m: np.ndarray | float
) -> np.ndarray:
    """From the wind at 10 m. The arguments broadcast, and unknown wind gives NaN."""
    at_hub_m_s = wind_speed_m_s * (hub_height_m / 10) ** SHEAR
    share = (at_hub_m_s**3 - CUT_IN_M_S**3) / (RATED_M_S**3 - CUT_IN_M_S**3)
    return rated_kw * share.clip(0, 1) * (at_hub_m_s < CUT_OUT_M_S)

"""How far a reading can be trusted, and which values a site cannot have drawn.

docs/reference/methods/readings.md has the rules in words.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

OVER_CAPACITY = 2
OVER_DRAWN = 10
# Contracted power is no fuse, and any house may get a charger.
ALWAYS_POSSIBLE_KW = 25
# More than a house's connection carries.
POSSIBLE_WITHOUT_CAPACITY_KW = 100
# A smaller value is always possible, and vouches for none that may not be.
LEAST_TELLING_KW = min(ALWAYS_POSSIBLE_KW, POSSIBLE_WITHOUT_CAPACITY_KW / OVER_DRAWN)
# A real load moves from one reading to the next. An error code stands alone, or repeats itself.
_CONVINCING_MOVES = 8
_CONVINCING_MINUTES = 1440


class Quality(IntEnum):
    """From the best to the worst."""

    MEASURED = 0
    ESTIMATED = 1
    SUSPECT = 2
    MISSING = 3


QUALITY_BY_NAME = {quality.name.lower(): quality for quality in Quality}


class Drawn(NamedTuple):
    """The most that a site has really drawn or fed in."""

    peak_kw: float = 0
    # Until then, further readings may show that the peak was an error code.
    is_firm: bool = False


def ceiling_kw(
    contracted_kw: np.ndarray | float, installed_kw: np.ndarray | float, peak_kw: np.ndarray | float
) -> np.ndarray:
    """The most that is possible. A rating that is not known is 0.

    Installed power alone rules nothing out, as it may be only that of the PV.
    """
    rated_kw = OVER_CAPACITY * np.maximum(contracted_kw, installed_kw)
    unrated_kw = np.maximum(OVER_DRAWN * peak_kw, POSSIBLE_WITHOUT_CAPACITY_KW)
    return np.maximum(rated_kw, np.where(contracted_kw > 0, ALWAYS_POSSIBLE_KW, unrated_kw))


def drawn(
    start: np.ndarray,
    minutes: np.ndarray,
    power_kw: np.ndarray,
    *,
    possible_kw: float = POSSIBLE_WITHOUT_CAPACITY_KW,
    firm_kw: float | None = None,
) -> Drawn:
    """Of one site's readings, sorted by their `start` in minutes.

    Sorted by size, the values fall into bands that lie over ten times apart. The peak is the top of
    the highest band that behaves like a load. `firm_kw` is the peak of all readings not given.
    """
    size = abs(power_kw)
    levels = np.unique(size if firm_kw is None else np.append(size[size > firm_kw], firm_kw))
    if not len(levels):
        return Drawn()
    is_top = np.append(levels[1:] > np.maximum(OVER_DRAWN * levels[:-1], possible_kw), True)
    tops = levels[is_top]
    band = np.searchsorted(tops, size)
    is_move = (start[1:] == (start + minutes)[:-1]) & (band[1:] == band[:-1])
    is_move &= (power_kw[1:] != power_kw[:-1]) & (power_kw[1:] * power_kw[:-1] > 0)
    moves = np.bincount(band[1:][is_move], minlength=len(tops)) >= _CONVINCING_MOVES
    time = np.bincount(band, minutes, len(tops))
    # Until some band has shown itself to be a load, the site is taken at its usual word.
    is_real = moves if moves.any() or firm_kw is not None else 2 * time >= time.cumsum()
    top = np.flatnonzero(is_real).max(initial=0)
    is_firm = firm_kw is not None or moves[top] or time[top] >= _CONVINCING_MINUTES
    return Drawn(float(tops[top]), bool(is_firm))

"""How long each reading's interval is, when only the spacing of the readings tells."""

import numpy as np

from timeseries.errors import InputError
from timeseries.readers.records import run_starts
from timeseries.tables.stamps import DAY

_USUAL = np.array(
    [1, 2, 5, 10, 15, 20, 30]
    + [60 * minutes for minutes in (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 720)]
    + [DAY]
)
_BETWEEN_USUAL = np.sqrt(_USUAL[:-1] * _USUAL[1:])
# Fewer equal steps than this are taken for missing readings, not for a change of interval.
_STEADY_STEPS = 12


def nearest_usual(seconds: np.ndarray, tolerance: float) -> np.ndarray:
    """The usual interval within a relative tolerance of each duration, or 0."""
    nearest = _USUAL[np.searchsorted(_BETWEEN_USUAL, seconds)]
    return np.where(np.abs(seconds - nearest) <= tolerance * nearest, nearest, 0)


def infer_lengths(meter: np.ndarray, seconds: np.ndarray, *, ends: bool) -> np.ndarray:
    """Interval lengths for stamps that are sorted by meter, then time. 0 where unknowable."""
    distinct = run_starts(meter, seconds)
    meter, seconds = np.cumsum(run_starts(meter[distinct])) - 1, seconds[distinct]
    steps = np.where(meter[1:] == meter[:-1], np.diff(seconds), 0)
    # A stamp's interval reaches back to the stamp before it, or on to the next.
    steps = np.r_[0, steps] if ends else np.r_[steps, 0]
    usual = nearest_usual(steps, tolerance=0.25)
    run = np.cumsum(run_starts(meter, usual)) - 1
    steady = (np.bincount(run)[run] >= _STEADY_STEPS) & (usual > 0)
    latest_steady = np.maximum.accumulate(np.where(steady, np.arange(len(usual)), 0))
    follows_steady = steady[latest_steady] & (meter[latest_steady] == meter)
    lengths = np.where(follows_steady, usual[latest_steady], _commonest(meter, usual)[meter])
    return lengths[np.cumsum(distinct) - 1]


def _commonest(meter: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Each meter's commonest usual step; that of all meters for one that has none."""
    known = usual > 0
    cells = meter[known] * len(_USUAL) + np.searchsorted(_USUAL, usual[known])
    counts = np.bincount(cells, minlength=(meter[-1] + 1) * len(_USUAL)).reshape(-1, len(_USUAL))
    overall = _USUAL[counts.sum(axis=0).argmax()] if known.any() else 0
    return np.where(counts.any(axis=1), _USUAL[counts.argmax(axis=1)], overall)


def slot_length(highest_slot: int) -> int:
    """The interval of a day that is numbered up to this slot, give or take a clock change."""
    for length in (3600, 1800, 900, 600, 300, 60):
        if abs(highest_slot * length - DAY) <= 3600:
            return length
    raise interval_needed()


def interval_needed() -> InputError:
    return InputError(
        "The spacing of the times shows no interval of up to a day. State the interval in minutes.",
        field="interval_minutes",
    )

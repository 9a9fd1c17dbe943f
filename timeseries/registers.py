"""What a meter's running total proves, whether it comes in a file or from a VEN."""

import numpy as np

# A catch-up stands this far above the intervals beside it.
_LONE_PEAK = 1.5
# A coarse register, or a lone pump, often stands still. There it takes more to convince.
_LONE_PEAK_IF_FITFUL = 3
# It also makes up for this share of what the site would usually have drawn meanwhile.
_MADE_UP = 0.5
LOOK_BACK = 4
_LONGEST_BREAK_MINUTES = 120


def energies(series: np.ndarray, totals: np.ndarray, *, may_fall: bool = False) -> np.ndarray:
    """From each total to the next; NaN where that is no energy. Sorted by series, then time.

    A total that drops out, or shows an error code, spoils the steps into it, along it and out of
    it. Only a register of net energy `may_fall`.
    """
    energy = np.full(max(len(totals) - 1, 0), np.nan)
    known = np.flatnonzero(~np.isnan(totals))
    series, totals = series[known], totals[known]
    steps = np.where(series[1:] == series[:-1], np.diff(totals), np.nan)
    moving = np.flatnonzero(steps != 0)
    move = steps[moving]
    before, after = np.append(np.nan, move)[:-1], np.append(move, np.nan)[1:]
    if may_fall:
        leaves = totals[1:][moving] == 0
        returns = (totals[:-1][moving] == 0) & ~np.isnan(before)
    else:
        is_undone = (after < -move / 2) & (after >= -move)
        leaves = (move < 0) | is_undone
        returns = (before < 0) & (move > -before / 2)
    latest_move = np.searchsorted(moving, np.arange(len(steps)), "right")
    steps[np.append(False, leaves)[latest_move]] = np.nan
    steps[moving[returns]] = np.nan
    is_next = np.diff(known) == 1
    energy[known[:-1][is_next]] = steps[is_next]
    return energy


def frozen(start: np.ndarray, minutes: np.ndarray, power_kw: np.ndarray) -> np.ndarray:
    """Which intervals a register stood still for and then caught up on, with the catch-up.

    `start` is sorted and in minutes, and different meters lie far apart on it. A site that really
    drew nothing goes on at its usual rate, or rebounds for more than one interval.
    """
    size = abs(power_kw)
    stretch = np.cumsum(np.append(0, start[1:] - (start + minutes)[:-1] > _LONGEST_BREAK_MINUTES))
    is_still = size == 0
    if not is_still.any():
        return is_still
    goes_on = is_still[1:] & is_still[:-1] & (stretch[1:] == stretch[:-1])
    first = np.flatnonzero(is_still & ~np.append(False, goes_on))
    stop = np.flatnonzero(is_still & ~np.append(goes_on, False)) + 1

    def size_at(rows: np.ndarray) -> np.ndarray:
        inside = np.clip(rows, 0, len(size) - 1)
        return np.where(
            (rows == inside) & (stretch[inside] == stretch[first]), size[inside], np.nan
        )

    earlier = size_at(first - np.arange(1, LOOK_BACK + 1)[:, None])
    peak_kw, after_kw = size_at(stop), size_at(stop + 1)
    bar_kw = np.where(
        (earlier == 0).sum(axis=0) > 1,
        _LONE_PEAK_IF_FITFUL * np.fmax.reduce([*earlier, after_kw]),
        _LONE_PEAK * np.fmax(earlier[0], after_kw),
    )
    usual_kw = _known_mean(np.array([_known_mean(earlier), after_kw]))
    elapsed = np.append(0, minutes.cumsum())
    made_up = (peak_kw - usual_kw) * minutes[np.minimum(stop, len(size) - 1)]
    missed = usual_kw * (elapsed[stop] - elapsed[first])
    caught_up = (usual_kw > 0) & (peak_kw >= bar_kw) & (made_up >= _MADE_UP * missed)
    edges = np.zeros(len(size) + 1, int)
    edges[first[caught_up]] += 1
    edges[stop[caught_up] + 1] -= 1
    return edges.cumsum()[:-1] > 0


def _known_mean(values: np.ndarray) -> np.ndarray:
    count = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(count, count, np.nan)

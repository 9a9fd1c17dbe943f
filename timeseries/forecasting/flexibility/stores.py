"""Stored energy over a run of events.

Energy is counted at the meter and in one direction, so the room in a battery is a store too.
Times are hours on any one axis.
"""

from dataclasses import dataclass, replace

import numpy as np

# A reported charge stands for this long. After that, a store goes back to its usual level.
REPORT_HOLDS_HOURS = 3.0
# The interval that is asked about may have begun before the report that tells most about it.
REPORT_LAG_HOURS = 0.5


@dataclass(frozen=True, eq=False)
class Stores:
    """Columns, with a row for each store. It held `level_kwh` at `known_at`, which may be -inf.

    A use is taken to draw on the store first, up to `power_kw`.
    """

    level_kwh: np.ndarray
    known_at: np.ndarray
    usual_kwh: np.ndarray
    power_kw: np.ndarray
    recharge_kw: np.ndarray

    def unused_kwh(self, moments: np.ndarray) -> np.ndarray:
        """Stores × moments, if nothing draws on them."""
        since = moments - self.known_at
        hours = (since - REPORT_HOLDS_HOURS).clip(0, 1e6)
        rested_kwh = np.minimum(self.level_kwh + self.recharge_kw * hours, self.usual_kwh)
        is_earlier, holds = since < -REPORT_LAG_HOURS, since <= REPORT_HOLDS_HOURS
        return np.select([is_earlier, holds], [self.usual_kwh, self.level_kwh], rested_kwh)


@dataclass(frozen=True, eq=False)
class Draws:
    """Spans in which a store cannot recharge, each with its row and the power taken, if any."""

    row: np.ndarray
    start: np.ndarray
    end: np.ndarray
    power_kw: np.ndarray

    def where(self, chosen: np.ndarray) -> "Draws":
        return Draws(*(column[chosen] for column in vars(self).values()))


def spare_kwh(stores: Stores, draws: Draws, start: float, end: float) -> np.ndarray:
    """What each store can give from `start` to `end`, and still serve all of its draws."""
    spare = stores.unused_kwh(np.array([start]))
    draws = draws.where((stores.level_kwh + stores.usual_kwh)[draws.row, 0] > 0)
    used, row = np.unique(draws.row, return_inverse=True)
    if len(used):
        own = Stores(*(column[used] for column in vars(stores).values()))
        spare[used] = _spare_between(own, replace(draws, row=row), start, end)
    return spare


def _spare_between(stores: Stores, draws: Draws, start: float, end: float) -> np.ndarray:
    """Goes forward to what is left at `start`, and back to what is needed from then on."""
    known_at = np.clip(stores.known_at, min(draws.start.min(), start), start)
    holds_until = np.maximum(stores.known_at + REPORT_HOLDS_HOURS, known_at)
    marks = np.hstack(np.broadcast_arrays(known_at, holds_until, start, end))
    edges, taken_kw, is_busy = _segments(draws, marks)
    since = edges[:, :-1]
    hours = np.where(since >= known_at, np.diff(edges), 0)
    is_free = ~is_busy & (hours > 0) & ((since < start) | (since >= end))
    taken_kwh = np.minimum(taken_kw, stores.power_kw) * hours
    gained_kwh = stores.recharge_kw * hours * is_free
    has_lapsed = since >= holds_until

    # A low report is the site's own doing, and so it lasts, unless a recent draw explains it.
    was_used = (taken_kw > 0) & (since < known_at) & (edges[:, 1:] > known_at - REPORT_HOLDS_HOURS)
    refills = has_lapsed | was_used.any(axis=1, keepdims=True)
    ceiling_kwh = np.where(
        refills, stores.usual_kwh, np.minimum(stores.level_kwh, stores.usual_kwh)
    )

    left_kwh = stores.unused_kwh(known_at)[:, 0]
    is_earlier = since < start
    for step in np.flatnonzero(is_earlier.any(axis=0)):
        after_kwh = np.minimum(left_kwh + gained_kwh[:, step], ceiling_kwh[:, step])
        is_settling = has_lapsed[:, step] & is_free[:, step]
        after_kwh = np.where(is_settling, after_kwh, np.maximum(after_kwh, left_kwh))
        left_kwh = np.where(is_earlier[:, step], (after_kwh - taken_kwh[:, step]).clip(0), left_kwh)

    needed_kwh = np.zeros(len(edges))
    for step in np.flatnonzero(~is_earlier.all(axis=0))[::-1]:
        can_refill = needed_kwh <= ceiling_kwh[:, step] + 1e-9
        before_kwh = (needed_kwh - gained_kwh[:, step] * can_refill).clip(0) + taken_kwh[:, step]
        needed_kwh = np.where(is_earlier[:, step], needed_kwh, before_kwh)

    return (left_kwh - needed_kwh).clip(0)[:, None]


def _segments(draws: Draws, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each store's time, cut at its `marks` and draws: the edges, and between them the power
    taken and whether any draw is under way. Short rows are padded with segments of no length."""
    row = np.concatenate([draws.row, draws.row, np.indices(marks.shape)[0].ravel()])
    moment = np.concatenate([draws.start, draws.end, marks.ravel()])
    opening = np.array([draws.power_kw, np.ones(len(draws.row))])
    changes = np.hstack([opening, -opening, np.zeros((2, marks.size))])
    order = np.lexsort((moment, row))
    row, moment, changes = row[order], moment[order], changes[:, order]
    is_new = (np.diff(row, prepend=-1) != 0) | (np.diff(moment, prepend=np.nan) != 0)
    row, moment = row[is_new], moment[is_new]
    column = np.arange(len(row)) - np.searchsorted(row, row)
    edges = np.full((len(marks), column.max() + 1), -np.inf)
    totals = np.zeros((2, *edges.shape))
    edges[row, column] = moment
    totals[:, row, column] = np.add.reduceat(changes, np.flatnonzero(is_new), axis=1)
    taken_kw, under_way = totals.cumsum(axis=2)[:, :, :-1].round(9)
    return np.maximum.accumulate(edges, axis=1), taken_kw, under_way > 0

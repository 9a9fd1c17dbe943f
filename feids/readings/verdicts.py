"""Gives readings their quality, whatever way they came in. The caller holds the sites' locks.

A reading can also change the verdict on stored ones: a catch-up shows that the zeros before it
were a frozen register, and a site's second day that its first value was an error code.
"""

import numpy as np

from feids.models.reading import Mark
from feids.readings import ceilings, raw, spans
from timeseries.quality import Quality
from timeseries.registers import LOOK_BACK, frozen

_DOUBTS = Mark.IMPOSSIBLE | Mark.FROZEN | Mark.UNPAIRED
_NEAR_INTERVALS = 3 * LOOK_BACK
_LONGEST_FREEZE_MINUTES = 60 * 1440


def judge(incoming: np.ndarray) -> np.ndarray:
    """Sets their marks and quality, and returns the stored readings whose marks must change."""
    thawed_or_frozen = _judge_registers(incoming)
    rejudged = ceilings.judge(incoming)
    incoming["quality"] = quality_of(incoming)
    # Each of the two has changed only its own mark.
    twice, at = spans.positions(spans.ticks(thawed_or_frozen), spans.ticks(rejudged))
    raw.set_mark(rejudged, Mark.FROZEN, raw.has_mark(thawed_or_frozen[twice], Mark.FROZEN), at)
    return np.concatenate([thawed_or_frozen[~twice], rejudged])


def quality_of(rows: np.ndarray) -> np.ndarray:
    sent = rows["sent_quality"]
    if not raw.has_mark(rows, _DOUBTS | Mark.ACCEPTED).any():
        return sent
    doubted = np.where(raw.has_mark(rows, _DOUBTS), Quality.SUSPECT, sent)
    accepted = np.where(sent == Quality.SUSPECT, Quality.MEASURED, sent)
    return np.where(raw.has_mark(rows, Mark.ACCEPTED), accepted, doubted)


def _judge_registers(incoming: np.ndarray) -> np.ndarray:
    if not len(ours := np.flatnonzero(raw.has_mark(incoming, Mark.REGISTER))):
        return incoming[:0]
    stored = _around(incoming[ours])
    pieces, origin = spans.last_wins(np.concatenate([stored, incoming[ours]]))
    is_frozen, origin = _frozen(pieces), origin - len(stored)
    raw.set_mark(incoming, Mark.FROZEN, True, ours[origin[is_frozen & (origin >= 0)]])

    # Only a verdict that the incoming readings turn is passed on, since at the far edges of
    # `stored` too little is in view.
    stays, at = spans.positions(spans.ticks(stored), spans.ticks(pieces))
    turned = is_frozen[at] != _frozen(stored)[stays]
    stored = stored[stays]
    for name in ("minutes", "power_kw", "source"):
        turned &= stored[name] == pieces[name][at]
    turned &= is_frozen[at] != raw.has_mark(stored, Mark.FROZEN)
    raw.set_mark(stored, Mark.FROZEN, is_frozen[at])
    return stored[turned]


def _frozen(rows: np.ndarray) -> np.ndarray:
    """Readings of any kind show the usual rate, but only a register's can be frozen."""
    found = frozen(spans.ticks(rows), rows["minutes"], rows["power_kw"])
    return found & raw.has_mark(rows, Mark.REGISTER)


def _around(rows: np.ndarray) -> np.ndarray:
    """The stored readings near these, as far out as a register has been standing still."""
    start = spans.ticks(rows)
    since, until = spans.merged(start, start + rows["minutes"])
    margin = _NEAR_INTERVALS * int(rows["minutes"].max())
    while True:
        stored = raw.overlapping(since - margin, until + margin)
        sides = np.array([np.append(since - margin, until), np.append(since, until + margin)])
        first, stop = np.searchsorted(spans.ticks(stored), sides)
        stills = np.append(0, np.cumsum(stored["power_kw"] == 0))
        still = stills[stop] - stills[first]
        may_go_on = (still > 0) & (stop - first - still <= LOOK_BACK + 2)
        if not may_go_on.any() or margin >= _LONGEST_FREEZE_MINUTES:
            return stored
        margin = min(8 * margin, _LONGEST_FREEZE_MINUTES)

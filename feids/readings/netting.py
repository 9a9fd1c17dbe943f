"""Net readings from import and export that were read apart. Export rows have negative power."""

import numpy as np

from feids.models.reading import Mark
from feids.readings import raw, spans
from timeseries.quality import Quality


def net_of(imports: np.ndarray, exports: np.ndarray) -> np.ndarray:
    """For the time that both cover. Each is sorted and free of overlaps, and so is the result.

    A net reading runs from one edge that both directions share to the next, since nothing says how
    the longer reading's energy was spread. Where there is no such hour, an even spread is an
    estimate.
    """
    ours, theirs, minutes = spans.overlaps(exports, *spans.ranges(imports))
    drawn, fed = imports[ours], exports[theirs]
    if not len(pieces := drawn.copy()):
        return pieces
    pieces["start"], pieces["minutes"] = np.maximum(drawn["start"], fed["start"]), minutes
    pieces["power_kw"] += fed["power_kw"]
    pieces["marks"] = (drawn["marks"] | fed["marks"]) & Mark.REGISTER.value
    quality = np.maximum(drawn["sent_quality"], fed["sent_quality"])

    is_first = (np.diff(ours, prepend=-1) != 0) & (np.diff(theirs, prepend=-1) != 0)
    firsts, group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    since = np.minimum.reduceat(np.minimum(drawn["start"], fed["start"]), firsts)
    until = np.maximum.reduceat(np.maximum(spans.ranges(drawn)[2], spans.ranges(fed)[2]), firsts)
    covered = np.add.reduceat(minutes, firsts)
    is_whole = ((covered == until - since) & (covered <= raw.LONGEST_MINUTES))[group]
    mean_kw = np.add.reduceat(pieces["power_kw"] * (minutes / covered[group]), firsts)
    pieces["power_kw"] = np.where(is_whole, mean_kw[group], pieces["power_kw"])
    pieces["minutes"] = np.where(is_whole, covered[group], minutes)
    pieces["quality"] = pieces["sent_quality"] = np.where(
        is_whole, np.maximum.reduceat(quality, firsts)[group], quality.clip(Quality.ESTIMATED)
    )
    return pieces[is_first | ~is_whole]

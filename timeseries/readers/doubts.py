"""What a file alone shows to be doubtful. The store judges again, knowing each site."""

from dataclasses import replace

import numpy as np

from timeseries.quality import POSSIBLE_WITHOUT_CAPACITY_KW, Quality, ceiling_kw, drawn
from timeseries.readers.options import Findings
from timeseries.readers.power import MeterChunk
from timeseries.readers.records import run_starts
from timeseries.registers import frozen

_MINUTES_APART = 2**32


def without_doubtful(chunk: MeterChunk, findings: Findings) -> MeterChunk:
    """Of whole meters. Warns of all that is doubtful, and blanks the error codes."""
    if not len(chunk):
        return chunk
    start, minutes = chunk.start.astype(np.int64) / 60, chunk.seconds / 60
    power_kw = np.nan_to_num(chunk.import_kw) - np.nan_to_num(chunk.export_kw)
    is_known = ~(np.isnan(chunk.import_kw) & np.isnan(chunk.export_kw))
    is_sound = is_known & (chunk.quality < Quality.SUSPECT)
    is_frozen, is_impossible = np.zeros((2, len(chunk)), bool)
    if chunk.from_register and is_sound.any():
        timeline = start + _MINUTES_APART * chunk.meter.astype(float)
        is_frozen[is_sound] = frozen(timeline[is_sound], minutes[is_sound], power_kw[is_sound])
    firsts = np.flatnonzero(run_starts(chunk.meter))
    stops = np.append(firsts[1:], len(chunk))
    is_large = np.maximum.reduceat(abs(power_kw), firsts) > POSSIBLE_WITHOUT_CAPACITY_KW
    for first, stop in zip(firsts[is_large], stops[is_large], strict=True):
        rows = first + np.flatnonzero(is_sound[first:stop] & ~is_frozen[first:stop])
        peak_kw = drawn(start[rows], minutes[rows], power_kw[rows]).peak_kw
        is_impossible[rows] = abs(power_kw[rows]) > ceiling_kw(0, 0, peak_kw)
    is_estimated = is_known & (chunk.quality == Quality.ESTIMATED)
    is_flagged = is_known & (chunk.quality == Quality.SUSPECT)
    for message, marked in {
        "Estimated values feed baselines, but prove no delivery.": is_estimated,
        "Values that the file marks as faulty are suspect.": is_flagged,
        "The register stands still and then catches up, so those values are suspect.": is_frozen,
        "Values over ten times the meter's others are suspect, unless the site's ratings or "
        "earlier readings allow them. They are not in the totals.": is_impossible,
    }.items():
        findings.tally(message, np.zeros(marked.sum()))
    if not is_impossible.any():
        return chunk
    import_kw, export_kw = np.where(is_impossible, np.nan, [chunk.import_kw, chunk.export_kw])
    return replace(chunk, import_kw=import_kw, export_kw=export_kw)

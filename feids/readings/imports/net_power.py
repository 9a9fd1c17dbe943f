"""From a file's import and export channels to the net readings that can be stored."""

from collections import Counter

import numpy as np

from feids.fields import MAX_POWER_KW
from feids.models.reading import Mark
from feids.readings import spans
from feids.readings.raw import LONGEST_MINUTES
from feids.readings.store import EARLIEST
from timeseries import clock
from timeseries.quality import Quality
from timeseries.readers import MeterChunk
from timeseries.readers.channels import Given

NET = np.dtype(
    [
        ("meter", "i4"),
        ("minutes", "i4"),
        ("start", "i8"),
        ("power_kw", "f8"),
        ("quality", "i1"),
        ("direction", "i1"),
    ]
)
_MARKS = np.array([0 if each is Given.BOTH else Mark[each.name].value for each in Given], np.int8)


class NetPower:
    """Call it with a file's chunks, in order. What it leaves out, it says in `warnings`.

    Where a file gives one direction of a meter, the power is that direction's part of the net
    flow, and `direction` has the `Mark` that says so.
    """

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        # Import and export × meters.
        self._has_flowed = np.empty((2, 0), bool)

    @property
    def warnings(self) -> list[str]:
        return [f"{text} ({count:,} in all)" for text, count in self._counts.items() if count]

    def __call__(self, chunk: MeterChunk) -> np.ndarray:
        start, seconds = chunk.start.astype(np.int64), chunk.seconds
        power_kw = self._net(chunk)
        keep = ~np.isnan(power_kw) & (chunk.quality != Quality.MISSING)
        for which, faulty in {
            "of over an hour are too coarse to settle on": seconds > 60 * LONGEST_MINUTES,
            "lie in the future": start > clock.now().timestamp(),
            f"lie before {EARLIEST.year}": start < EARLIEST.timestamp(),
            f"exceed {MAX_POWER_KW:,} kW": abs(power_kw) > MAX_POWER_KW,
        }.items():
            self._counts[f"Readings {which}, and are left out."] += int((keep & faulty).sum())
            keep &= ~faulty
        columns = [chunk.meter, start, seconds, power_kw, chunk.quality]
        if not keep.all():
            columns = [each[keep] for each in columns]
        if (columns[2] % 60).any():
            self._counts["Readings are averaged into whole minutes."] += int(keep.sum())
            columns = _by_the_minute(*columns)
        meter, start, seconds, power_kw, quality = columns
        rows = np.empty(len(meter), NET)
        rows["meter"], rows["start"], rows["quality"] = meter, start, quality
        rows["minutes"], rows["power_kw"] = seconds // 60, power_kw
        directions = np.zeros(len(chunk.meter_ids), np.int8)
        directions[chunk.meter] = _MARKS[chunk.given]
        rows["direction"] = directions[meter]
        return rows

    def _net(self, chunk: MeterChunk) -> np.ndarray:
        """Utilities leave a direction blank if it is unused, or while power flows the other way."""
        if not (is_two_way := chunk.given == Given.BOTH).any():
            return np.where(chunk.given == Given.EXPORT, 0 - chunk.export_kw, chunk.import_kw)
        if not self._has_flowed.size:
            self._has_flowed = np.zeros((2, len(chunk.meter_ids)), bool)
        flows = np.array([chunk.import_kw, chunk.export_kw])
        is_blank, is_flowing = np.isnan(flows), flows > 0
        for seen, flowing in zip(self._has_flowed, is_flowing, strict=True):
            seen[chunk.meter[flowing]] = True
        is_used = self._has_flowed.take(chunk.meter, axis=1)
        is_lone = is_blank & ~is_blank[::-1]
        is_zero = is_lone & (is_flowing[::-1] | ~is_two_way)
        is_zero[1] |= is_lone[1] & ~is_used[1]
        flows[is_zero] = 0
        for text, rows in {
            "A blank beside flow in the other direction counts as zero.": is_zero
            & is_used
            & is_two_way,
            "Readings with one direction blank and the other zero are missing.": is_lone & ~is_zero,
        }.items():
            self._counts[text] += int(rows.sum())
        return flows[0] - flows[1]


def _by_the_minute(
    meter: np.ndarray,
    start: np.ndarray,
    seconds: np.ndarray,
    power_kw: np.ndarray,
    quality: np.ndarray,
) -> list[np.ndarray]:
    """The mean of each minute of which more than half is known, and the worst quality in it."""
    end = start + seconds
    row, minute = spans.count_up(start // 60, (end - 1) // 60 - start // 60 + 1)
    weight = np.minimum(end[row], 60 * minute + 60) - np.maximum(start[row], 60 * minute)
    ticks, slot = np.unique(meter[row] * np.int64(spans.TIMELINE) + minute, return_inverse=True)
    known = np.bincount(slot, weight)
    mean_kw = np.bincount(slot, weight * power_kw[row]) / known
    meters, minutes = np.divmod(ticks[known > 30], spans.TIMELINE)
    worst = np.zeros(len(ticks), np.int8)
    np.maximum.at(worst, slot, quality[row])
    return [meters, 60 * minutes, np.full(len(meters), 60), mean_kw[known > 30], worst[known > 30]]

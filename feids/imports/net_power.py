"""From a file's import and export channels to the net readings that can be stored."""

from collections import Counter

import numpy as np

from feids.fields import MAX_POWER_KW
from feids.readings import spans
from feids.readings.raw import LONGEST_MINUTES
from feids.readings.store import EARLIEST
from timeseries import clock
from timeseries.readers import MeterChunk

NET = np.dtype([("meter", "i4"), ("minutes", "i4"), ("start", "i8"), ("power_kw", "f8")])
_NEVER = np.iinfo(np.int64).max


class NetPower:
    """Call it with a file's chunks, in order. What it leaves out, it says in `warnings`."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first_export = np.empty(0, np.int64)
        self._has_import = np.empty(0, bool)

    @property
    def warnings(self) -> list[str]:
        return [f"{text} ({count:,} in all)" for text, count in self._counts.items() if count]

    def __call__(self, chunk: MeterChunk) -> np.ndarray:
        start, seconds = chunk.start.astype(np.int64), chunk.seconds
        power_kw = self._net(chunk, start)
        keep = ~np.isnan(power_kw)
        for which, faulty in {
            "of over an hour are too coarse to settle on": seconds > 60 * LONGEST_MINUTES,
            "lie in the future": start > clock.now().timestamp(),
            f"lie before {EARLIEST.year}": start < EARLIEST.timestamp(),
            f"exceed {MAX_POWER_KW:,} kW": abs(power_kw) > MAX_POWER_KW,
        }.items():
            self._counts[f"Readings {which}, and are left out."] += int((keep & faulty).sum())
            keep &= ~faulty
        meter, start, seconds, power_kw = (a[keep] for a in (chunk.meter, start, seconds, power_kw))
        if (seconds % 60).any():
            self._counts["Readings are averaged into whole minutes."] += len(start)
            meter, start, seconds, power_kw = _by_the_minute(meter, start, seconds, power_kw)
        rows = np.empty(len(meter), NET)
        rows["meter"], rows["start"] = meter, start
        rows["minutes"], rows["power_kw"] = seconds // 60, power_kw
        return rows

    def _net(self, chunk: MeterChunk, start: np.ndarray) -> np.ndarray:
        """A channel that the meter lacks is zero; a blank in one that it has is missing."""
        if not len(self._has_import):
            self._first_export = np.full(len(chunk.meter_ids), _NEVER)
            self._has_import = np.zeros(len(chunk.meter_ids), bool)
        imports, exports = ~np.isnan(chunk.import_kw), ~np.isnan(chunk.export_kw)
        self._has_import[chunk.meter[imports]] = True
        # Export often begins partway through a file, on the day that panels were fitted.
        np.minimum.at(self._first_export, chunk.meter[exports], start[exports])
        export_kw = np.where(start < self._first_export[chunk.meter], 0, chunk.export_kw)
        only_exports = ~self._has_import[chunk.meter]
        power_kw = np.where(only_exports & exports, 0, chunk.import_kw) - export_kw
        self._counts["Readings give only export, so the site's import counts as zero."] += int(
            (only_exports & exports).sum()
        )
        self._counts["Readings lack either import or export, and are left out."] += int(
            (np.isnan(power_kw) & (imports | exports)).sum()
        )
        return power_kw


def _by_the_minute(
    meter: np.ndarray, start: np.ndarray, seconds: np.ndarray, power_kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The mean of each minute of which more than half is known."""
    end = start + seconds
    row, minute = spans.count_up(start // 60, (end - 1) // 60 - start // 60 + 1)
    weight = np.minimum(end[row], 60 * minute + 60) - np.maximum(start[row], 60 * minute)
    ticks, slot = np.unique(meter[row] * np.int64(spans.TIMELINE) + minute, return_inverse=True)
    known = np.bincount(slot, weight)
    mean_kw = np.bincount(slot, weight * power_kw[row]) / known
    meters, minutes = np.divmod(ticks[known > 30], spans.TIMELINE)
    return meters, 60 * minutes, np.full(len(meters), 60), mean_kw[known > 30]

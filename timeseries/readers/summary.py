"""What a meter file holds, in figures and in a few points to plot."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from timeseries.errors import InputError
from timeseries.readers.options import Findings
from timeseries.readers.power import MeterChunk
from timeseries.tables.cells import column_key

_PREVIEW_POINTS = 1000
_LISTED_METERS = 100


class PreviewPoint(NamedTuple):
    """Mean power per meter over the readings that start in one step; None where there are none."""

    start: datetime
    import_kw: float | None
    export_kw: float | None


@dataclass(frozen=True)
class MeterSummary:
    # The commonest, if they vary.
    interval_minutes: float
    first_start: datetime
    last_end: datetime
    import_kwh: float
    export_kwh: float
    readings: int
    # Intervals between a meter's first and last that have no value, blank or absent.
    missing_intervals: int
    meter_ids: Sequence[str]
    detected: Mapping[str, str]
    warnings: Sequence[str]
    preview: Sequence[PreviewPoint]

    def as_json(self) -> dict[str, Any]:
        """All but the preview, with no more than the first hundred meters."""
        return {
            "interval_minutes": self.interval_minutes,
            "first_start": f"{self.first_start:%Y-%m-%dT%H:%M:%SZ}",
            "last_end": f"{self.last_end:%Y-%m-%dT%H:%M:%SZ}",
            "import_kwh": self.import_kwh,
            "export_kwh": self.export_kwh,
            "readings": self.readings,
            "missing_intervals": self.missing_intervals,
            "meter_count": len(self.meter_ids),
            "meters": list(self.meter_ids[:_LISTED_METERS]),
            "detected": dict(self.detected),
            "warnings": list(self.warnings),
        }


class Totals:
    """Sums up chunks of whole meters, in memory that does not grow with their number."""

    def __init__(self) -> None:
        self._lengths: Counter[int] = Counter()
        self._first, self._last = math.inf, -math.inf
        self._readings = self._missing = 0
        self._step = 60
        # By the start of each step: kWh and hours measured, of import and then of export.
        self._steps = pd.DataFrame(columns=range(4), dtype=float)

    def add(self, chunk: MeterChunk) -> None:
        if not len(chunk):
            return
        start, seconds = chunk.start.astype(np.int64), chunk.seconds
        self._first = min(self._first, int(start.min()))
        self._last = max(self._last, int((start + seconds).max()))
        self._lengths.update(pd.Series(seconds).value_counts().to_dict())
        blank = int((np.isnan(chunk.import_kw) & np.isnan(chunk.export_kw)).sum())
        gaps = (np.diff(start) - seconds[:-1]) * (np.diff(chunk.meter) == 0)
        self._readings += len(chunk) - blank
        self._missing += blank + int(np.rint(gaps / seconds[:-1]).sum())
        self._add_steps(start, chunk)

    def _add_steps(self, start: np.ndarray, chunk: MeterChunk) -> None:
        shortest = max((self._last - self._first) / (_PREVIEW_POINTS - 1), self._commonest_length)
        while self._step < shortest:
            self._step *= {60: 5, 300: 3, 3600: 3}.get(self._step, 2)
        origin = int(start.min()) // self._step
        step, hours = start // self._step - origin, chunk.seconds / 3600
        sums = []
        for power in (chunk.import_kw, chunk.export_kw):
            known = ~np.isnan(power)
            sums.append(np.bincount(step, np.where(known, power * hours, 0)))
            sums.append(np.bincount(step, known * hours))
        added = pd.DataFrame(np.transpose(sums), (origin + np.arange(len(sums[0]))) * self._step)
        steps = pd.concat([self._steps, added]) if len(self._steps) else added
        self._steps = steps.groupby(steps.index // self._step * self._step).sum()

    @property
    def _commonest_length(self) -> int:
        return self._lengths.most_common(1)[0][0]

    def summary(self, meter_ids: Sequence[str], findings: Findings) -> MeterSummary:
        if not self._readings:
            raise no_readings()
        # Days of 23 and 25 hours are no change of interval.
        if len(lengths := sorted(s for s in self._lengths if abs(s - 86_400) != 3600)) > 1:
            minutes = ", ".join(f"{seconds / 60:g}" for seconds in lengths[:6])
            findings.warn(f"The intervals vary in length: {minutes} minutes.")
        if len(set(map(column_key, meter_ids))) < len(meter_ids):
            findings.warn("Some meter ids differ only in letter case, accents or punctuation.")
        if self._missing:
            findings.warn(f"Intervals without a value stay missing. ({self._missing:,} in all)")
        whole_minutes, seconds = divmod(self._commonest_length, 60)
        return MeterSummary(
            interval_minutes=self._commonest_length / 60 if seconds else whole_minutes,
            first_start=datetime.fromtimestamp(self._first, UTC),
            last_end=datetime.fromtimestamp(self._last, UTC),
            import_kwh=round(float(self._steps[0].sum()), 6),
            export_kwh=round(float(self._steps[2].sum()), 6),
            readings=self._readings,
            missing_intervals=self._missing,
            meter_ids=meter_ids,
            detected=findings.detected,
            warnings=findings.warnings,
            preview=self._preview(),
        )

    def _preview(self) -> list[PreviewPoint]:
        steps = self._steps.itertuples()
        return [
            PreviewPoint(
                datetime.fromtimestamp(start, UTC),
                import_kwh / import_hours if import_hours else None,
                export_kwh / export_hours if export_hours else None,
            )
            for start, import_kwh, import_hours, export_kwh, export_hours in steps
        ]


def no_readings() -> InputError:
    return InputError("The file holds no readings of active power or energy.")

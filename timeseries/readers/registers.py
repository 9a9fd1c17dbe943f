"""Cumulative registers: recognising one, and turning its readings into energy per interval."""

import numpy as np

from timeseries.errors import InputError
from timeseries.quality import Quality
from timeseries.readers.options import Findings
from timeseries.readers.records import order_by
from timeseries.readers.timeline import Placement
from timeseries.registers import energies

# No load rises for this many intervals on end; fewer could be a morning's ramp.
_CONVINCING_RISES = 48
_MOST_FALLS = 0.05
_HIGH_LEVEL = 50


def is_register(records: np.ndarray, series: np.ndarray, *, named_so: bool) -> bool:
    """Whether the values only ever rise, bar a rare reset. Asks where they are too few to tell."""
    rows = np.flatnonzero(np.nan_to_num(records["value"]) != 0)
    rows = rows[order_by(series[rows], records["wall"][rows] + records["slot"][rows])]
    values, wall = records["value"][rows], records["wall"][rows] + records["slot"][rows]
    steps = np.diff(values)[(np.diff(series[rows]) == 0) & (np.diff(wall) > 0)]
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if named_so:
        return falls <= max(1, 4 * _MOST_FALLS * rises) and (falls < rises or not falls)
    if not rises or falls > _MOST_FALLS * rises or values.min() < 0:
        return False
    stands_high = np.median(values) > _HIGH_LEVEL * np.median(steps[steps > 0])
    keeps_rising = rises >= _CONVINCING_RISES
    if (keeps_rising and not falls) or (stands_high and rises >= _CONVINCING_RISES / 4):
        return True
    if stands_high or keeps_rising:
        raise InputError(
            "The values only rise, as a meter's register does. State whether they are cumulative.",
            field="cumulative",
        )
    return False


def differences(
    records: np.ndarray, series: np.ndarray, placed: Placement, findings: Findings
) -> tuple[Placement, np.ndarray, np.ndarray]:
    """The interval from each reading to the next, the energy in it, and its quality."""
    values, lines = records["value"][placed.rows], records["line"][placed.rows][1:]
    has_next = series[placed.rows][1:] == series[placed.rows][:-1]
    energy = energies(series[placed.rows], values)
    spans_gap = has_next & (np.diff(placed.start) > 1.25 * placed.length[:-1])
    is_faulty = has_next & np.isnan(energy) & ~np.isnan(np.diff(values))
    findings.tally(
        "The register has gaps. The energy in them cannot be placed in time, and is missing.",
        lines[spans_gap],
    )
    findings.tally("The register fell back, so those intervals are missing.", lines[is_faulty])
    energy[spans_gap] = np.nan
    quality = records["quality"][placed.rows]
    quality = np.where(is_faulty, Quality.MISSING, np.maximum(quality[:-1], quality[1:]))
    length = np.where(spans_gap, placed.length[:-1], np.diff(placed.start))
    intervals = Placement(placed.rows[:-1][has_next], placed.start[:-1][has_next], length[has_next])
    return intervals, energy[has_next], quality[has_next]

"""Placing local times in UTC across the hour that the clock skips and the hour that it repeats."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from timeseries.readers.records import NO_OFFSET
from timeseries.tables.stamps import DAY
from timeseries.tables.zones import utc_offsets


def local_offsets(
    wall: np.ndarray, series: np.ndarray, zone: tzinfo
) -> tuple[np.ndarray, np.ndarray]:
    """Each time's UTC offset, and whether the clock skipped it. Rows are in the file's order."""
    before, after = utc_offsets(wall, zone)
    offsets = before.copy()
    if len(repeated := np.flatnonzero(before > after)):
        second = repeated[_in_second_pass(wall, series, repeated)]
        offsets[second] = after[second]
    return offsets, before < after


def _in_second_pass(wall: np.ndarray, series: np.ndarray, repeated: np.ndarray) -> np.ndarray:
    """Which rows of a repeated hour came after the clock went back."""
    steps = pd.Series(wall).groupby(series).diff()
    newest_first = (steps < 0).sum() > (steps > 0).sum()
    rows = repeated[::-1] if newest_first else repeated
    hour = pd.DataFrame({"series": series[rows], "day": wall[rows] // DAY, "wall": wall[rows]})
    same_time = hour.groupby(["series", "wall"])["wall"]
    # A time that occurs once belongs to the second pass if the clock has gone back before it.
    hour["went_back"] = hour.groupby(["series", "day"])["wall"].diff() < 0
    has_gone_back = hour.groupby(["series", "day"])["went_back"].cummax()
    copies = same_time.transform("size")
    second = np.where(copies > 1, 2 * same_time.cumcount() >= copies, has_gone_back)
    return second[::-1] if newest_first else second


def misfits(records: np.ndarray, series: np.ndarray, zone: tzinfo, shift: int) -> int:
    """How many readings near a clock change make no sense, if each is `shift` seconds earlier."""
    wall = records["wall"]
    near = utc_offsets(wall - 7200, zone)[0] != utc_offsets(wall + 7200, zone)[1]
    if not near.any():
        return 0
    offsets, skipped = local_offsets(wall[near] - shift, series[near], zone)
    placed = pd.DataFrame({"series": series[near], "utc": wall[near] - offsets})[~skipped]
    lost = skipped & (np.nan_to_num(records["value"][near]) != 0)
    return int(lost.sum() + placed.duplicated().sum())


def count_slots_through_changes(records: np.ndarray, series: np.ndarray, zone: tzinfo) -> None:
    """Fix the offset of days whose 23 or 25 hours are numbered straight through."""
    at_dawn = utc_offsets(records["wall"], zone)[0]
    day_length = DAY + at_dawn - utc_offsets(records["wall"] + DAY, zone)[0]
    rows = np.flatnonzero((day_length != DAY) & (records["offset"] == NO_OFFSET))
    days = records[rows]
    reach = pd.Series(np.where(np.isnan(days["value"]), 0, days["slot"] * days["length"]))
    reach = reach.groupby([series[rows], days["wall"]]).transform("max").to_numpy()
    counted = rows[reach == day_length[rows]]
    records["offset"][counted] = at_dawn[counted]

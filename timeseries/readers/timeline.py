"""From the times that a file gives to intervals in UTC that do not overlap."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from timeseries.errors import InputError
from timeseries.quality import Quality
from timeseries.readers.clock_changes import count_slots_through_changes, local_offsets, misfits
from timeseries.readers.intervals import infer_lengths, interval_needed, nearest_usual, slot_length
from timeseries.readers.options import Findings, ReadOptions
from timeseries.readers.records import NO_OFFSET, NO_SLOT, Clock, order_by, run_starts
from timeseries.tables.stamps import DAY
from timeseries.tables.zones import find_zone, utc_offsets, zone_needed

_MOST_SECONDS_OFF_GRID = 180
# Past this share, repeated times are not corrections: the rows belong to different series.
_MOST_CONFLICTS = 0.1
_YEARS_1970_TO_2200 = (0, 7_258_118_400)


class Placement(NamedTuple):
    """The records that were kept, sorted by series and time, with their intervals in seconds."""

    rows: np.ndarray
    start: np.ndarray
    length: np.ndarray


class Timeline:
    """Places one file's records. What it infers from the first batch holds for the later ones."""

    def __init__(
        self, clock: Clock, options: ReadOptions, findings: Findings, *, has_revisions: bool = False
    ) -> None:
        self._findings, self._has_revisions = findings, has_revisions
        self._zone = clock.zone or (find_zone(options.timezone) if options.timezone else None)
        if clock.zone and options.timezone and clock.zone != find_zone(options.timezone):
            findings.warn(f"The file gives its own time zone, {clock.zone}, which was used.")
        self._label = "start" if clock.label == "interval" else options.label or clock.label
        self._stated_length = round(60 * (options.interval_minutes or 0))

    def place(self, records: np.ndarray, series: np.ndarray) -> Placement:
        """`records` hold whole meters in the file's order, and are changed in place."""
        _check_years(records)
        if (records["slot"] != NO_SLOT).any():
            self._spread_slots(records, series)
        length = self._lengths(records)
        self._snap_to_grid(records, length)
        if self._label is None:
            self._label = self._infer_label(records, series, length)
            if self._label == "end":
                length = self._lengths(records)
        self._findings.detected["label"] = self._label
        instant, exists = self._instants(records, series, length)
        rows = np.flatnonzero(exists)
        rows = rows[order_by(series[rows], instant[rows])]
        rows = rows[self._without_repeats(records, rows, run_starts(series[rows], instant[rows]))]
        return self._abut(rows, series[rows], instant[rows], length[rows])

    @property
    def _local_zone(self) -> tzinfo:
        if self._zone is None:
            raise zone_needed()
        self._findings.detected["timezone"] = str(self._zone)
        return self._zone

    def _spread_slots(self, records: np.ndarray, series: np.ndarray) -> None:
        """Turn a day and the number of an interval into a time."""
        if records["slot"].min() == 0:
            records["slot"] += 1
        highest = int(records["slot"].max())
        if not records["length"].all() or highest * int(records["length"].max()) > DAY + 3600:
            records["length"] = self._stated_length or slot_length(highest)
        if (records["offset"] == NO_OFFSET).any():
            count_slots_through_changes(records, series, self._local_zone)
        elapsed = (records["slot"] - 1) * records["length"]
        beyond = (elapsed >= DAY) & (records["offset"] == NO_OFFSET)
        if (lost := beyond & (np.nan_to_num(records["value"]) != 0)).any():
            raise InputError(
                f"Line {records['line'][lost][0]} has more intervals than its day has in "
                f"{self._zone}. Check the timezone.",
                field="timezone",
            )
        # As a missing value, padding gives way to the real reading of the next day.
        records["value"][beyond] = np.nan
        records["wall"] += elapsed

    def _lengths(self, records: np.ndarray) -> np.ndarray:
        given, has_offset = records["length"], records["offset"] != NO_OFFSET
        if (too_long := given > DAY + 3600).any():
            line = records["line"][too_long][0]
            raise InputError(
                f"{f'Line {line}' if line else 'A reading'} covers more than a day. "
                "Download interval data, not billing periods."
            )
        # 00:00 to 00:14 is a quarter of an hour; 01:45 to 03:00 on a local clock may be one too.
        lengths = np.zeros(len(records), dtype=np.int64)
        if given.any():
            lengths = nearest_usual(given, tolerance=0.07)
            lengths = np.where(has_offset & ((lengths == 0) | (given > 3600)), given, lengths)
        if not lengths.all() and self._stated_length:
            lengths[lengths == 0] = self._stated_length
        if not lengths.all():
            seconds = records["wall"] - np.where(has_offset, records["offset"], 0)
            order = order_by(records["meter"], seconds)
            spacing = infer_lengths(
                records["meter"][order], seconds[order], ends=self._label == "end"
            )
            lengths[order] = np.where(lengths[order], lengths[order], spacing)
        if not lengths.all():
            raise interval_needed()
        return lengths

    def _snap_to_grid(self, records: np.ndarray, length: np.ndarray) -> None:
        rows = np.flatnonzero(records["wall"] % length)
        # Some zones lie a quarter of an hour off the whole hours of UTC.
        grid = np.gcd(length[rows], 900)
        error = (records["wall"][rows] + grid // 2) % grid - grid // 2
        slight = np.abs(error) <= np.minimum(length[rows] / 5, _MOST_SECONDS_OFF_GRID)
        records["wall"][rows[slight]] -= error[slight]
        lines = records["line"][rows]
        self._findings.tally(
            "Times slightly off the interval's grid were moved onto it.",
            lines[slight & (error != 0)],
        )
        self._findings.tally(
            "Times far off the interval's grid were kept as given.", lines[~slight]
        )

    def _infer_label(self, records: np.ndarray, series: np.ndarray, length: np.ndarray) -> str:
        first = records["wall"].argmin()
        label, reason = "start", "since the file does not say"
        if (records["offset"] == NO_OFFSET).all() and self._changes_clock_late(records, series):
            label, reason = "end", "as the clock changes show"
        elif records["wall"][first] % DAY == length[first]:
            label, reason = "end", "since the first lies one interval after midnight"
        other = "end" if label == "start" else "start"
        self._findings.warn(
            f"Times were read as the {label} of their interval, {reason}. "
            f"State the label {other!r} if that is wrong."
        )
        return label

    def _changes_clock_late(self, records: np.ndarray, series: np.ndarray) -> bool:
        """Whether the stamp at the moment of a change still shows the old clock, as ends can."""
        late, punctual = (misfits(records, series, self._local_zone, shift) for shift in (1, 0))
        return late < punctual

    def _instants(
        self, records: np.ndarray, series: np.ndarray, length: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each stamp in UTC, and whether it exists. Corrects the `length` of local days."""
        offsets, exists = records["offset"].astype(np.int64), np.ones(len(records), dtype=bool)
        if len(local := np.flatnonzero(offsets == NO_OFFSET)):
            zone, wall, ends = self._local_zone, records["wall"][local], self._label == "end"
            shift = ends and self._changes_clock_late(records.take(local), series[local])
            offsets[local], skipped = local_offsets(wall - shift, series[local], zone)
            is_day = length[local] == DAY
            days, sign = local[is_day], -1 if ends else 1
            length[days] += sign * (offsets[days] - utc_offsets(wall[is_day] + sign * DAY, zone)[0])
            exists[local] = ~skipped | is_day
            self._report_skipped(records[~exists])
        return records["wall"] - offsets, exists

    def _report_skipped(self, skipped: np.ndarray) -> None:
        is_padding = np.nan_to_num(skipped["value"]) == 0
        self._findings.tally(
            "Empty values in the hour that the clock skips were left out.",
            skipped["line"][is_padding],
        )
        self._findings.tally(
            f"Values in the hour that {self._zone} skips were left out. If the file keeps one "
            "offset all year, state that as the timezone, such as +01:00.",
            skipped["line"][~is_padding],
        )

    def _without_repeats(
        self, records: np.ndarray, rows: np.ndarray, new: np.ndarray
    ) -> np.ndarray:
        """Of sorted rows that share a time, the position of the last of the best with a value."""
        if new.all():
            return np.arange(len(rows))
        values, lines = records["value"][rows], records["line"][rows]
        positions, has_value = np.arange(len(rows)), ~np.isnan(values)
        firsts = np.flatnonzero(new)
        quality = records["quality"][rows].astype(np.int64)
        # A flag that says "missing" outranks a blank, and a value outranks both.
        rank = np.where(has_value, 2 + Quality.MISSING - quality, quality == Quality.MISSING)
        kept = np.maximum.reduceat(rank * len(rows) + positions, firsts) % len(rows)
        winner = kept[np.cumsum(new) - 1]
        dropped = has_value & (winner != positions) & (quality == quality[winner])
        differs = dropped & (values != values[winner])
        most_corrections = max(1, _MOST_CONFLICTS * has_value[kept].sum())
        if not self._has_revisions and differs.sum() > most_corrections:
            raise InputError(
                f"Lines {lines[differs][0]} and {lines[winner[differs][0]]} give different values "
                "for one time, as do many more. State the column that tells the meters apart, "
                "or split the file.",
                field="meter_column",
            )
        self._findings.tally("Repeated values were counted once.", lines[dropped & ~differs])
        self._findings.tally(
            "Values were replaced by a later row of the same time.", lines[differs]
        )
        return kept

    def _abut(
        self, rows: np.ndarray, series: np.ndarray, instant: np.ndarray, length: np.ndarray
    ) -> Placement:
        """Shorten each interval that would reach into its neighbour."""
        room = np.where(series[1:] == series[:-1], np.diff(instant), 2 * DAY)
        if self._label == "end":
            length[1:] = np.minimum(length[1:], room)
            return Placement(rows, instant - length, length)
        length[:-1] = np.minimum(length[:-1], room)
        return Placement(rows, instant, length)


def _check_years(records: np.ndarray) -> None:
    earliest, latest = _YEARS_1970_TO_2200
    if (absurd := (records["wall"] < earliest) | (records["wall"] > latest)).any():
        line = records["line"][absurd][0]
        raise InputError(
            f"{f'Line {line}' if line else 'A reading'} lies outside the years 1970 to 2199."
        )

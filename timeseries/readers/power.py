"""From a file's records to each meter's import and export in kW."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from timeseries.errors import InputError
from timeseries.quality import Quality
from timeseries.readers.channels import Direction, Given, Unit, stated_unit
from timeseries.readers.options import Findings, ReadOptions
from timeseries.readers.records import RecordSource, order_by, run_starts
from timeseries.readers.registers import differences, is_register
from timeseries.readers.sections import separate_sections
from timeseries.readers.timeline import Placement, Timeline


@dataclass(frozen=True)
class MeterChunk:
    """Readings, one per meter and interval. Each meter's are together and in time order."""

    # Every meter in the file, the same for all its chunks. One that has no id is "".
    meter_ids: Sequence[str]
    # Indices into `meter_ids`.
    meter: np.ndarray
    # datetime64[s], in UTC.
    start: np.ndarray
    seconds: np.ndarray
    # Mean power, never negative. NaN is missing.
    import_kw: np.ndarray
    export_kw: np.ndarray
    # The worst `Quality` that the file gives any of the reading's channels.
    quality: np.ndarray
    from_register: bool
    # A `Given`, the same for all of a meter's readings.
    given: np.ndarray

    def __len__(self) -> int:
        return len(self.meter)

    def __getitem__(self, rows: slice) -> "MeterChunk":
        arrays: dict[str, Any] = {
            name: values[rows]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        return replace(self, **arrays)


class PowerConverter:
    """For a source that has been read to its end, so that all its channels are known."""

    def __init__(self, source: RecordSource, options: ReadOptions, findings: Findings) -> None:
        self._source, self._options, self._findings = source, options, findings
        self._unit = stated_unit(options.unit)
        self._cumulative = options.cumulative
        self._timeline: Timeline | None = None
        named = {channel.unit for channel in source.channels.keys}
        if None in named and self._unit is None:
            raise InputError(
                "The file does not say whether its values are power or energy. "
                "State the unit: kW, W, MW, kWh, Wh or MWh.",
                field="unit",
            )
        if self._unit and (others := sorted(u.name for u in named if u and u != self._unit)):
            findings.warn(
                f"The file says {others[0]}, but was read as {self._unit.name} as stated."
            )
        findings.detected["unit"] = ", ".join(sorted({unit.name for unit in self._units()}))

    def convert(self, records: np.ndarray) -> MeterChunk:
        """`records` hold whole meters."""
        if records["section"].any():
            records = separate_sections(records, self._source, self._findings)
        records = self._without_outranked(records)
        series = records["meter"].astype(np.int64) * len(self._units()) + records["channel"]
        self._timeline = self._timeline or self._start_timeline(records, series)
        placed = self._timeline.place(records, series)
        if self._cumulative:
            placed, values, quality = differences(records, series, placed, self._findings)
        else:
            values, quality = records["value"][placed.rows], records["quality"][placed.rows]
        quality[np.isnan(values) & (quality != Quality.MISSING)] = Quality.MEASURED
        meter, channel = records["meter"][placed.rows], records["channel"][placed.rows]
        power = values * np.array([unit.factor for unit in self._units()])[channel]
        is_energy = np.array([unit.is_energy for unit in self._units()])[channel]
        power *= np.where(is_energy, 3600 / placed.length, 1)
        flows = self._split(power, meter, series[placed.rows], self._directions()[channel])
        return self._merge(meter, placed, quality, self._given(meter, channel, *flows), *flows)

    def _given(
        self, meter: np.ndarray, channel: np.ndarray, imported: np.ndarray, exported: np.ndarray
    ) -> np.ndarray:
        """By meter."""
        is_net = np.array([each.named_as_net for each in self._source.channels.keys])
        directions = self._directions()
        is_net = (is_net | (self._options.direction == "net")) & (directions == Direction.NET)
        is_named, is_drawn = (directions == Direction.IMPORT)[channel], ~np.isnan(imported)
        has_import, has_export, says_import, says_net = shown = np.zeros(
            (4, len(self._source.meters.keys)), bool
        )
        for meters, rows in zip(
            shown, (is_drawn, ~np.isnan(exported), is_named, is_net[channel]), strict=True
        ):
            meters[meter[rows]] = True
        return np.select(
            [(has_import & has_export) | says_net, has_export, says_import],
            [Given.BOTH, Given.EXPORT, Given.IMPORT],
            Given.UNSIGNED,
        ).astype(np.int8)

    def _units(self) -> list[Unit]:
        return [unit for c in self._source.channels.keys if (unit := self._unit or c.unit)]

    def _directions(self) -> np.ndarray:
        directions = np.array([channel.direction for channel in self._source.channels.keys])
        if self._options.direction and len(set(directions)) == 1:
            directions[:] = Direction[self._options.direction.upper()]
        return directions

    def _without_outranked(self, records: np.ndarray) -> np.ndarray:
        """Drop totals' parts, and the like, so that no energy is counted twice."""
        ranks = np.array([channel.rank for channel in self._source.channels.keys])
        if len(set(ranks)) == 1:
            return records
        rank = ranks[records["channel"]]
        exports = self._directions()[records["channel"]] == Direction.EXPORT
        side = 2 * pd.factorize(records["meter"])[0] + exports
        best = np.zeros(side.max() + 1, dtype=ranks.dtype)
        np.maximum.at(best, side, rank)
        self._findings.tally(
            "Values were left out because another channel gives the same flow more surely.",
            records["line"][rank < best[side]],
        )
        return records[rank == best[side]]

    def _start_timeline(self, records: np.ndarray, series: np.ndarray) -> Timeline:
        all_energy = all(unit.is_energy for unit in self._units())
        if self._cumulative and not all_energy:
            raise InputError("A cumulative register counts energy. State its unit.", field="unit")
        if self._cumulative is None:
            named_so = any(channel.named_as_register for channel in self._source.channels.keys)
            self._cumulative = all_energy and is_register(records, series, named_so=named_so)
            if self._cumulative:
                self._findings.warn("The values only rise, and were read as a cumulative register.")
        self._findings.detected["values"] = "cumulative" if self._cumulative else "per interval"
        clock = self._source.clock
        if self._cumulative:
            # A register is read at an instant, so no label applies.
            clock = replace(clock, label="interval")
        return Timeline(
            clock, self._options, self._findings, has_revisions=self._source.has_revisions
        )

    def _split(
        self, power: np.ndarray, meter: np.ndarray, series: np.ndarray, direction: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Import and export. A flow that the file says nothing about is missing, not zero."""
        exports = direction == Direction.EXPORT
        if not (power < 0).any():
            return np.where(exports, np.nan, power), np.where(exports, power, np.nan)
        # Some files write export as negative numbers, others as positive ones.
        net = np.where(exports & _any_of(series, power > 0), -power, power)
        two_way = _any_of(series, np.where(exports, net > 0, net < 0))
        # A channel for the other direction already holds what this one's sign would tell.
        two_way &= ~np.where(exports, _any_of(meter, ~exports), _any_of(meter, exports))
        if two_way.any():
            self._findings.warn("Negative values were read as flow in the other direction.")
        contrary = ~two_way & np.where(exports, net > 0, net < 0)
        self._findings.tally(
            "Negative values beside a channel for the other direction were read as zero.",
            np.zeros(contrary.sum()),
        )
        imported = np.where(~exports | two_way, np.maximum(net, 0), np.nan)
        return imported, np.where(exports | two_way, np.maximum(-net, 0), np.nan)

    def _merge(
        self,
        meter: np.ndarray,
        placed: Placement,
        quality: np.ndarray,
        given: np.ndarray,
        imported: np.ndarray,
        exported: np.ndarray,
    ) -> MeterChunk:
        """Add up each meter's channels, interval by interval."""
        start, length = placed.start, placed.length
        if len(self._source.channels.keys) > 1 and len(meter):
            order = order_by(meter, start)
            meter, start, length = meter[order], start[order], length[order]
            is_first = run_starts(meter, start, length)
            firsts = np.flatnonzero(is_first)
            meter, start, length = meter[firsts], start[firsts], length[firsts]
            imported, exported = (_sum_known(flow[order], firsts) for flow in (imported, exported))
            quality = np.maximum.reduceat(quality[order], firsts)
            if (clash := (np.diff(meter) == 0) & (np.diff(start) < length[:-1])).any():
                raise InputError(
                    f"A meter's channels have different intervals at "
                    f"{np.datetime64(int(start[:-1][clash][0]), 's')} UTC. Import them separately."
                )
        return MeterChunk(
            self._source.meters.keys,
            meter,
            start.astype("datetime64[s]"),
            length.astype(np.int32),
            imported,
            exported,
            quality.astype(np.int8),
            bool(self._cumulative),
            given[meter],
        )


def _any_of(group: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """For each element of sorted groups, whether any in its group is flagged."""
    run = np.cumsum(run_starts(group)) - 1
    return np.bincount(run, weights=flags)[run] > 0


def _sum_known(values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    any_known = np.logical_or.reduceat(~np.isnan(values), firsts)
    return np.where(any_known, np.add.reduceat(np.nan_to_num(values), firsts), np.nan)

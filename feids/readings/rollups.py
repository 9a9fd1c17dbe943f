"""Quarter-hour rollups, kept in the transaction that stores the readings.

A row holds a block of 24 quarter hours, as packed `CELL`s. A cell has the sum of kW × minutes,
and one bit for each minute that is known. Those bits also tell whether a new reading meets a
stored one, so the usual reading is stored without a look at the large table.

Suspect readings are in none of the three powers. A fourth column has the net power of all that is
not measured, so a minute that is known in both is estimated, and one known only there is suspect.
"""

from dataclasses import dataclass
from typing import Final

import numpy as np

from feids.readings import raw, spans, wire
from timeseries.quality import Quality

QUARTER = 15
CELLS = 24
BLOCK = QUARTER * CELLS
CELL = np.dtype([("kw_minutes", "<f8"), ("known", "<u2")])
UNPROVEN: Final = "unproven_kw"
_COLUMNS = (*raw.POWERS, UNPROVEN)
_BYTES = CELLS * CELL.itemsize
_EMPTY = f"decode(repeat('00', {_BYTES}), 'hex')"
_SELECT = f"""
    SELECT block.* FROM {wire.RANGES} AS wanted, LATERAL (
        SELECT site_id, start, {{columns}} FROM feids_rollup
        WHERE site_id = wanted.owner AND start >= wanted.since AND start < wanted.until
        OFFSET 0
    ) AS block
"""
_UNPACKED = (
    f"nullif(nullif(substr(%({name})s, (n::int - 1) * {_BYTES} + 1, {_BYTES}), ''), {_EMPTY})"
    for name in _COLUMNS
)
_SAVE = f"""
    INSERT INTO feids_rollup (site_id, start, {", ".join(_COLUMNS)})
    SELECT site_id, to_timestamp(60 * minute), {", ".join(_UNPACKED)}
    FROM unnest(%(sites)s::bigint[], %(minutes)s::bigint[])
         WITH ORDINALITY AS block(site_id, minute, n)
    ON CONFLICT (site_id, start)
    DO UPDATE SET {", ".join(f"{name} = excluded.{name}" for name in _COLUMNS)}
"""


@dataclass(frozen=True)
class Parts:
    """Readings cut at the quarter hours. A `quarter` is a tick divided by 15."""

    row: np.ndarray
    quarter: np.ndarray
    minutes: np.ndarray
    bits: np.ndarray

    @classmethod
    def of(cls, readings: np.ndarray) -> "Parts":
        start = spans.ticks(readings)
        end = start + readings["minutes"]
        first = start // QUARTER
        row, quarter = spans.count_up(first, (end - 1) // QUARTER - first + 1)
        since = np.maximum(start[row] - quarter * QUARTER, 0)
        until = np.minimum(end[row] - quarter * QUARTER, QUARTER)
        return cls(row, quarter, until - since, (1 << until) - (1 << since))

    def where(self, chosen: np.ndarray) -> "Parts":
        return Parts(*(column[chosen] for column in vars(self).values()))


class Blocks:
    """The rollups of some sorted block numbers (ticks divided by 360), in memory."""

    def __init__(self, numbers: np.ndarray, quantities: tuple[str, ...] = _COLUMNS) -> None:
        self.numbers = numbers
        self.cells = {name: np.zeros((len(numbers), CELLS), CELL) for name in quantities}
        self._changed = np.zeros(len(numbers), bool)
        stored = wire.fetch(
            _SELECT.format(columns=", ".join(f"coalesce({n}, {_EMPTY})" for n in quantities)),
            wire.tick_ranges(*spans.merged(numbers * BLOCK, (numbers + 1) * BLOCK)),
            {"owner": ">i8", "start": ">i8"} | dict.fromkeys(quantities, (CELL, CELLS)),
        )
        ticks = stored["owner"] * spans.TIMELINE + wire.to_seconds(stored["start"]) // 60
        self._is_stored = np.zeros(len(numbers), bool)
        self._is_stored[at := np.searchsorted(numbers, ticks // BLOCK)] = True
        for name, cells in self.cells.items():
            cells[at] = stored[name]

    @classmethod
    def under(cls, parts: Parts) -> "Blocks":
        """The parts must be sorted."""
        numbers = parts.quarter // CELLS
        return cls(numbers[np.diff(numbers, prepend=-1) > 0])

    def are_taken(self, parts: Parts) -> np.ndarray:
        """Whether a stored reading covers any minute of each part."""
        if not self._is_stored.any():
            return np.zeros(len(parts.row), bool)
        known = self.cells["power_kw"]["known"] | self.cells[UNPROVEN]["known"]
        return known[self._index(parts.quarter)] & parts.bits != 0

    def add(self, readings: np.ndarray, parts: Parts) -> None:
        block, cell = self._index(parts.quarter)
        self._changed[block] = True
        for name, counted_kw in _counted(readings).items():
            cells, power_kw = self.cells[name], counted_kw[parts.row]
            if (known := ~np.isnan(power_kw)).any():
                at, flat = (block * CELLS + cell)[known], cells.reshape(-1)
                flat["kw_minutes"] += np.bincount(at, (power_kw * parts.minutes)[known], flat.size)
                flat["known"] += np.bincount(at, parts.bits[known], flat.size).astype(np.uint16)

    def rebuild(self, quarters: np.ndarray) -> None:
        """From the stored readings, since subtracting would leave rounding errors behind."""
        for cells in self.cells.values():
            cells[self._index(quarters)] = 0
        readings = raw.overlapping(quarters * QUARTER, (quarters + 1) * QUARTER)
        parts = Parts.of(readings)
        self.add(readings, parts.where(np.isin(parts.quarter, quarters)))

    def save(self) -> None:
        if (is_new := self._changed & ~self._is_stored).any():
            self._append(is_new)
        if (is_old := self._changed & self._is_stored).any():
            self._replace(is_old)

    def _append(self, chosen: np.ndarray) -> None:
        sites, minutes = np.divmod(self.numbers[chosen] * BLOCK, spans.TIMELINE)
        packed = {
            name: np.frombuffer(cells[chosen].tobytes(), f"V{_BYTES}")
            for name, cells in self.cells.items()
            if cells["known"].any()
        }
        keys = {"site_id": sites, "start": wire.to_timestamp(60 * minutes)}
        wire.copy("feids_rollup", len(sites), keys | packed)

    def _replace(self, chosen: np.ndarray) -> None:
        sites, minutes = np.divmod(self.numbers[chosen] * BLOCK, spans.TIMELINE)
        packed = {
            name: cells[chosen].tobytes() if cells["known"].any() else b""
            for name, cells in self.cells.items()
        }
        wire.execute(_SAVE, {"sites": wire.array(sites), "minutes": wire.array(minutes), **packed})

    def _index(self, quarters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        numbers = quarters // CELLS
        # Neighbours mostly share their block, which is then sought once.
        firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
        block = np.searchsorted(self.numbers, numbers[firsts])
        return block.repeat(np.diff(firsts, append=len(numbers))), quarters - CELLS * numbers


def _counted(readings: np.ndarray) -> dict[str, np.ndarray]:
    """What each column gains from the readings."""
    powers, quality = {name: readings[name] for name in raw.POWERS}, readings["quality"]
    if not quality.any():
        return powers
    usable = {name: np.where(quality < Quality.SUSPECT, kw, np.nan) for name, kw in powers.items()}
    return usable | {UNPROVEN: np.where(quality > Quality.MEASURED, powers["power_kw"], np.nan)}


def quarter_sums(
    site_ids: np.ndarray, quarters: np.ndarray, quantity: str
) -> tuple[np.ndarray, np.ndarray]:
    """kW × minutes and known minutes, as sorted sites × quarter hours (counted from 1970)."""
    numbers, block = np.unique(quarters // CELLS, return_inverse=True)
    wanted = site_ids[:, None] * (spans.TIMELINE // BLOCK) + numbers
    cells = Blocks(wanted.ravel(), (quantity,)).cells[quantity].reshape(len(site_ids), -1)
    columns = block * CELLS + quarters % CELLS
    return cells["kw_minutes"][:, columns], np.bitwise_count(cells["known"][:, columns])


def sums_at(quarters: np.ndarray, quantity: str) -> tuple[np.ndarray, np.ndarray]:
    """The same for quarters in any shape and order, each a tick divided by 15."""
    numbers, cell = np.divmod(quarters.ravel(), CELLS)
    wanted = spans.distinct(numbers)
    cells = Blocks(wanted, (quantity,)).cells[quantity][np.searchsorted(wanted, numbers), cell]
    cells = cells.reshape(quarters.shape)
    return cells["kw_minutes"], np.bitwise_count(cells["known"])

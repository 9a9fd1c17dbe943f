"""The one way in for readings, whether they come from a gateway or from a file."""

from dataclasses import astuple, dataclass
from datetime import UTC, datetime

import numpy as np
from django.db import transaction
from numpy.typing import NDArray

from feids.fields import MAX_POWER_KW
from feids.models.reading import Mark, Source
from feids.readings import raw, spans, wire
from feids.readings.corrections import overruled, power_over, replacement, without_overlaps
from feids.readings.feeding_in import note_exports
from feids.readings.locks import lock_sites
from feids.readings.meters import register_asset_meters
from feids.readings.partitions import ensure_partitions, months_of
from feids.readings.rollups import QUARTER, Blocks, Parts
from feids.readings.scatter import Scatter
from feids.readings.suspects import announce, apply_marks, reflag
from feids.readings.verdicts import judge
from timeseries import clock
from timeseries.errors import InputError
from timeseries.quality import Quality

EARLIEST = datetime(2000, 1, 1, tzinfo=UTC)
MAX_DRIFT_SECONDS = 180
REPEATED, NEW, REPLACING = range(3)


@dataclass(frozen=True, eq=False)
class Batch:
    """Readings as columns of equal length. `start` is in Unix seconds; NaN is not measured."""

    # Or the meter id of an asset, from `meter_id_of`.
    site_id: NDArray[np.int64]
    start: NDArray[np.int64]
    minutes: NDArray[np.int64]
    power_kw: NDArray[np.float64]
    consumption_kw: NDArray[np.float64] | None = None
    generation_kw: NDArray[np.float64] | None = None
    stored_kwh: NDArray[np.float64] | None = None
    # What the sender says of each, as a `Quality`. The default is measured.
    quality: NDArray[np.integer] | None = None
    # Whether they are the differences of running totals.
    from_register: bool = False
    # For a file's readings that do not give both directions, the `Mark` that says which.
    direction: NDArray[np.integer] | None = None


@dataclass(frozen=True)
class Counts:
    """What became of the readings. The three add up to the number sent.

    All that changed nothing are `repeated`: so are the missing, and those that lost to better ones.
    """

    new: int = 0
    corrected: int = 0
    repeated: int = 0

    @classmethod
    def of(cls, outcome: np.ndarray) -> "Counts":
        repeated, new, replacing = np.bincount(outcome, minlength=3).tolist()
        return cls(new, replacing, repeated)

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(sum, zip(astuple(self), astuple(other), strict=True)))


def store_readings(batch: Batch, *, source: Source = Source.GATEWAY, author: str = "") -> Counts:
    """Store all or none. `author` goes on the record of any reading that these replace."""
    if not len(batch.start):
        return Counts()
    return Counts.of(_store(batch, source, author))


def store_if_new(batch: Batch) -> NDArray[np.bool_]:
    """Store those of gateways' readings that meet no stored one, and say which they were."""
    return _store(batch, Source.GATEWAY, author=None) == NEW


def _store(batch: Batch, source: Source, author: str | None) -> np.ndarray:
    outcome = np.full(len(batch.start), REPEATED, np.int8)
    sent, given = as_rows(batch, source)
    if len(sent):
        Scatter().add(60 * sent["start"].astype(np.int64), sent["minutes"]).check_message()
        make_room(sent)
        outcome[given] = store_rows(sent, author)
    return outcome


def make_room(rows: np.ndarray) -> None:
    """Before any site is locked, or its gateway would wait for a new partition too."""
    ensure_partitions(months_of(np.append(rows["start"], rows["start"] + rows["minutes"] - 1)))


def store_rows(sent: np.ndarray, author: str | None) -> np.ndarray:
    """What became of each reading. With no author, none may replace another."""
    outcome = np.full(len(sent), REPEATED, np.int8)
    if not len(sent):
        return outcome
    with transaction.atomic():
        lock_sites(sent["owner"])
        rejudged = apply_marks(judge(sent))
        register_asset_meters(sent["owner"])
        note_exports(sent)
        rows, origin = without_overlaps(sent)
        blocks = Blocks.under(parts := Parts.of(rows))
        clashes = np.zeros(len(rows), bool)
        clashes[parts.row[blocks.are_taken(parts)]] = True
        fresh = rows
        if clashes.any():
            fresh, parts = rows.compress(~clashes), parts.where(~clashes[parts.row])
        raw.append(fresh)
        blocks.add(rows, parts)
        corrected = rows[:0] if author is None else _correct(rows.compress(clashes), blocks, author)
        if len(fresh) or len(corrected):
            blocks.save()
        reflag(fresh[fresh["quality"] == Quality.SUSPECT])
        others = np.concatenate([corrected, rejudged])
        announce(np.concatenate([fresh, others]) if len(others) else fresh)

    outcome[origin[~clashes]] = NEW
    if len(corrected):
        within = np.searchsorted(spans.ticks(rows), spans.ticks(corrected), "right") - 1
        outcome[origin[within]] = REPLACING
    return outcome


def on_grid(start_seconds: np.ndarray, minutes: np.ndarray) -> np.ndarray:
    """In minutes: on the readings' own grid if they are near it, or else the nearest minute."""
    step = 60 * np.where(60 % minutes == 0, np.minimum(minutes, QUARTER), 1)
    nearest = (start_seconds + step // 2) // step * step
    is_near = abs(start_seconds - nearest) <= np.minimum(12 * minutes, MAX_DRIFT_SECONDS)
    return np.where(is_near, nearest, start_seconds + 30) // 60


def as_rows(batch: Batch, source: Source) -> tuple[np.ndarray, np.ndarray]:
    """The readings that are not missing, and their places in the batch."""
    quality = np.broadcast_to(0 if batch.quality is None else batch.quality, len(batch.start))
    is_missing = quality == Quality.MISSING
    if not ((batch.minutes >= 1) & (batch.minutes <= raw.LONGEST_MINUTES)).all():
        raise InputError(f"A reading lasts 1 to {raw.LONGEST_MINUTES} minutes.", field="minutes")
    if not (is_missing | (abs(batch.power_kw) <= MAX_POWER_KW)).all():
        raise InputError(f"Power must lie within ±{MAX_POWER_KW:,} kW.", field="power_kw")
    if batch.start.min() < EARLIEST.timestamp():
        raise InputError(f"Readings must be from {EARLIEST.year} or later.", field="start")
    rows = np.empty(len(batch.start), raw.READING)
    rows["owner"], rows["minutes"] = batch.site_id, batch.minutes
    rows["start"] = on_grid(batch.start, batch.minutes)
    rows["received_at"], rows["source"] = wire.to_timestamp(clock.now().timestamp()), source.value
    for name in raw.QUANTITIES:
        rows[name] = np.nan if (values := getattr(batch, name)) is None else values
    rows["quality"] = rows["sent_quality"] = quality
    rows["marks"] = Mark.REGISTER.value * batch.from_register
    if batch.direction is not None:
        rows["marks"] |= batch.direction
    return rows[~is_missing] if is_missing.any() else rows, np.flatnonzero(~is_missing)


def _correct(incoming: np.ndarray, blocks: Blocks, author: str) -> np.ndarray:
    """Store those of the readings that differ from what they meet, and return them."""
    if not len(incoming):
        return incoming
    starts = spans.ticks(incoming)
    stored = raw.overlapping(starts, starts + incoming["minutes"])
    if len(losers := incoming[overruled(incoming, stored)]):
        losers = losers[~raw.are_on_record(losers)]
        raw.record_corrections(losers, power_over(losers, stored), author)
    change = replacement(incoming, stored)
    if len(change.new):
        raw.record_corrections(change.old, power_over(change.old, change.new), author)
        raw.delete(change.old)
        if len(change.remainders):
            ensure_partitions(months_of(change.remainders["start"]))
        raw.append(np.concatenate([change.new, change.remainders]))
        blocks.rebuild(np.unique(Parts.of(change.new).quarter))
        touched = np.concatenate([change.old, change.new])
        reflag(touched[touched["quality"] == Quality.SUSPECT])
    return change.new

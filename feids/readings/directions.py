"""Stores files' readings, of which some give only import or only export.

Export is kept as a `Flow`. Import that meets nothing is stored as a reading with a mark, and
becomes a `Flow` when its export comes. docs/reference/methods/readings.md has the rules.
"""

from dataclasses import dataclass

import numpy as np
from django.db import transaction

from feids.models.reading import Mark, Source
from feids.readings import raw, spans, wire
from feids.readings.corrections import are_repeats, replacement, without_overlaps
from feids.readings.feeding_in import able_to_feed_in, judge_lone_imports, note_exports
from feids.readings.locks import lock_sites
from feids.readings.meters import register_asset_meters
from feids.readings.netting import net_of
from feids.readings.rollups import BLOCK
from feids.readings.store import (
    NEW,
    REPEATED,
    REPLACING,
    Batch,
    Counts,
    as_rows,
    make_room,
    store_rows,
)
from feids.readings.suspects import announce, apply_marks
from timeseries.intervals import Interval
from timeseries.quality import Quality

MAYBE_IMPORT = Mark.IMPORT | Mark.UNSIGNED
ONE_WAY = MAYBE_IMPORT | Mark.EXPORT
_FLOWS = "feids_flow"
_IS_MAYBE_IMPORT = f"marks & {MAYBE_IMPORT.value} != 0"
# All that a net reading can rest on lies this near to any part of it.
_NEAR_MINUTES = raw.LONGEST_MINUTES
_WITH_DATA = f"""
    SELECT owner FROM unnest(%(sites)s::bigint[]) AS owner, LATERAL (
        SELECT FROM feids_rollup WHERE site_id = owner AND start BETWEEN %(since)s AND %(until)s
        UNION ALL
        SELECT FROM {_FLOWS} WHERE site_id = owner AND start BETWEEN %(since)s AND %(until)s
        LIMIT 1
    ) AS found
"""


@dataclass(frozen=True)
class Waiting:
    """Time for which only one direction has come."""

    span: Interval
    hours: float

    @classmethod
    def of(cls, rows: np.ndarray, others: np.ndarray) -> "Waiting | None":
        lacking = rows["minutes"] - spans.integrals(others, "power_kw", *spans.ranges(rows))[1]
        return cls(spans.extent(rows[lacking > 0]), lacking.sum() / 60) if lacking.any() else None


def store_by_direction(batch: Batch, author: str) -> Counts:
    if not len(batch.start) or not len(rows := as_rows(batch, Source.FILE)[0]):
        return Counts(repeated=len(batch.start))
    make_room(rows)
    with transaction.atomic():
        lock_sites(rows["owner"])
        is_export = raw.has_mark(rows, Mark.EXPORT)
        register_asset_meters(rows["owner"])
        note_exports(rows[is_export])
        if (is_import := raw.has_mark(rows, Mark.IMPORT)).any():
            able = judge_lone_imports(spans.distinct(rows["owner"]).tolist())
            raw.set_mark(rows, Mark.UNPAIRED, is_import & np.isin(rows["owner"], [*able]))
        may_meet = is_export | np.isin(rows["owner"], _sites_with_data(rows))
        may_meet &= raw.has_mark(rows, ONE_WAY)
        outcome = store_rows(rows[~may_meet] if may_meet.any() else rows, author)
        if may_meet.any():
            outcome = np.append(outcome, _merge(rows[may_meet], author))
        if (rows["power_kw"] < 0).any():
            judge_lone_imports(spans.distinct(rows["owner"]).tolist())
    return Counts.of(outcome) + Counts(repeated=len(batch.start) - len(outcome))


def waiting_at(site_id: int) -> tuple[Waiting | None, Waiting | None]:
    """The import that lacks its export, and the export that lacks its import."""
    ranges = raw.whole_timelines(np.array([site_id]))
    imports, exports = _flows(*ranges, Mark.IMPORT), _flows(*ranges, Mark.EXPORT)
    suspect = raw.all_of(np.array([site_id]), only_suspect=True)
    lone = [suspect[raw.has_mark(suspect, Mark.UNPAIRED)]]
    if len(imports) and able_to_feed_in([site_id]):
        lone.append(imports[raw.has_mark(imports, Mark.IMPORT)])
    held, _ = spans.last_wins(np.concatenate(lone))
    return Waiting.of(held, exports), Waiting.of(exports, imports)


def lack_their_other_half(rows: np.ndarray) -> np.ndarray:
    """Of a file's rows that give one direction: whether nothing stored completes each."""
    is_export = raw.has_mark(rows, Mark.EXPORT)
    imports, exports = rows[~is_export], rows[is_export]
    is_lone = np.empty(len(rows), bool)
    is_lone[~is_export] = ~spans.meet(imports, _flows(*_near(imports), Mark.EXPORT))
    is_lone[is_export] = ~spans.meet(exports, _known_imports(exports))
    return is_lone


def _sites_with_data(rows: np.ndarray) -> list[int]:
    since, until = rows["start"].min() - BLOCK, rows["start"].max() + _NEAR_MINUTES
    sites = wire.array(spans.distinct(rows["owner"]))
    parameters = {"sites": sites, "since": spans.moment(since), "until": spans.moment(until)}
    return [site_id for (site_id,) in wire.execute(_WITH_DATA, parameters)]


def _merge(rows: np.ndarray, author: str) -> np.ndarray:
    """What became of the rows, in no order."""
    is_export = raw.has_mark(rows, Mark.EXPORT)
    imports, exports = without_overlaps(rows[~is_export])[0], without_overlaps(rows[is_export])[0]
    _keep(_known_imports(exports), Mark.IMPORT)
    outcomes = [_keep(exports, Mark.EXPORT)]

    stored = raw.overlapping(*_near(imports))
    meets_net = spans.meet(imports, stored[~raw.has_mark(stored, MAYBE_IMPORT)])
    is_paired = spans.meet(imports, _flows(*_near(imports), Mark.EXPORT))
    is_kept = meets_net | is_paired | spans.meet(imports, _flows(*_near(imports), Mark.IMPORT))
    is_alone = ~is_paired & ~(meets_net & raw.has_mark(imports, Mark.UNPAIRED))
    outcomes.append(_keep(imports[is_kept], Mark.IMPORT)[~is_alone[is_kept]])
    _restate_as_import(stored, imports[is_alone & raw.has_mark(imports, Mark.IMPORT)])
    outcomes.append(store_rows(imports[is_alone], author))

    halves, _ = spans.last_wins(np.concatenate([imports[is_paired], exports]))
    net = net_of(_flows(*_near(halves), Mark.IMPORT), _flows(*_near(halves), Mark.EXPORT))
    net = net[spans.meet(net, halves)]
    net["received_at"] = rows["received_at"][0]
    _give_way(net)
    if len(net):
        make_room(net)
        store_rows(net, author)
    return np.concatenate(outcomes)[: len(rows)]


def _known_imports(exports: np.ndarray) -> np.ndarray:
    """Near these. Import that a gateway's reading has replaced since is among the corrections."""
    near = _near(exports)
    replaced = raw.fetch("feids_correction", *near, _IS_MAYBE_IMPORT)
    replaced = replaced[np.argsort(replaced["received_at"], kind="stable")]
    replaced["quality"] = replaced["sent_quality"]
    known = [without_overlaps(replaced)[0], raw.overlapping(*near, _IS_MAYBE_IMPORT)]
    rows, _ = spans.last_wins(np.concatenate([*known, _flows(*near, Mark.IMPORT)]))
    rows["quality"] = rows["sent_quality"]
    return rows


def _keep(rows: np.ndarray, direction: Mark) -> np.ndarray:
    """As flows, by the rules for readings. Returns what became of each."""
    rows = rows.copy()
    rows["marks"] &= (ONE_WAY | Mark.REGISTER).value
    rows["consumption_kw"] = rows["generation_kw"] = rows["stored_kwh"] = np.nan
    stored = _flows(*_near(rows), direction)
    clashes = spans.meet(rows, stored)
    change = replacement(rows[clashes], stored)
    raw.delete(change.old, _FLOWS, _runs(direction))
    raw.append(np.concatenate([rows[~clashes], change.new, change.remainders]), _FLOWS)
    return np.select([~clashes, spans.meet(rows, change.new)], [NEW, REPLACING], REPEATED)


def _restate_as_import(stored: np.ndarray, imports: np.ndarray) -> None:
    """A file that named no direction has come again, and is now said to be import."""
    stored = stored[raw.has_mark(stored, Mark.UNSIGNED) & spans.meet(stored, imports)]
    raw.set_mark(stored, Mark.UNSIGNED, False)
    raw.set_mark(stored, Mark.IMPORT, True)
    is_held = spans.meet(stored, imports[raw.has_mark(imports, Mark.UNPAIRED)])
    raw.set_mark(stored, Mark.UNPAIRED, is_held)
    announce(apply_marks(stored))


def _give_way(net: np.ndarray) -> None:
    """Import that stood for the net flow is borne out by the real one, or must lose to it."""
    rows = raw.overlapping(*_near(net), _IS_MAYBE_IMPORT)
    is_borne_out = are_repeats(rows, net[net["quality"] == Quality.MEASURED])
    is_borne_out &= rows["sent_quality"] == Quality.MEASURED
    raw.set_mark(rows, MAYBE_IMPORT | Mark.UNPAIRED, False, is_borne_out)
    # A measured net replaces them anyway, but a worse one would not.
    is_outdone = spans.meet(rows, net[net["quality"] != Quality.MEASURED])
    raw.set_mark(rows, Mark.UNPAIRED, True, is_outdone)
    raw.set_mark(rows, Mark.ACCEPTED, False, is_outdone)
    announce(apply_marks(rows[is_borne_out | is_outdone]))


def _flows(starts: np.ndarray, ends: np.ndarray, direction: Mark) -> np.ndarray:
    return raw.overlapping(starts, ends, _runs(direction), _FLOWS)


def _runs(direction: Mark) -> str:
    return f"marks & {Mark.EXPORT.value} = {(direction & Mark.EXPORT).value}"


def _near(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    starts = spans.ticks(rows)
    return starts - _NEAR_MINUTES, starts + rows["minutes"] + _NEAR_MINUTES

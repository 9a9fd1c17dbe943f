"""Stored readings that become suspect or cease to be, and the flags that show them."""

import numpy as np
from django.db import transaction

from feids.access.changes import Author, change_to
from feids.models import Asset, Change, Flag, Reading, Site
from feids.models.asset_meter import ASSET_METERS_FROM
from feids.models.reading import Mark
from feids.readings import ceilings, raw, spans, wire
from feids.readings.locks import lock_sites
from feids.readings.meters import Meter, asset_id_of, asset_ids_of, site_ids_of
from feids.readings.rollups import Blocks, Parts
from feids.readings.verdicts import quality_of
from feids.signals import readings_stored
from timeseries.errors import InputError
from timeseries.intervals import Interval, iso
from timeseries.quality import Quality

_DAY_MINUTES = 1440
_UNFLAG = f"""
    DELETE FROM feids_flag USING {wire.RANGES} AS days
    WHERE {{is_owners}} AND kind = '{Flag.Kind.SUSPECT}'
      AND start >= days.since AND start < days.until
"""
_IS_SITES = "site_id = days.owner AND asset_id IS NULL"
_IS_ASSETS = f"asset_id = days.owner - {ASSET_METERS_FROM}"


@transaction.atomic
def accept_readings(
    site: Site,
    span: Interval,
    author: Author,
    *,
    asset: Asset | None = None,
    only_unpaired: bool = False,
) -> int:
    """Take the suspect readings that start in `span` as true. Returns how many there were."""
    rows = _locked(Meter(site, asset).id, span)
    if only_unpaired:
        rows = rows[_reasons(rows) == Flag.Reason.UNPAIRED.value]
    if not len(rows := rows[rows["quality"] == Quality.SUSPECT]):
        raise InputError("No reading in this period is suspect any longer.")
    raw.set_mark(rows, Mark.ACCEPTED, True)
    extent, peak_kw = spans.extent(rows), max(rows["power_kw"].tolist(), key=abs)
    what = f"{len(rows):,} from {iso(extent.start)} to {iso(extent.end)}, up to {peak_kw:,.3f} kW"
    before, after = {"suspect readings": what}, {"suspect readings": "accepted"}
    change_to(asset or site, author, Change.Action.CHANGED, before, after).save()
    announce(apply_marks(rows))
    return len(rows)


@transaction.atomic
def doubt_register(site_id: int, span: Interval) -> None:
    """For a register that has turned out to show an error code during `span`."""
    rows = _locked(site_id, span)
    rows = rows[raw.has_mark(rows, Mark.REGISTER)]
    rows["sent_quality"] = Quality.SUSPECT
    announce(apply_marks(rows))


def follow_ratings() -> None:
    """Judge anew the readings of sites whose ratings have changed, or were never applied."""
    for site_id in ceilings.outdated_sites():
        with transaction.atomic():
            lock_sites(np.array([site_id]))
            announce(apply_marks(ceilings.judge_stored(site_id)))


def apply_marks(rows: np.ndarray) -> np.ndarray:
    """Save stored readings' new marks. Returns those whose quality has changed by them."""
    if not len(rows):
        return rows
    rows = rows[np.argsort(spans.ticks(rows))]
    turned = quality_of(rows) != rows["quality"]
    rows["quality"] = quality_of(rows)
    raw.delete(rows)
    raw.append(rows)
    if turned.any():
        blocks = Blocks.under(parts := Parts.of(rows[turned]))
        blocks.rebuild(np.unique(parts.quarter))
        blocks.save()
        reflag(rows[turned])
    return rows[turned]


def announce(changed: np.ndarray) -> None:
    if len(changed):
        site_ids = sorted({*site_ids_of(spans.distinct(changed["owner"]).tolist()).values()})
        readings_stored.send(Reading, site_ids=site_ids, span=spans.extent(changed))


def reflag(changed: np.ndarray) -> None:
    """One flag for each run of suspect readings within a UTC day, which bounds this work."""
    if not len(changed):
        return
    start = spans.ticks(changed)
    days = np.union1d(start // _DAY_MINUTES, (start + changed["minutes"]) // _DAY_MINUTES)
    since, until = spans.merged(days * _DAY_MINUTES, (days + 1) * _DAY_MINUTES)
    sites = site_ids_of(spans.distinct(changed["owner"]).tolist())
    for is_owners in (_IS_SITES, _IS_ASSETS) if asset_ids_of(sites) else (_IS_SITES,):
        wire.execute(_UNFLAG.format(is_owners=is_owners), wire.tick_ranges(since, until))
    rows = raw.starting(since, until, only_suspect=True)
    start, reasons = spans.ticks(rows), _reasons(rows)
    ends_run = (start[1:] != (start + rows["minutes"])[:-1]) | (reasons[1:] != reasons[:-1])
    firsts = np.flatnonzero(ends_run | (np.diff(start // _DAY_MINUTES) > 0)) + 1
    flags = [
        Flag(
            site_id=sites[int(run["owner"][0])],
            asset_id=asset_id_of(int(run["owner"][0])),
            kind=Flag.Kind.SUSPECT,
            reason=str(reason[0]),
            start=spans.extent(run).start,
            end=spans.extent(run).end,
            power_kw=max(run["power_kw"].tolist(), key=abs),
        )
        for run, reason in zip(np.split(rows, firsts), np.split(reasons, firsts), strict=True)
        if len(run)
    ]
    Flag.objects.bulk_create(flags, batch_size=1000)


def _reasons(rows: np.ndarray) -> np.ndarray:
    applies = {
        Flag.Reason.FROZEN.value: raw.has_mark(rows, Mark.FROZEN),
        Flag.Reason.IMPOSSIBLE.value: raw.has_mark(rows, Mark.IMPOSSIBLE),
        Flag.Reason.METER.value: rows["sent_quality"] == Quality.SUSPECT,
    }
    return np.select([*applies.values()], [*applies], Flag.Reason.UNPAIRED.value)


def _locked(site_id: int, span: Interval) -> np.ndarray:
    lock_sites(np.array([site_id]))
    since, until = (site_id * spans.TIMELINE + np.rint(e).astype(int) for e in spans.edges([span]))
    return raw.starting(since, until)

"""Which sites can feed in. For those, a reading of import alone is not the net flow."""

from collections.abc import Collection
from itertools import groupby
from typing import Any

import numpy as np
from django.db import transaction
from django.db.models import Max, QuerySet

from feids.models import Asset, FeedIn, Setpoint, Site
from feids.models.asset import FEEDERS
from feids.models.asset_meter import ASSET_METERS_FROM
from feids.models.reading import Mark
from feids.readings import raw, spans, wire
from feids.readings.locks import LOCKS, lock_sites
from feids.readings.meters import asset_ids_of
from feids.readings.suspects import announce, apply_marks
from timeseries import clock
from timeseries.quality import Quality

# Less than this may be the offset of a current clamp.
LEAST_EXPORT_KW = 0.05
_SITES_AT_ONCE = 50
_NOTE = """
    INSERT INTO feids_feedin (site_id, has_exported, is_applied)
    SELECT id, true, false FROM unnest(%(sites)s::bigint[]) AS id
    WHERE (SELECT has_exported FROM feids_feedin WHERE site_id = id) IS NOT true
    ON CONFLICT (site_id) DO UPDATE SET has_exported = true
"""


def shows_export(rows: np.ndarray) -> np.ndarray:
    return (rows["power_kw"] < -LEAST_EXPORT_KW) & (rows["quality"] < Quality.SUSPECT)


def note_exports(rows: np.ndarray) -> None:
    if len(owners := rows["owner"][shows_export(rows)]):
        wire.execute(_NOTE, {"sites": wire.array(spans.distinct(owners))})


def able_to_feed_in(site_ids: Collection[int] | None = None) -> set[int]:
    """Among these, or among all."""
    asset_ids = None if site_ids is None else asset_ids_of(site_ids)
    feeders = Asset.objects.filter(kind__in=FEEDERS)
    own_meters = _ids(
        feeders.exclude(meter=None) if asset_ids is None else feeders, "pk", asset_ids
    )
    return (
        {ASSET_METERS_FROM + asset_id for asset_id in own_meters}
        | _ids(FeedIn.objects.filter(has_exported=True), "site", site_ids)
        | _ids(Site.objects.filter(kind=Site.Kind.PROSUMER), "pk", site_ids)
        | _ids(feeders.filter(retired_at=None), "site", site_ids)
    )


def judge_lone_imports(site_ids: Collection[int]) -> set[int]:
    """Brings their stored readings in line, and returns those that can feed in. Hold the locks."""
    able = able_to_feed_in(site_ids)
    if turned := sorted(able ^ _applied(site_ids)):
        rows = raw.all_marked(np.array(turned), Mark.IMPORT)
        is_able = np.isin(rows["owner"], [*able])
        raw.set_mark(rows, Mark.UNPAIRED, is_able & _after_last_event(rows, turned))
        announce(apply_marks(rows))
        FeedIn.objects.bulk_create(
            [FeedIn(site_id=site_id, is_applied=site_id in able) for site_id in turned],
            update_conflicts=True,
            unique_fields=["site"],
            update_fields=["is_applied"],
        )
    return able


def follow_feeding_in() -> None:
    """For what gateways and the register have shown since. Only one lock is held at a time."""
    turned = sorted(able_to_feed_in() ^ _applied(None), key=lambda site_id: site_id % LOCKS)
    for _, group in groupby(turned, lambda site_id: site_id % LOCKS):
        site_ids = list(group)
        for first in range(0, len(site_ids), _SITES_AT_ONCE):
            with transaction.atomic():
                lock_sites(np.array(some := site_ids[first : first + _SITES_AT_ONCE]))
                judge_lone_imports(some)


def _after_last_event(rows: np.ndarray, site_ids: Collection[int]) -> np.ndarray:
    """New PV is no reason to take back what a site was paid before it had any."""
    past = Setpoint.objects.filter(site__among=site_ids, end__lte=clock.now()).order_by()
    is_after = np.ones(len(rows), bool)
    for site_id, end in past.values_list("site").annotate(Max("end")):
        is_after &= (rows["owner"] != site_id) | (rows["start"] >= spans.minute_of(end))
    return is_after


def _applied(site_ids: Collection[int] | None) -> set[int]:
    return _ids(FeedIn.objects.filter(is_applied=True), "site", site_ids)


def _ids(rows: QuerySet[Any], column: str, among: Collection[int] | None) -> set[int]:
    if among is not None and not among:
        return set()
    wanted = rows if among is None else rows.filter(**{f"{column}__among": among})
    return set(wanted.order_by().values_list(column, flat=True))

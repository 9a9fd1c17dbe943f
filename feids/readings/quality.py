"""Keeps each site's flags in step with its readings."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np
from django.db import transaction
from django.db.models import QuerySet

from blockchain.locks import lock_until_commit
from feids.models import Asset, Flag, Rollup, Site, SiteContract
from feids.models.asset_meter import meter_id_of
from feids.readings import anomalies
from feids.readings.latest import latest
from feids.readings.metered import quarter_hours
from feids.readings.metering import metering_of
from feids.readings.meters import Meter
from feids.readings.rollups import UNPROVEN
from timeseries import clock
from timeseries.intervals import DAY, MINUTE, QUARTER_HOUR, Interval, ceil_time, floor_time

RECENT_DAYS = 2
# All that a baseline can rest on.
HISTORY_DAYS = 60
SILENT_AFTER = timedelta(minutes=30)
SILENT_AFTER_READINGS = 3
_SITES_AT_ONCE = 200
_ANOMALIES = (Flag.Kind.GAP, Flag.Kind.SPIKE, Flag.Kind.STUCK)


def check_readings(sites: QuerySet[Site], days: int) -> None:
    now = clock.now()
    span = Interval(floor_time(now, DAY) - days * DAY, ceil_time(now, DAY))
    Flag.objects.filter(site__in=sites.exclude(retired_at=None), kind=Flag.Kind.SILENT).delete()
    active = list(sites.filter(retired_at=None).only("installed_kw", "contracted_kw"))
    for first in range(0, len(active), _SITES_AT_ONCE):
        some = active[first : first + _SITES_AT_ONCE]
        by_id = {site.pk: site for site in some}
        assets = Asset.objects.filter(site__among=by_id, meter__isnull=False).only(
            "site", "rated_kw"
        )
        meters = [*map(Meter, some), *(Meter(by_id[asset.site_id], asset) for asset in assets)]
        with transaction.atomic():
            lock_until_commit("flags")
            _reconcile(some, span.start, list(_anomalies(meters, span)))
            _note_silences([*by_id], now)


def flags_of(site: Site, span: Interval, asset: Asset | None = None) -> list[Flag]:
    """All that touch `span`, newest first. It is checked now, so it may be of any age."""
    # A gap is seen only with the readings on both its sides, however far away those are.
    meter = Meter(site, asset)
    blocks = Rollup.objects.filter(site=meter.id).values_list("start", flat=True)
    since = blocks.filter(start__lte=span.start - DAY).order_by("-start").first()
    until = blocks.filter(start__gte=span.end + DAY).order_by("start").first()
    around = Interval(
        floor_time(since or span.start - DAY, DAY), floor_time(until or span.end + DAY, DAY) + DAY
    )
    found = [flag for flag in _anomalies([meter], around) if flag.end and flag.end > span.start]
    kept = site.flags.filter(asset=asset, start__lt=span.end).exclude(end__lte=span.start)
    flags = [*found, *kept.exclude(kind__in=_ANOMALIES)]
    return sorted((f for f in flags if f.start < span.end), key=lambda f: f.start, reverse=True)


def _anomalies(meters: Sequence[Meter], span: Interval) -> Iterator[Flag]:
    site_ids = [meter.id for meter in meters]
    power_kw = quarter_hours(site_ids, span)
    # Suspect readings have a flag of their own.
    is_empty = np.isnan(power_kw) & np.isnan(quarter_hours(site_ids, span, UNPROVEN))
    rated_kw = np.array([_rated_kw(meter) or np.nan for meter in meters])
    for kind, runs in (
        (Flag.Kind.GAP, anomalies.gaps(is_empty)),
        (Flag.Kind.SPIKE, anomalies.spikes(power_kw, rated_kw)),
        (Flag.Kind.STUCK, anomalies.stuck(power_kw)),
    ):
        for row, first, stop in runs:
            # It is no fault of a device to be off for days, or to run at one power.
            if kind == Flag.Kind.STUCK and meters[row].asset:
                continue
            values = power_kw[row, first:stop]
            yield Flag(
                site=meters[row].site,
                asset=meters[row].asset,
                kind=kind,
                reason="",
                start=span.start + first * QUARTER_HOUR,
                end=span.start + stop * QUARTER_HOUR,
                power_kw=None if kind == Flag.Kind.GAP else values[np.argmax(abs(values))],
            )


def _rated_kw(meter: Meter) -> float:
    site, asset = meter
    return max(site.installed_kw or 0, site.contracted_kw or 0, asset.rated_kw if asset else 0)


def _reconcile(sites: Sequence[Site], since: datetime, found: list[Flag]) -> None:
    """A flag that began before `since` is seen only in part, so it can grow but not go."""
    flags = Flag.objects.filter(site__in=sites, end__gt=since).filter(kind__in=_ANOMALIES)
    stored = {(f.site_id, f.asset_id, f.kind, max(f.start, since)): f for f in flags}
    new = []
    for flag in found:
        known = stored.pop((flag.site_id, flag.asset_id, flag.kind, flag.start), None)
        if known is None:
            new.append(flag)
        elif (known.end, known.power_kw) != (flag.end, flag.power_kw):
            Flag.objects.filter(pk=known.pk).update(end=flag.end, power_kw=flag.power_kw)
    Flag.objects.filter(pk__in=[f.pk for f in stored.values() if f.start > since]).delete()
    Flag.objects.bulk_create(new, batch_size=1000)


def silent_for(portfolio_id: int, length: timedelta) -> list[int]:
    """Beyond their usual delay. A flag lags, so the readings say whether a site is back."""
    before = clock.now() - length
    flags = Flag.objects.filter(kind=Flag.Kind.SILENT, end=None, start__lt=before)
    since = dict(flags.filter(site__portfolio=portfolio_id).values_list("site", "start"))
    if not since:
        return []
    sites = _by_settled_meter([*since], clock.now())
    for meter_id, last in latest([*sites]).items():
        since[sites[meter_id]] = last.heard_at or since[sites[meter_id]]
    delays = {sites[meter_id]: each.delay for meter_id, each in metering_of([*sites]).items()}
    return [key for key, heard_at in since.items() if heard_at + delays[key] < before]


def _by_settled_meter(site_ids: list[int], now: datetime) -> dict[int, int]:
    contracts = SiteContract.objects.in_force_on(now.date()).filter(site__among=site_ids)
    settled_on = dict(contracts.exclude(settled_on=None).values_list("site", "settled_on"))
    return {meter_id_of(key, settled_on.get(key)): key for key in site_ids}


def _note_silences(site_ids: list[int], now: datetime) -> None:
    """By the meter that each is settled on. One known only from files has no gateway to miss."""
    sites = _by_settled_meter(site_ids, now)
    heard, silent, metering = [], [], metering_of([*sites])
    for meter_id, last in latest([*sites]).items():
        if last.heard_at is None:
            continue
        site_id, pause = sites[meter_id], SILENT_AFTER_READINGS * last.minutes * MINUTE
        if now - last.heard_at > metering[meter_id].delay + max(SILENT_AFTER, pause):
            silent.append(Flag(site_id=site_id, kind=Flag.Kind.SILENT, start=last.heard_at))
        else:
            heard.append(site_id)
    flags = Flag.objects.filter(kind=Flag.Kind.SILENT)
    flags.filter(site__in=heard).delete()
    flagged = set(flags.filter(site__in=site_ids).values_list("site", flat=True))
    Flag.objects.bulk_create(flag for flag in silent if flag.site_id not in flagged)

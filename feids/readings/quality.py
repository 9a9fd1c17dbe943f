"""Keeps each site's flags in step with its readings."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np
from django.db import transaction
from django.db.models import QuerySet

from blockchain.locks import lock_until_commit
from feids.models import Flag, Site
from feids.readings import anomalies
from feids.readings.latest import latest
from feids.readings.metered import quarter_hours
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
        with transaction.atomic():
            lock_until_commit("flags")
            _reconcile(some, span.start, list(_anomalies(some, span)))
            _note_silences([site.pk for site in some], now)


def flags_of(site: Site, span: Interval) -> list[Flag]:
    """All that touch `span`, newest first. It is checked now, so it may be of any age."""
    # A gap is seen only with the readings on both its sides, however far away those are.
    blocks = site.rollups.values_list("start", flat=True)
    since = blocks.filter(start__lte=span.start - DAY).order_by("-start").first()
    until = blocks.filter(start__gte=span.end + DAY).order_by("start").first()
    around = Interval(
        floor_time(since or span.start - DAY, DAY), floor_time(until or span.end + DAY, DAY) + DAY
    )
    found = [flag for flag in _anomalies([site], around) if flag.end and flag.end > span.start]
    kept = site.flags.filter(start__lt=span.end).exclude(end__lte=span.start)
    flags = [*found, *kept.exclude(kind__in=_ANOMALIES)]
    return sorted((f for f in flags if f.start < span.end), key=lambda f: f.start, reverse=True)


def _anomalies(sites: Sequence[Site], span: Interval) -> Iterator[Flag]:
    site_ids = [site.pk for site in sites]
    power_kw = quarter_hours(site_ids, span)
    # Suspect readings have a flag of their own.
    is_empty = np.isnan(power_kw) & np.isnan(quarter_hours(site_ids, span, UNPROVEN))
    rated_kw = np.array([max(s.installed_kw or 0, s.contracted_kw or 0) or np.nan for s in sites])
    for kind, runs in (
        (Flag.Kind.GAP, anomalies.gaps(is_empty)),
        (Flag.Kind.SPIKE, anomalies.spikes(power_kw, rated_kw)),
        (Flag.Kind.STUCK, anomalies.stuck(power_kw)),
    ):
        for row, first, stop in runs:
            values = power_kw[row, first:stop]
            yield Flag(
                site=sites[row],
                kind=kind,
                reason="",
                start=span.start + first * QUARTER_HOUR,
                end=span.start + stop * QUARTER_HOUR,
                power_kw=None if kind == Flag.Kind.GAP else values[np.argmax(abs(values))],
            )


def _reconcile(sites: Sequence[Site], since: datetime, found: list[Flag]) -> None:
    """A flag that began before `since` is seen only in part, so it can grow but not go."""
    flags = Flag.objects.filter(site__in=sites, end__gt=since).filter(kind__in=_ANOMALIES)
    stored = {(flag.site_id, flag.kind, max(flag.start, since)): flag for flag in flags}
    new = []
    for flag in found:
        known = stored.pop((flag.site_id, flag.kind, flag.start), None)
        if known is None:
            new.append(flag)
        elif (known.end, known.power_kw) != (flag.end, flag.power_kw):
            Flag.objects.filter(pk=known.pk).update(end=flag.end, power_kw=flag.power_kw)
    Flag.objects.filter(pk__in=[f.pk for f in stored.values() if f.start > since]).delete()
    Flag.objects.bulk_create(new, batch_size=1000)


def _note_silences(site_ids: list[int], now: datetime) -> None:
    """Sites that are known only from files have no gateway to miss."""
    heard, silent = [], []
    for site_id, last in latest(site_ids).items():
        if last.heard_at is None:
            continue
        if now - last.heard_at > max(SILENT_AFTER, SILENT_AFTER_READINGS * last.minutes * MINUTE):
            silent.append(Flag(site_id=site_id, kind=Flag.Kind.SILENT, start=last.heard_at))
        else:
            heard.append(site_id)
    flags = Flag.objects.filter(kind=Flag.Kind.SILENT)
    flags.filter(site__in=heard).delete()
    flagged = set(flags.filter(site__in=site_ids).values_list("site", flat=True))
    Flag.objects.bulk_create(flag for flag in silent if flag.site_id not in flagged)

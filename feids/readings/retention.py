"""Drops readings that are older than the installation keeps them."""

from datetime import datetime

import numpy as np
from django.conf import settings

from feids.models import Correction, Flag, Flow, GatewayForecast, Rollup
from feids.readings import partitions
from feids.readings.quality import HISTORY_DAYS
from timeseries import clock
from timeseries.intervals import DAY, floor_time


def apply_retention(needed_from: datetime | None) -> None:
    """Whatever the settings say, keep all that a baseline for now or `needed_from` rests on."""
    now = clock.now()
    held_from = min(now, needed_from or now) - HISTORY_DAYS * DAY

    def kept_from(days: int) -> datetime:
        return floor_time(min(now - days * DAY, held_from), DAY)

    raw_from = kept_from(settings.READINGS_KEPT_DAYS)
    # Rollups also say which minutes are taken, so they must outlive whole months of readings.
    rollups_from = min(kept_from(settings.ROLLUPS_KEPT_DAYS), raw_from.replace(day=1) - DAY)
    for month in sorted(partitions.existing_months()):
        if month < np.datetime64(raw_from.date(), "M"):
            partitions.drop_partition(month)
    Rollup.objects.filter(start__lt=rollups_from).delete()
    Correction.objects.filter(start__lt=rollups_from).delete()
    Flow.objects.filter(start__lt=raw_from.replace(day=1)).delete()
    Flag.objects.filter(end__lt=raw_from).delete()
    GatewayForecast.objects.filter(start__lt=held_from).delete()
    # Ahead of time, so that no gateway waits for it at the turn of the month.
    partitions.ensure_partitions([np.datetime64(now.date(), "M") + 1])

"""Follows a VEN's running total from one report to the next."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from feids.fields import MAX_POWER_KW
from feids.protocols.openadr.telemetry import Sample
from feids.protocols.openadr.v2.models import Meter
from feids.readings.raw import LONGEST_MINUTES
from feids.readings.store import MAX_DRIFT_SECONDS
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import MINUTE, Interval
from timeseries.quality import Quality
from timeseries.registers import energies

# The two ends of the last three levels: all that the next step's verdict can hang on.
_TOTALS_KEPT = 6


class Total(NamedTuple):
    at: datetime
    kwh: float
    quality: Quality


class Steps(NamedTuple):
    samples: list[Sample]
    # Steps of earlier reports that these totals show to have been no energy.
    disproved: list[Interval]


def follow(meter: Meter, sent: Sequence[Total]) -> Steps:
    """Moves the meter's last totals along. A long silence or a reset leaves a gap."""
    totals = [
        Total(datetime.fromtimestamp(at, UTC), kwh, Quality(quality))
        for at, kwh, quality in meter.last_totals
    ]
    earlier_kwh = _energies(meter, totals)
    for total in sorted(sent):
        if (
            not math.isfinite(total.kwh)
            or (total.at - clock.now()).total_seconds() > MAX_DRIFT_SECONDS
        ):
            raise InputError("A meter reading is no finite number, or is for the future.")
        if not totals or total.at > totals[-1].at:
            totals.append(total)
    steps = Steps([], [])
    for index, kwh in enumerate(_energies(meter, totals)):
        first, last = totals[index : index + 2]
        interval = Interval(first.at, last.at)
        if index < len(earlier_kwh):
            if math.isnan(kwh) and not math.isnan(earlier_kwh[index]):
                steps.disproved.append(interval)
        elif (
            interval.duration <= LONGEST_MINUTES * MINUTE
            and abs(kwh) <= MAX_POWER_KW * interval.hours
        ):
            quality = max(first.quality, last.quality)
            steps.samples.append(Sample.of(interval, kwh, quality, is_energy=True))
    meter.last_totals = [
        [total.at.timestamp(), total.kwh, total.quality]
        for total in _level_ends(totals)[-_TOTALS_KEPT:]
    ]
    return steps


def _energies(meter: Meter, totals: list[Total]) -> list[float]:
    kwh = np.array([total.kwh for total in totals], float)
    return energies(
        np.zeros(len(kwh)), kwh, may_fall=meter.kind == Meter.Kind.NET_REGISTER
    ).tolist()


def _level_ends(totals: list[Total]) -> list[Total]:
    levels = [math.nan, *(total.kwh for total in totals), math.nan]
    return [total for n, total in enumerate(totals) if not levels[n] == total.kwh == levels[n + 2]]

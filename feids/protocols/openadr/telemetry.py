"""From a VEN's reports to the site's readings."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from feids.directory.callers import Caller
from feids.models import Site
from feids.protocols.rest.rate_limit import ROWS_PER_REQUEST, rate_limit
from feids.readings.raw import LONGEST_MINUTES
from feids.readings.store import MAX_DRIFT_SECONDS, Batch, store_readings
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import MINUTE, Interval, floor_time, iso
from timeseries.quality import Quality

MAX_SAMPLES = 10_000
METER_NAMES = ("meter", "aggregated_report")


class Sample(NamedTuple):
    interval: Interval
    power_kw: float
    quality: Quality

    @classmethod
    def of(
        cls, interval: Interval, amount: float, quality: Quality, *, is_energy: bool
    ) -> "Sample":
        """`amount` is in kW, or with `is_energy` in kWh."""
        if not 0 < interval.duration / MINUTE <= LONGEST_MINUTES:
            raise InputError(f"An interval lasts more than 0, up to {LONGEST_MINUTES} minutes.")
        if not math.isfinite(amount):
            raise InputError(f"The value for {iso(interval.start)} is no finite number.")
        return cls(interval, amount / interval.hours if is_energy else amount, quality)


def meter_among(site: Site, resources: Collection[str]) -> str | None:
    """Money rests on the meter at the grid connection, so it is never guessed among several."""
    known = {name.lower() for name in (*METER_NAMES, site.reference, site.connection_id) if name}
    named = {name for name in resources if name.lower() in known}
    assets = site.assets.values_list("reference", flat=True)
    candidates = named or set(resources) - set(assets)
    return candidates.pop() if len(candidates) == 1 else None


def store_samples(
    by_meter: Mapping[int, Sequence[Sample]], caller: Caller, *, from_register: bool = False
) -> None:
    """All or none."""
    if (count := sum(map(len, by_meter.values()))) > MAX_SAMPLES:
        raise InputError(f"A report may hold {MAX_SAMPLES:,} values at most.")
    rate_limit.charge(caller, max(count, ROWS_PER_REQUEST))
    whole = [_by_the_minute(each) for each in by_meter.values()]
    if not (samples := [sample for each in whole for sample in each]):
        return
    starts = np.array([round(sample.interval.start.timestamp()) for sample in samples])
    if starts.max() > clock.now().timestamp() + MAX_DRIFT_SECONDS:
        raise InputError("A value is for the future. Check the VEN's clock.")
    batch = Batch(
        site_id=np.repeat([*by_meter], [*map(len, whole)]),
        start=starts,
        minutes=np.array([round(sample.interval.duration / MINUTE) for sample in samples]),
        power_kw=np.array([sample.power_kw for sample in samples], dtype=float),
        quality=np.array([sample.quality for sample in samples]),
        from_register=from_register,
    )
    store_readings(batch, author=str(caller))


def _by_the_minute(samples: Sequence[Sample]) -> list[Sample]:
    """A reading lasts a minute at least, so shorter samples are averaged."""
    whole, parts = [], defaultdict[datetime, list[Sample]](list)
    for sample in samples:
        if sample.interval.duration > MINUTE / 2:
            whole.append(sample)
        else:
            middle = sample.interval.start + sample.interval.duration / 2
            parts[floor_time(middle, MINUTE)].append(sample)
    for start, each in parts.items():
        energy_kwh = sum(sample.power_kw * sample.interval.hours for sample in each)
        hours = sum(sample.interval.hours for sample in each)
        worst = max(sample.quality for sample in each)
        whole.append(Sample(Interval(start, start + MINUTE), energy_kwh / hours, worst))
    return whole

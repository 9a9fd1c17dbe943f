"""What the sites of an event were asked for, and what their meters say."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from aggregator.bookings.baselines import store_baselines
from aggregator.bookings.holds import bookings_of
from aggregator.models import Booking, Event
from feids.readings.metered import metered
from feids.readings.metering import readings_around
from timeseries.intervals import Interval
from timeseries.schedule import Schedule

Floats = NDArray[np.float64]
FULL_COVERAGE = 0.999


@dataclass(frozen=True, eq=False)
class Delivery:
    """Arrays are bookings × intervals. A baseline or reading that is missing is NaN.

    Estimates prove nothing, and count as missing.
    """

    bookings: list[Booking]
    intervals: list[Interval]
    asked_kw: Floats
    baseline_kw: Floats
    metered_kw: Floats
    coverage: Floats

    @cached_property
    def is_booked(self) -> NDArray[np.bool_]:
        return self.asked_kw != 0

    @cached_property
    def change_kw(self) -> Floats:
        return self.metered_kw - self.baseline_kw

    @cached_property
    def proven_change_kw(self) -> Floats:
        """Only what readings prove: a minute with no reading delivered nothing."""
        return np.where(self.is_booked, np.nan_to_num(self.change_kw) * self.coverage, 0.0)

    @cached_property
    def is_complete(self) -> bool:
        return bool((self.coverage >= FULL_COVERAGE)[self.is_booked].all())


def measure(
    event: Event,
    intervals: Sequence[Interval] | None = None,
    among: Sequence[Booking] | None = None,
) -> Delivery:
    """By default over the intervals that the event owes, and among all its bookings."""
    slots = list(event.owed.intervals if intervals is None else intervals)
    bookings = list(bookings_of(event) if among is None else among)
    meter = metered([booking.meter_id for booking in bookings], slots, measured_only=True)
    shape = meter.power_kw.shape
    asked_kw = [booking.owed.means(slots) for booking in bookings]
    baseline_kw = [booking.baseline.sample(slots, outside=np.nan) for booking in bookings]
    return Delivery(
        bookings,
        slots,
        np.reshape(asked_kw, shape),
        np.reshape(baseline_kw, shape),
        meter.power_kw,
        meter.coverage,
    )


def as_metered_kw(
    changes: Sequence[Schedule | None], meter_minutes: Sequence[int], steps: Sequence[Interval]
) -> Floats:
    """Sites × steps: what each meter would show of a change that is followed exactly."""
    readings = {n: steps if n == 1 else readings_around(steps, n) for n in set(meter_minutes)}
    shown_kw = np.zeros((len(changes), len(steps)))
    for row, (change, minutes) in enumerate(zip(changes, meter_minutes, strict=True)):
        if change:
            shown_kw[row] = change.means(readings[minutes])
    return shown_kw


def fix_baselines(event: Event) -> None:
    """Store each site's baseline, with the method and the days behind it."""
    store_baselines(event, list(bookings_of(event)))

"""What late and coarse meters cannot show of a running event. Arrays are bookings × intervals."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np

from aggregator.bookings.delivery import Delivery, Floats, as_metered_kw
from feids.readings.metering import Metering
from grid.documents import Flags


def asked_as_metered_kw(delivery: Delivery, metering: Mapping[int, Metering]) -> Floats:
    minutes = [metering[booking.meter_id].minutes for booking in delivery.bookings]
    owed = [booking.owed for booking in delivery.bookings]
    return as_metered_kw(owed, minutes, delivery.intervals)


def awaited_readings(delivery: Delivery, metering: Mapping[int, Metering], now: datetime) -> Flags:
    """Booked time after a site's newest reading, unless the next one is overdue."""
    is_heard = ~np.isnan(delivery.metered_kw) & delivery.is_booked
    is_awaited = delivery.is_booked & (is_heard[:, ::-1].cumsum(axis=1)[:, ::-1] == 0)
    for row in np.flatnonzero(is_awaited.any(axis=1)).tolist():
        since = delivery.intervals[int(is_awaited[row].argmax())].start
        is_awaited[row] &= not metering[delivery.bookings[row].meter_id].is_overdue(since, now)
    return is_awaited


def on_trust(delivery: Delivery, due_kw: Floats, is_awaited: Flags) -> Delivery:
    """With awaited sites following, and what a reading spreads out put back where it was asked."""
    metered_kw = np.where(
        is_awaited,
        delivery.baseline_kw + delivery.asked_kw,
        delivery.metered_kw + delivery.asked_kw - due_kw,
    )
    return replace(delivery, metered_kw=metered_kw, coverage=np.fmax(delivery.coverage, is_awaited))

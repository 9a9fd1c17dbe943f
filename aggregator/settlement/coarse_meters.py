"""Judging a site on its meter's whole intervals.

A half-hourly meter smears a change that began at a quarter past over the whole half hour. All
that such a reading shows is credited to the time within it that was asked for.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from aggregator.bookings.delivery import Delivery
from aggregator.models import Booking
from feids.models import Reading
from feids.readings.metered import metered
from feids.readings.raw import LONGEST_MINUTES
from grid.documents import Floats
from timeseries.intervals import HOUR, MINUTE, Interval


def on_whole_intervals(delivery: Delivery) -> tuple[Floats, Floats]:
    """Bookings × intervals: the change, and the hours of the meter's time that lie behind it."""
    bookings, slots = delivery.bookings, delivery.intervals
    asked_kw, baseline_kw = delivery.asked_kw, delivery.baseline_kw
    moved_kwh, added_hours = np.zeros((2, *asked_kw.shape))
    for reading, rows in _readings_across(bookings, slots).items():
        site_ids = [bookings[row].site_id for row in rows]
        meter_ids = [bookings[row].meter_id for row in rows]
        hours = np.array([slot.overlap(reading) / HOUR for slot in slots])
        power_kw = metered(meter_ids, [reading], measured_only=True).power_kw
        shown_kwh = np.where(hours > 0, power_kw - baseline_kw[rows], 0) * hours
        asked_kwh = asked_kw[rows] * hours
        # The time outside the event is taken to have had the baseline of the time inside.
        whole_kwh = shown_kwh.sum(axis=1) * reading.hours / hours.sum()
        others_kwh = np.zeros(len(rows))
        if hours.sum() < reading.hours - 1e-9:
            others_kwh = _asked_by_others(bookings[0], site_ids, reading)
        surplus_kwh = whole_kwh - asked_kwh.sum(axis=1) - others_kwh
        size_kwh = abs(asked_kwh).sum(axis=1) + abs(others_kwh)
        shares = abs(asked_kwh) / size_kwh.clip(1e-12)[:, None]
        is_judged = (asked_kwh.any(axis=1) & ~np.isnan(whole_kwh))[:, None]
        credited_kwh = asked_kwh + surplus_kwh[:, None] * shares
        moved_kwh[rows] += np.where(is_judged, credited_kwh - shown_kwh, 0)
        added_hours[rows] += np.where(is_judged, shares * reading.hours - hours, 0)
    covered_hours = np.array([slot.hours for slot in slots]) * delivery.coverage
    return delivery.change_kw + moved_kwh / covered_hours.clip(1e-9), covered_hours + added_hours


def _readings_across(
    bookings: Sequence[Booking], slots: Sequence[Interval]
) -> dict[Interval, list[int]]:
    """The times of the readings that reach over an edge of a slot, with their bookings' rows."""
    if not (bookings and slots):
        return {}
    row_of = {booking.meter_id: row for row, booking in enumerate(bookings)}
    edges = [slots[0].start, *(slot.end for slot in slots)]
    step = math.gcd(900, *(int(edge.timestamp()) for edge in edges)) // 60
    coarse = Reading.objects.filter(
        site__among=row_of,
        start__gt=edges[0] - LONGEST_MINUTES * MINUTE,
        start__lt=edges[-1],
        minutes__gt=1,
    ).exclude(minutes__in=[minutes for minutes in range(1, step + 1) if step % minutes == 0])
    rows = defaultdict(list)
    for meter_id, start, minutes in coarse.values_list("site", "start", "minutes"):
        rows[Interval(start, start + minutes * MINUTE)].append(row_of[meter_id])
    return {span: rows[span] for span in rows if any(span.start < at < span.end for at in edges)}


def _asked_by_others(own: Booking, site_ids: list[int], reading: Interval) -> Floats:
    """In kWh. Two events that meet within one reading share it, and do not each get all of it."""
    others = Booking.objects.filter(
        site__among=site_ids, start__lt=reading.end, end__gt=reading.start
    ).exclude(event=own.event_id)
    asked_kwh: dict[int, float] = defaultdict(float)
    for other in others.exclude(state=Booking.State.RESERVED).only("site", "change", "end"):
        asked_kwh[other.site_id] += other.owed.mean_over(reading) * reading.hours
    return np.array([asked_kwh[site_id] for site_id in site_ids])

"""A simulated fleet with a past: events that went through the real lifecycle, on a clock set back.

Import this only once Django is set up.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

import numpy as np
from django.db import connection

from aggregator.events.lifecycle import advance
from aggregator.events.requests import Ask, accept_request
from aggregator.models import Booking, CongestionPoint, DsoContract, Event
from benchmarks._fleet import FLEXIBLE_KW, NOISE_KW, USUAL_KW, Fleet, enter_fleet, point_of
from dvn.models import Order
from dvn.orders import send_orders
from feids.readings.store import Batch, store_readings
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, QUARTER_HOUR, Interval, floor_time
from timeseries.schedule import Schedule

NEEDED_SHARE = 0.15
# Every seventh site delivers only this share of what it is asked.
UNRELIABLE_EVERY, UNRELIABLE_SHARE = 7, 0.4
SITES_METERED_AT_ONCE = 1000


def enter_history(feeders: int, sites_each: int, *, quarters: int, days: int) -> Fleet:
    """Each site has `quarters` readings, and each feeder a settled event on each of the last days.

    On the first three feeders, one event is running, one is scheduled and one awaits approval.
    """
    now = floor_time(clock.now(), QUARTER_HOUR)
    with _at(began := now - days * DAY):
        fleet = enter_fleet(feeders, sites_each, quarters - days * (DAY // QUARTER_HOUR))
    past = _Past(fleet, began, -NEEDED_SHARE * FLEXIBLE_KW * sites_each)
    for day in range(days):
        window = Interval(began + day * DAY + 12 * HOUR, began + day * DAY + 13 * HOUR)
        past.live_until(window.start - 3 * HOUR)
        for feeder in range(feeders):
            past.request(feeder, window)
        past.live_until(window.start)
        past.live_until(window.end)
    past.live_until(now - 2 * HOUR)
    past.request(0, Interval(now - QUARTER_HOUR, now + 7 * QUARTER_HOUR))
    past.request(1, Interval(now + 3 * HOUR, now + 4 * HOUR))
    past.live_until(now - QUARTER_HOUR)
    past.live_until(now)
    DsoContract.objects.update(needs_approval=True)
    past.request(2, Interval(now + 5 * HOUR, now + 6 * HOUR))
    return fleet


class _Past:
    def __init__(self, fleet: Fleet, now: datetime, change_kw: float) -> None:
        self.site_ids = np.array([site_id for feeder in fleet.feeders for site_id in feeder])
        self.now, self.change_kw, self.random = now, change_kw, np.random.default_rng(0)

    def request(self, feeder: int, window: Interval) -> None:
        point, quarters = CongestionPoint.objects.get(reference=point_of(feeder)), window.split()
        terms = Ask(point, Schedule.of(quarters, [self.change_kw] * len(quarters)))
        with _at(self.now):
            accept_request(f"{point}-{window.start:%m%d-%H%M}", terms)
            _do_what_is_due()

    def live_until(self, moment: datetime) -> None:
        with _at(moment):
            self._meter(Interval(self.now, moment), QUARTER_HOUR)
            with connection.cursor() as cursor:
                cursor.execute("ANALYZE aggregator_drtransaction, aggregator_settlementline")
            _do_what_is_due()
        self.now = moment

    def _meter(self, span: Interval, step: timedelta) -> None:
        intervals = span.split(step)
        power_kw = self.random.normal(USUAL_KW, NOISE_KW, (len(self.site_ids), len(intervals)))
        for booking in Booking.objects.filter(start__lt=span.end, end__gt=span.start):
            share = 1 if booking.site_id % UNRELIABLE_EVERY else UNRELIABLE_SHARE
            row = np.searchsorted(self.site_ids, booking.site_id)
            power_kw[row] += share * np.array(booking.change.means(intervals))
        starts = np.array([int(interval.start.timestamp()) for interval in intervals])
        for first in range(0, len(self.site_ids), SITES_METERED_AT_ONCE):
            rows = slice(first, first + SITES_METERED_AT_ONCE)
            ids, times = (
                grid.ravel() for grid in np.meshgrid(self.site_ids[rows], starts, indexing="ij")
            )
            store_readings(
                Batch(ids, times, np.full(len(ids), step // MINUTE), power_kw[rows].ravel())
            )


@contextmanager
def _at(moment: datetime) -> Iterator[None]:
    with clock.using(clock.Clock.starting_at(moment, speed=0)):
        yield


def _do_what_is_due() -> None:
    """As the workers would."""
    while due := [*Event.objects.filter(due_at__lte=clock.now()).values_list("pk", flat=True)]:
        for event_id in due:
            advance(event_id)
    for node_id in {*Order.objects.filter(sent_at=None).values_list("node", flat=True)}:
        send_orders(node_id)

"""An event as it stands at one moment, under its lock: the time left, the bookings, the grid."""

from datetime import datetime, timedelta
from decimal import Decimal
from functools import cached_property

import numpy as np

from aggregator.bookings.holds import LIVE, bookings_of, standby_of
from aggregator.bookings.locks import lock_sites
from aggregator.models import Booking, Event
from aggregator.monitoring.grid_check import EventGuard
from aggregator.planning.problem import dearest_stand_in
from dvn.models import Watch
from feids.models import Setpoint
from grid.documents import Floats, Ints
from timeseries import clock
from timeseries.intervals import MINUTE, Interval, ceil_time

# A new setpoint leaves its gateway at least this long to fetch it, and starts on a multiple of it.
LEAD = timedelta(seconds=10)
POOL_LEAD = timedelta(minutes=2)


def earliest_change(event: Event, after: datetime) -> datetime:
    return min(max(ceil_time(after + LEAD, LEAD), event.start), event.end)


class Situation:
    def __init__(self, event: Event) -> None:
        self.event, self.now = event, clock.now()
        self.watches = list(Watch.objects.filter(event_id=event.pk).select_related("node"))
        self.ahead = event.ordered.within(Interval(earliest_change(event, self.now), event.end))
        self.steps = list(self.ahead.intervals)
        self.counts_energy = bool(event.fixed_terms.get("counts_energy"))
        self.direction = self.direction_in(self.steps)

    @cached_property
    def bookings(self) -> dict[int, Booking]:
        """By site."""
        return {booking.site_id: booking for booking in bookings_of(self.event)}

    @cached_property
    def standby(self) -> dict[int, Booking]:
        """By site, those that have not been called."""
        held = standby_of(self.event).filter(state=Booking.State.STANDBY)
        return {booking.site_id: booking for booking in held}

    @property
    def may_call_pool(self) -> bool:
        """Only just before the start does a meter show which devices will be drawing."""
        return self.now >= self.event.start - POOL_LEAD

    @cached_property
    def answers(self) -> dict[int, tuple[str, bool]]:
        """By site: its opt, and whether its setpoint is news to it rather than the plan's."""
        booked = self.event.bookings.filter(state__in=LIVE).values("pk")
        setpoints = Setpoint.objects.filter(event_id=self.event.pk, pk__in=booked)
        return {
            site_id: (opt, modification > 0 or issued_at > start - MINUTE)
            for site_id, opt, modification, issued_at, start in setpoints.values_list(
                "site", "opt", "modification", "issued_at", "start"
            )
        }

    @cached_property
    def buyer_price(self) -> Decimal:
        if self.event.sale_price_per_mwh is not None:
            return self.event.sale_price_per_mwh / 1000
        return sum(self.event.prices_per_kwh, Decimal(0)) / len(self.event.prices_per_kwh)

    @property
    def dearest_price(self) -> float:
        price, terms = float(self.buyer_price), self.event.terms
        penalty = price * float(self.event.penalty_share)
        return dearest_stand_in(price, penalty, must_deliver=terms.must_deliver)

    def direction_in(self, steps: list[Interval]) -> Floats:
        ordered = self.event.ordered
        signs = np.sign(ordered.sample(steps))
        return np.where(signs, signs, np.sign(sum(ordered.power_kw)) or -1.0)

    def columns_of(self, steps: list[Interval]) -> Ints:
        """Which of the event's intervals each step lies in."""
        starts = [interval.start.timestamp() for interval in self.event.ordered.intervals]
        return np.searchsorted(starts, [step.start.timestamp() for step in steps], "right") - 1

    @cached_property
    def guard(self) -> EventGuard:
        lock_sites(self.event)
        failing = {int(site_id) for watch in self.watches for site_id in watch.conduct}
        bookings = [*self.bookings.values(), *self.standby.values()]
        return EventGuard(self.event, self.steps, bookings, failing)

"""An event as it stands at one moment, under its lock: the time left, the bookings, the grid."""

from datetime import datetime, timedelta
from decimal import Decimal
from functools import cached_property

import numpy as np

from aggregator.bookings import bookings_of
from aggregator.loading import expected_loads
from aggregator.models import DrTransaction, Event
from aggregator.planning import GridCase
from aggregator.planning.guard import Guard
from aggregator.selection import lock_sites, rebound_horizon
from dvn.models import Watch
from feids.models import Setpoint, SiteContract
from grid.documents import Floats, Ints
from grid.models import NetworkVersion
from timeseries import clock
from timeseries.intervals import MINUTE, Interval, ceil_time

# A new setpoint leaves its gateway at least this long to fetch it, and starts on a multiple of it.
LEAD = timedelta(seconds=10)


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
    def bookings(self) -> dict[int, DrTransaction]:
        """By site."""
        return {booking.site_id: booking for booking in bookings_of(self.event)}

    @cached_property
    def answers(self) -> dict[int, tuple[str, bool]]:
        """By site: its opt, and whether its setpoint is news to it rather than the plan's."""
        setpoints = Setpoint.objects.filter(event_id=self.event.pk, cancelled_at=None)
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

    def direction_in(self, steps: list[Interval]) -> Floats:
        ordered = self.event.ordered
        signs = np.sign(ordered.sample(steps))
        return np.where(signs, signs, np.sign(sum(ordered.power_kw)) or -1.0)

    def columns_of(self, steps: list[Interval]) -> Ints:
        """Which of the event's intervals each step lies in."""
        starts = [interval.start.timestamp() for interval in self.event.ordered.intervals]
        return np.searchsorted(starts, [step.start.timestamp() for step in steps], "right") - 1

    def hold_sites(self) -> None:
        """Before looking at which sites are free, or at what other events do to the grid."""
        lock_sites(self.event)

    def is_safe(self, contracts: list[SiteContract], change_kw: Floats) -> bool:
        return self._guard is None or self._guard.is_safe(*self._on_grid(contracts, change_kw))

    def adopt(self, contracts: list[SiteContract], change_kw: Floats) -> None:
        if self._guard:
            self._guard.adopt(*self._on_grid(contracts, change_kw))

    @cached_property
    def _version(self) -> NetworkVersion | None:
        return self.event.network.current_version() if self.event.network else None

    @cached_property
    def _after(self) -> list[Interval]:
        """The time in which sites may catch up, if any does."""
        contracts = SiteContract.objects.filter(site__portfolio=self.event.portfolio_id)
        return rebound_horizon(self.event) if contracts.filter(rebound_share__gt=0).exists() else []

    @cached_property
    def _guard(self) -> Guard | None:
        if (version := self._version) is None:
            return None
        whole = [self.event.ordered.intervals[column] for column in self.columns_of(self.steps)]
        loads = expected_loads(version, [*whole, *self._after], but=self.event)
        bookings = [each for each in self.bookings.values() if each.site.bus in self._positions]
        buses = np.array([self._positions[each.site.bus] for each in bookings], dtype=np.int64)
        booked_kw = np.reshape(
            [b.change.means(self.steps) + b.rebound.means(self._after) for b in bookings],
            (len(bookings), len(loads)),
        )
        failing = {int(site_id) for watch in self.watches for site_id in watch.conduct}
        follows = np.array([booking.site_id not in failing for booking in bookings], dtype=bool)
        outlooks = [booked_kw] if follows.all() else [booked_kw, booked_kw * follows[:, None]]
        case = GridCase(version.model, loads, self.event.terms.limits)
        return Guard(case, [loads.sum_by_bus(buses, site_kw) for site_kw in outlooks])

    @cached_property
    def _positions(self) -> dict[int | None, int]:
        buses = self._version.model.buses if self._version else ()
        return {bus.index: position for position, bus in enumerate(buses)}

    def _on_grid(self, contracts: list[SiteContract], change_kw: Floats) -> tuple[Ints, Floats]:
        """The buses of the sites that change, and their change with its rebound."""
        moved = np.flatnonzero(change_kw.any(axis=1)).tolist()
        rows = [row for row in moved if contracts[row].site.bus in self._positions]
        rebound_kw = np.zeros((len(rows), len(self._after)))
        for index, row in enumerate(rows):
            if (contract := contracts[row]).rebound_share:
                booking = self.bookings.get(contract.site_id)
                start = booking.rebound_not_before if booking else self.event.end
                span = Interval(start, start + contract.rebound_minutes * MINUTE)
                energy_kwh = change_kw[row] @ [step.hours for step in self.steps]
                parts = np.array([span.overlap(slot) / slot.duration for slot in self._after])
                rebound_kw[index] = -contract.rebound_share * energy_kwh / span.hours * parts
        buses = np.array([self._positions[contracts[row].site.bus] for row in rows], dtype=np.int64)
        return buses, np.hstack([change_kw[rows], rebound_kw])

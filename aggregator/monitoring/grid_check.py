"""The grid check for stored sites, on top of all that an event has booked already."""

from collections.abc import Collection, Sequence

import numpy as np

from aggregator.loading import expected_loads
from aggregator.models import DrTransaction, Event
from aggregator.planning import GridCase
from aggregator.planning.guard import Guard
from aggregator.selection import rebound_horizon
from feids.models import SiteContract
from grid.documents import Floats, Ints
from timeseries.intervals import MINUTE, Interval, floor_time


class EventGuard:
    """Changes are sites × `steps`. Without a network, every change is safe."""

    def __init__(
        self,
        event: Event,
        steps: Sequence[Interval],
        bookings: Collection[DrTransaction] = (),
        failing: Collection[int] = (),
    ) -> None:
        self._end, self._hours = event.end, np.array([step.hours for step in steps])
        self._release = {booking.site_id: booking.rebound_not_before for booking in bookings}
        self._guard = None
        if event.network is None:
            return
        version = event.network.current_version()
        self._positions: dict[int | None, int] = {
            bus.index: position for position, bus in enumerate(version.model.buses)
        }
        contracts = SiteContract.objects.filter(site__portfolio=event.portfolio_id)
        self._after = (
            rebound_horizon(event) if contracts.filter(rebound_share__gt=0).exists() else []
        )
        # A step that begins at an odd second takes the loads of its whole minute onwards.
        whole = [Interval(floor_time(step.start, MINUTE), step.end) for step in steps]
        loads = expected_loads(version, [*whole, *self._after], but=event)

        bookings = [each for each in bookings if each.site.bus in self._positions]
        buses = np.array([self._positions[each.site.bus] for each in bookings], dtype=np.int64)
        booked_kw = np.reshape(
            [each.change.means(steps) + each.rebound.means(self._after) for each in bookings],
            (len(bookings), len(loads)),
        )
        follows = np.array([each.site_id not in failing for each in bookings], dtype=bool)
        outlooks = [booked_kw] if follows.all() else [booked_kw, booked_kw * follows[:, None]]
        case = GridCase(version.model, loads, event.terms.limits)
        self._guard = Guard(case, [loads.sum_by_bus(buses, site_kw) for site_kw in outlooks])

    def is_safe(self, contracts: Sequence[SiteContract], change_kw: Floats) -> bool:
        return self._guard is None or self._guard.is_safe(*self._on_grid(contracts, change_kw))

    def adopt(self, contracts: Sequence[SiteContract], change_kw: Floats) -> None:
        if self._guard:
            self._guard.adopt(*self._on_grid(contracts, change_kw))

    def _on_grid(self, contracts: Sequence[SiteContract], change_kw: Floats) -> tuple[Ints, Floats]:
        """The buses of the sites that change, and their change with its rebound."""
        moved = np.flatnonzero(change_kw.any(axis=1)).tolist()
        rows = [row for row in moved if contracts[row].site.bus in self._positions]
        rebound_kw = np.zeros((len(rows), len(self._after)))
        for index, row in enumerate(rows):
            if (contract := contracts[row]).rebound_share:
                start = self._release.get(contract.site_id, self._end)
                span = Interval(start, start + contract.rebound_minutes * MINUTE)
                parts = np.array([span.overlap(slot) / slot.duration for slot in self._after])
                returning_kwh = -contract.rebound_share * change_kw[row] @ self._hours
                rebound_kw[index] = returning_kwh / span.hours * parts
        buses = np.array([self._positions[contracts[row].site.bus] for row in rows], dtype=np.int64)
        return buses, np.hstack([change_kw[rows], rebound_kw])

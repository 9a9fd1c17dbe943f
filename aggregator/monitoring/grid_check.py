"""The grid check for stored sites, on top of all that an event has booked already."""

from collections.abc import Collection, Sequence

import numpy as np
from django.db.models import F
from django.db.models.lookups import GreaterThan

from aggregator.models import Booking, Event
from aggregator.planning import GridCase, Offers
from aggregator.planning.guard import Guard
from aggregator.selection.loading import Place, change_kva, expected_loads, places_of
from aggregator.selection.problems import rebound_horizon
from feids.models import SiteContract
from grid.circuit import Complexes
from grid.documents import Floats
from timeseries.intervals import MINUTE, QUARTER_HOUR, Interval, floor_time


class EventGuard:
    """Changes are the sites of some offers × `steps`. Without a network, every change is safe."""

    def __init__(
        self,
        event: Event,
        steps: Sequence[Interval],
        bookings: Sequence[Booking] = (),
        failing: Collection[int] = (),
    ) -> None:
        self._end, self._hours = event.end, np.array([step.hours for step in steps])
        self._release = {str(each.site_id): each.rebound_not_before for each in bookings}
        self._guard = None
        if event.network is None:
            return
        version = event.network.current_version()
        contracts = SiteContract.objects.with_rebound().filter(site__portfolio=event.portfolio_id)
        may_rebound = contracts.filter(GreaterThan(F("expected_rebound_share"), 0)).exists()
        self._after = rebound_horizon(event) if may_rebound else []
        # A step that begins at an odd second takes the loads of its whole minute onwards.
        whole = [Interval(floor_time(step.start, MINUTE), step.end) for step in steps]
        loads = expected_loads(version, [*whole, *self._after], but=event)
        self._case = GridCase(version.model, loads, event.terms.limits)
        asked = [booking for booking in bookings if booking.change]
        following = [booking for booking in asked if booking.site_id not in failing]
        outlooks = [asked] if len(following) == len(asked) else [asked, following]
        self._guard = Guard(
            self._case, [_booked_kva(self._case, each, steps, self._after) for each in outlooks]
        )

    def is_safe(self, offers: Offers, change_kw: Floats) -> bool:
        return self._guard is None or self._guard.is_safe(self._on_grid(offers, change_kw))

    def adopt(self, offers: Offers, change_kw: Floats) -> None:
        if self._guard:
            self._guard.adopt(self._on_grid(offers, change_kw))

    def _on_grid(self, offers: Offers, change_kw: Floats) -> Complexes:
        """With the rebound."""
        rows = np.flatnonzero(change_kw.any(axis=1))
        rebound_kw = np.zeros((len(rows), len(self._after)))
        for index, row in enumerate(rows.tolist()):
            if share := offers.rebound_share[row]:
                start = self._release.get(offers.site[row], self._end)
                span = Interval(start, start + int(offers.rebound_intervals[row]) * QUARTER_HOUR)
                parts = np.array([span.overlap(slot) / slot.duration for slot in self._after])
                rebound_kw[index] = -share * change_kw[row] @ self._hours / span.hours * parts
        places = np.column_stack([offers.bus, offers.generator_share, offers.battery_share])[rows]
        return _in_turn(self._case, places.tolist(), change_kw[rows], rebound_kw)


def bears(event: Event, case: GridCase | None, bookings: Sequence[Booking]) -> bool:
    """Whether what an event has dispatched is safe under the loads of its planning problem."""
    if case is None:
        return True
    steps, asked = event.ordered.intervals, [booking for booking in bookings if booking.change]
    after = rebound_horizon(event)[: len(case.loads) - len(steps)]
    booked_kva = _booked_kva(case, asked, steps, after)
    return Guard(case, [0 * booked_kva]).is_safe(booked_kva)


def _booked_kva(
    case: GridCase,
    bookings: Sequence[Booking],
    steps: Sequence[Interval],
    after: Sequence[Interval],
) -> Complexes:
    change_kw = np.reshape([b.change.means(steps) for b in bookings], (len(bookings), len(steps)))
    rebound_kw = np.reshape([b.rebound.means(after) for b in bookings], (len(bookings), len(after)))
    return _in_turn(case, places_of(bookings), change_kw, rebound_kw)


def _in_turn(
    case: GridCase, places: Sequence[Place], change_kw: Floats, after_kw: Floats
) -> Complexes:
    ordered_kw = np.hstack([change_kw, 0 * after_kw])
    return change_kva(
        case.network, case.loads, places, ordered_kw, np.hstack([0 * change_kw, after_kw])
    )

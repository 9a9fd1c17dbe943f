"""Playing one season: the clock jumps from one moment that matters to the next.

At each, the readings that have come by then are stored, and the product takes whatever steps are
due, as its workers would. It cannot see ahead, because nothing later is in its database.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import datetime, timedelta

import numpy as np
from django.db import connection

from aggregator.events.lifecycle import advance, review, watch
from aggregator.events.rechecking import LAST_CHECK_BEFORE, recheck
from aggregator.events.requests import Ask, accept_request
from aggregator.models import Event, Review
from aggregator.monitoring.preparation import PREPARED_BEFORE
from dvn.forecasts.fitting import MOST_SITES
from dvn.forecasts.issuing import issue_forecasts
from dvn.jobs import GRACE
from dvn.models import Order
from dvn.orders import send_orders
from feids.forecasts.history import load_panel, midnight
from feids.forecasts.training import Subject, train_load
from feids.models import Setpoint
from feids.models.forecast import Horizon
from feids.models.reading import Source
from feids.readings.store import store_readings
from gridtender.simulation.rehearsal.casting import Casting
from gridtender.simulation.rehearsal.meters import Meters
from gridtender.simulation.rehearsal.records import enter
from gridtender.simulation.rehearsal.response import Conduct
from gridtender.simulation.rehearsal.results import Season
from gridtender.simulation.rehearsal.scoring import Truth, score
from gridtender.simulation.rehearsal.script import Cast, Script
from timeseries import clock
from timeseries.baselines.methods import LOOK_BACK_DAYS
from timeseries.intervals import DAY, HOUR, MINUTE, Interval
from timeseries.schedule import Schedule

NOTICE = 6 * HOUR
# After its interval, for a live reading to come.
SENDING_TAKES = timedelta(seconds=20)


def play(cast: Cast, script: Script, on_event: Callable[[], object]) -> Season:
    """In an empty installation. The script has its power, and the cast its contracts' maximums."""
    casting = Casting(cast, script)
    with ExitStack() as clocks:
        season = _Season(casting, script, clocks)
        truths = []
        for number, window in enumerate(casting.windows):
            truths.append(season.play_event(number, window))
            on_event()
        season.finish()
        return score(casting, script, season.records, truths)


def conduct_in(script: Script, sites: int, event: int) -> Conduct:
    if script.is_placebo:
        return Conduct.idle(sites)
    return Conduct.drawn(sites, script.fail_share, script.seed, event)


def by_minute(changes: dict[int, Schedule], site_ids: list[int], window: Interval) -> np.ndarray:
    """The reduction that is asked of each site, as sites × the window's minutes."""
    edges = np.arange(window.duration // MINUTE + 1)
    asked_kw = np.zeros((len(site_ids), len(edges) - 1))
    for row, site_id in enumerate(site_ids):
        for step, power_kw in changes.get(site_id, ()):
            start, end = ((at - window.start) / MINUTE for at in (step.start, step.end))
            asked_kw[row] -= power_kw * np.diff(edges.clip(start, end))
    return asked_kw


class _Season:
    def __init__(self, casting: Casting, script: Script, clocks: ExitStack) -> None:
        self._script, self._clocks, first = script, clocks, casting.windows[0].start
        self._set_clock(first - 2 * DAY)
        self.records = enter(casting.cast, script)
        self._site_ids = self.records.site_ids
        self._history = Interval(max(first - (LOOK_BACK_DAYS + 1) * DAY, casting.cast.start), first)
        self._meters = Meters(casting.cast, script, self._site_ids, self._history.start)

    def play_event(self, number: int, window: Interval) -> Truth:
        asked_at = window.start - NOTICE
        self._forecast(midnight(self.records.portfolio, asked_at) + GRACE, fits=number == 0)
        self._go_to(max(asked_at, clock.now()))
        order = Schedule.of(window.split(), [-(self._script.power_kw or 0)] * len(window.split()))
        event, _ = accept_request(f"event-{number + 1}", Ask(self.records.point, order))
        self._work()
        self._go_to(window.start - LAST_CHECK_BEFORE)
        recheck(event.pk)
        self._work()

        conduct = conduct_in(self._script, len(self._site_ids), number)
        for moment in self._rounds(window):
            shed_kw = self._meters.follow(window, self._asked_kw(event, window), conduct)
            self._go_to(moment)
            if moment < window.end:
                watch(event.pk)
        if not self._meters.is_live.all():
            self._go_to(self._meters.next_file_with(window.end))
        return Truth(event.pk, shed_kw, conduct.fails)

    def finish(self) -> None:
        """What still waits for readings that the history lacks is settled without them."""
        if Event.objects.exclude(due_at=None).exists():
            self._go_to(clock.now() + 61 * DAY)

    def _rounds(self, window: Interval) -> Iterator[datetime]:
        yield from (window.start - PREPARED_BEFORE, window.start)
        step = self._meters.live_minutes * MINUTE
        yield from (part.end + SENDING_TAKES for part in (window.split(step) if step else [window]))

    def _forecast(self, moment: datetime, *, fits: bool) -> None:
        portfolio = self.records.portfolio
        self._go_to(max(moment, clock.now()))
        if fits:
            # The whole season is one transaction, which PostgreSQL never analyses by itself.
            connection.cursor().execute("ANALYZE")
            known = Interval(self._history.start, until := midnight(portfolio, moment))
            train_load(
                portfolio,
                Subject.SITES,
                Horizon.DAY_AHEAD,
                until,
                lambda: load_panel(portfolio, self._site_ids[:MOST_SITES], known),
            )
        issue_forecasts(portfolio, Horizon.DAY_AHEAD)

    def _asked_kw(self, event: Event, window: Interval) -> np.ndarray:
        setpoints = Setpoint.objects.filter(event_id=event.pk)
        changes = {
            site_id: change.until(cancelled_at or window.end)
            for site_id, change, cancelled_at in setpoints.values_list(
                "site", "change", "cancelled_at"
            )
        }
        return by_minute(changes, self._site_ids, window)

    def _go_to(self, moment: datetime) -> None:
        self._set_clock(moment)
        store_readings(self._meters.new_readings(moment, live=True))
        store_readings(self._meters.new_readings(moment, live=False), source=Source.FILE)
        self._work()

    def _set_clock(self, moment: datetime) -> None:
        self._clocks.close()
        self._clocks.enter_context(clock.using(clock.Clock.starting_at(moment, speed=0)))

    def _work(self) -> None:
        asked = Review.objects.order_by("event__start").values_list("event", flat=True)
        for event_id in dict.fromkeys(asked):
            review(event_id)
        due = Event.objects.filter(due_at__lte=clock.now()).order_by("received_at")
        while event := due.only("pk").first():
            advance(event.pk)
        unsent = Order.objects.filter(sent_at=None).values_list("node", flat=True)
        for node_id in sorted(set(unsent)):
            send_orders(node_id)

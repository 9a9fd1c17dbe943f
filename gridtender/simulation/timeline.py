"""The demo's own time, which stands still while the demo is stopped."""

from contextlib import AbstractContextManager
from datetime import datetime, time

from django.db.models import Max

from aggregator.models import Event
from blockchain.models import Entry
from feids.models import Portfolio
from gridtender.simulation.dso import PAUSE
from gridtender.simulation.world import ZONE
from timeseries import clock
from timeseries.intervals import DAY, MINUTE, ceil_time

SPEED = 60
# The simulated DSO asks for the first quarter of an hour that leaves it enough notice. This start
# gives the processes eleven seconds to come up, with little waiting after that.
FIRST_START = time(13, 56)


def first_moment() -> datetime:
    """The afternoon of the next working day."""
    day = clock.now().astimezone(ZONE).date() + DAY
    while day.weekday() >= 5:
        day += DAY
    return datetime.combine(day, FIRST_START, ZONE)


def readings_end(portfolio: Portfolio) -> datetime:
    latest = portfolio.sites.earliest("pk").readings.latest("start")
    return latest.start + latest.minutes * MINUTE


def resuming_moment(portfolio: Portfolio) -> datetime:
    recorded_at = Entry.objects.order_by("-seq").values_list("recorded_at", flat=True).first()
    end = readings_end(portfolio)
    if recorded_at is None:
        recorded_at = datetime.combine(end.astimezone(ZONE).date(), FIRST_START, ZONE)
    return ceil_time(max(end, recorded_at), MINUTE)


def dso_free_from(portfolio: Portfolio) -> datetime | None:
    """When the simulated DSO's last surge is behind it."""
    surges = Event.objects.filter(portfolio=portfolio, reference__startswith="surge-")
    end = surges.aggregate(end=Max("end"))["end"]
    return end and end + PAUSE


def fast_clock(start: datetime) -> AbstractContextManager[None]:
    return clock.shared(clock.Clock.starting_at(start, SPEED))

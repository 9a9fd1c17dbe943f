"""The simulated weather, and when the demo's forecasting jobs first run."""

from datetime import datetime

import numpy as np

from dvn.jobs import Kind, make_due, next_run
from feids.models import Portfolio
from feids.readings.conditions import store_conditions
from gridtender.simulation import world
from timeseries.intervals import DAY, HOUR, MINUTE, Interval, floor_time

# Two real days at the demo's speed. After that, the forecasts say that weather is missing.
WEATHER_AHEAD = 120 * DAY
# Each takes a core for a while, so they wait until the first event is planned, and settled.
FIRST_FORECASTS_AFTER, FIRST_FIT_AFTER = 12 * MINUTE, 2 * HOUR


def prepare_forecasts(portfolio: Portfolio, since: datetime, now: datetime) -> None:
    """The weather is the one that the simulated PV follows, so its forecast is never wrong."""
    span = Interval(floor_time(since, HOUR), floor_time(now + WEATHER_AHEAD, HOUR))
    starts = [hour.start for hour in span.split(HOUR)]
    seconds = np.array([int(start.timestamp()) for start in starts])
    store_conditions(portfolio.pk, seconds, np.full(len(starts), 60), world.weather_at(starts))
    make_due(portfolio, Kind.DAY_AHEAD, Kind.TWO_HOURS, at=now + FIRST_FORECASTS_AFTER)
    make_due(portfolio, Kind.FIT, at=now + FIRST_FIT_AFTER)
    make_due(portfolio, Kind.DRIFT, at=next_run(portfolio, Kind.DRIFT, now))

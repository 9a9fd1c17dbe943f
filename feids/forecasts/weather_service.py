"""Keep a portfolio's weather current from Open-Meteo, where the installation names a server."""

import numpy as np
from django.conf import settings

from feids.models import Portfolio
from feids.outbox.guard import guarded
from feids.outbox.queue import NotSentError
from feids.readings.conditions import store_conditions
from timeseries import clock
from timeseries.forecasting.open_meteo import WeatherServiceError, fetch_weather
from timeseries.forecasting.weather import RANGES
from timeseries.intervals import DAY

AHEAD, LONGEST_CATCH_UP = 4 * DAY, 60 * DAY


def refresh_weather(portfolio: Portfolio) -> int:
    """For the middle of the portfolio's sites. Returns the number of hours stored."""
    located = portfolio.sites.filter(retired_at=None).exclude(latitude=None).exclude(longitude=None)
    if not (places := list(located.values_list("latitude", "longitude"))):
        return 0
    # Rounded, so that a portfolio of one does not give away where its customer lives.
    latitude, longitude = np.median(np.array(places), axis=0).round(1)
    now = clock.now()
    known = portfolio.conditions.filter(quantity="temperature_c", start__lt=now).order_by("-start")
    last = known.values_list("start", flat=True).first()
    since = max(last - DAY if last else now - LONGEST_CATCH_UP, now - LONGEST_CATCH_UP)
    url, key = settings.OPEN_METEO_URL, settings.OPEN_METEO_KEY
    try:
        with guarded("The weather service", allow_private=True):
            sky = fetch_weather(url, latitude, longitude, since, now + AHEAD, api_key=key)
    except NotSentError as error:
        raise WeatherServiceError(str(error), permanent=error.is_permanent) from error
    starts = int(sky.start.timestamp()) + 60 * sky.interval_minutes * np.arange(len(sky))
    series = {name: getattr(sky, name) for name in RANGES}
    store_conditions(portfolio.pk, starts, np.full(len(sky), sky.interval_minutes), series)
    return len(sky)

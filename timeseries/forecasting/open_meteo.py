"""Hourly weather from an Open-Meteo server. Its data is under CC BY 4.0: credit it when shown."""

import json
import time
from datetime import UTC, datetime, timedelta
from typing import Any

import httpx
import numpy as np

from timeseries.errors import InputError
from timeseries.forecasting.weather import Weather

VARIABLES = (
    "temperature_2m",
    "wind_speed_10m",
    "cloud_cover",
    "relative_humidity_2m",
    "shortwave_radiation",
)
HOUR_S = 3600
# The service keeps 92 past days and forecasts 16.
MOST_HOURS = 24 * (92 + 16)
MOST_BYTES = 1_000_000


class WeatherServiceError(Exception):
    """No weather was had. Unless `permanent`, the same request may work later."""

    def __init__(self, message: str, *, permanent: bool) -> None:
        super().__init__(message)
        self.permanent = permanent


def fetch_weather(
    base_url: str,
    latitude: float,
    longitude: float,
    start: datetime,
    end: datetime,
    *,
    api_key: str | None = None,
    timeout_s: float = 10,
) -> Weather:
    """The whole UTC hours that cover [start, end), from a base such as https://api.open-meteo.com."""
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise InputError("Latitude must lie within ±90 degrees, and longitude within ±180.")
    if start.tzinfo is None or end.tzinfo is None:
        raise InputError("The start and end of the weather need a time zone.")
    first = start.astimezone(UTC).replace(minute=0, second=0, microsecond=0)
    hours = -((first - end) // timedelta(hours=1))
    if not 0 < hours <= MOST_HOURS:
        raise InputError(f"Ask for 1 to {MOST_HOURS} hours of weather, not {hours}.")
    query = {
        "latitude": f"{latitude:.4f}",
        "longitude": f"{longitude:.4f}",
        "hourly": ",".join(VARIABLES),
        "wind_speed_unit": "ms",
        "timeformat": "unixtime",
        "timezone": "GMT",
        "start_hour": f"{first:%Y-%m-%dT%H:%M}",
        "end_hour": f"{first + timedelta(hours=hours):%Y-%m-%dT%H:%M}",
    } | ({"apikey": api_key} if api_key else {})
    body = _get(f"{base_url.rstrip('/')}/v1/forecast", query, timeout_s)
    try:
        return _weather(json.loads(body)["hourly"], first, hours)
    except (ValueError, KeyError, TypeError) as error:
        raise WeatherServiceError(
            f"The weather service's answer is not an Open-Meteo forecast: {error}", permanent=True
        ) from error


def _get(url: str, query: dict[str, str], timeout_s: float) -> bytes:
    deadline, body = time.monotonic() + timeout_s, b""
    try:
        with httpx.stream("GET", url, params=query, timeout=timeout_s) as response:
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > MOST_BYTES:
                    raise WeatherServiceError("The weather's answer is too large.", permanent=True)
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout("The answer trickles.")
    except (httpx.InvalidURL, httpx.UnsupportedProtocol):
        raise WeatherServiceError(
            "The weather service's address must be an http or https URL.", permanent=True
        ) from None
    except httpx.HTTPError as error:
        # The error's own text may hold the address, and with it the key.
        raise WeatherServiceError(
            f"The weather service did not answer ({type(error).__name__}).", permanent=False
        ) from None
    if not response.is_success:
        raise WeatherServiceError(
            f"The weather service answered {response.status_code}. {_reason(body)}".strip(),
            permanent=not (response.is_server_error or response.status_code == 429),
        )
    return body


def _reason(body: bytes) -> str:
    try:
        return " ".join(str(json.loads(body)["reason"]).split())[:200]
    except (ValueError, KeyError, TypeError):
        return ""


def _weather(hourly: dict[str, Any], first: datetime, hours: int) -> Weather:
    edges = int(first.timestamp()) + HOUR_S * np.arange(hours + 1)

    def at_edges(variable: str) -> np.ndarray:
        by_time = dict(zip(map(int, hourly["time"]), hourly[variable], strict=True))
        return np.array([by_time.get(edge) for edge in edges.tolist()], float)

    def hour_means(variable: str) -> np.ndarray:
        instants = at_edges(variable)
        return (instants[:-1] + instants[1:]) / 2

    return Weather(
        first,
        60,
        temperature_c=hour_means("temperature_2m"),
        wind_speed_m_s=hour_means("wind_speed_10m"),
        cloud_cover=hour_means("cloud_cover") / 100,
        relative_humidity=hour_means("relative_humidity_2m") / 100,
        # Radiation alone is a mean already, of the hour that ends at its time stamp.
        irradiance_w_m2=at_edges("shortwave_radiation")[1:],
    )

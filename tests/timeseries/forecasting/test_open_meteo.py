import json
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

from timeseries.errors import InputError
from timeseries.forecasting.open_meteo import WeatherServiceError, fetch_weather

START = datetime.fromisoformat("2025-06-01T12:20+02:00")
END = START + timedelta(hours=1)


def documented_answer(query):
    """Open-Meteo's rules: both end hours count, wind is in km/h unless asked, shares in percent."""
    first, last = (
        datetime.fromisoformat(query[name]).replace(tzinfo=UTC)
        for name in ("start_hour", "end_hour")
    )
    times = [first + timedelta(hours=n) for n in range((last - first) // timedelta(hours=1) + 1)]
    unix = query.get("timeformat") == "unixtime"
    series = {
        "temperature_2m": [time.hour for time in times],
        "wind_speed_10m": [5 if query.get("wind_speed_unit") == "ms" else 18] * len(times),
        "cloud_cover": [40] * (len(times) - 1) + [None],
        "relative_humidity_2m": [70] * len(times),
        "shortwave_radiation": [10 * time.hour for time in times],
    }
    stamps = [int(time.timestamp()) if unix else f"{time:%Y-%m-%dT%H:%M}" for time in times]
    return {"hourly": {"time": stamps} | {key: series[key] for key in query["hourly"].split(",")}}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        self.server.asked = (url.path, query := dict(parse_qsl(url.query)))
        status, body = self.server.answer or (200, json.dumps(documented_answer(query)))
        if status:
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body.encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.answer, server.asked = None, None
        server.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_values_become_means_of_the_hour_that_they_label(server):
    weather = fetch_weather(server.url, 52.1, -5.25, START, END, api_key="a&b")
    path, query = server.asked
    assert (path, query["longitude"], query["apikey"]) == ("/v1/forecast", "-5.2500", "a&b")
    assert weather.start == datetime(2025, 6, 1, 10, tzinfo=UTC)
    assert weather.temperature_c.tolist() == [10.5, 11.5]
    assert weather.irradiance_w_m2.tolist() == [110, 120]
    assert weather.wind_speed_m_s.tolist() == [5, 5]
    assert weather.relative_humidity.tolist() == [0.7, 0.7]
    np.testing.assert_array_equal(weather.cloud_cover, [0.4, np.nan])


@pytest.mark.parametrize(
    ("status", "body", "message", "permanent"),
    [
        (400, '{"error": true, "reason": "Out of range"}', "400. Out of range", True),
        (429, "", "429", False),
        (502, "<html>", "502", False),
        (None, "", "did not answer", False),
        (200, "<html>", "not an Open-Meteo", True),
        (200, '{"hourly": {"time": [1], "temperature_2m": []}}', "not an Open-Meteo", True),
        pytest.param(200, " " * 1_000_001, "too large", True, id="oversized"),
    ],
)
def test_failures_say_whether_to_retry(server, status, body, message, permanent):
    server.answer = (status, body)
    with pytest.raises(WeatherServiceError, match=message) as raised:
        fetch_weather(server.url, 52, 5, START, END, api_key="secret")
    assert raised.value.permanent is permanent
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize(("latitude", "end"), [(91, END), (52, START - timedelta(days=1))])
def test_a_bad_question_is_never_sent(server, latitude, end):
    with pytest.raises(InputError):
        fetch_weather(server.url, latitude, 5, START, end)
    assert server.asked is None

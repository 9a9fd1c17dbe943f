import numpy as np
import pytest

from feids.models.roles import Role
from feids.readings.conditions import prices, weather
from feids.readings.forecasts import gateway_forecasts
from tests.scene import Scene, fields_named
from timeseries import clock
from timeseries.intervals import HOUR, Interval

FORECASTS, PRICES, WEATHER = (f"/api/v1/{n}/" for n in ("gateway-forecasts", "prices", "weather"))
NOON = {"start": "2030-06-12T12:00:00Z", "minutes": 60}
QUARTER_PAST = {"start": "2030-06-12T12:15:00Z", "minutes": 15}


def coming_hour():
    return Interval(clock.now(), clock.now() + HOUR)


def test_a_newer_forecast_replaces_what_it_names_and_an_older_one_nothing(scene):
    site = scene.add_site("a", history_days=0)
    gateway = scene.api(Role.GATEWAY, site)
    sent = [NOON | {"load_kw": 5, "down_kw": 2, "down_kwh": 1.5}, NOON | {"up_kw": 1}]
    assert gateway.post(FORECASTS, sent).json() == {"stored": 4}
    gateway.post(FORECASTS, QUARTER_PAST | {"down_kw": 0})
    stale = NOON | {"down_kw": 9, "issued_at": "2030-06-12T06:00:00Z"}
    assert gateway.post(FORECASTS, stale).json() == {"stored": 0}
    assert gateway.post(FORECASTS, []).json() == {"stored": 0}
    known = gateway_forecasts([site.pk, 0], coming_hour())
    np.testing.assert_equal(known.down_kw, [[2, 0, 2, 2], [np.nan] * 4])
    assert gateway.get(FORECASTS).json()[1] == QUARTER_PAST | {
        "load_kw": 5,
        "generation_kw": None,
        "up_kw": 1,
        "down_kw": 0,
        "up_kwh": None,
        "down_kwh": 1.5,
    }


@pytest.mark.parametrize(
    "change",
    [
        {"start": "2030-06-12T12:05Z"},
        {"start": "2031-01-01T00:00Z"},
        {"up_kw": -1},
        {"load_kw": None},
    ],
)
def test_a_bad_forecast_names_its_field(scene, change):
    gateway = scene.api(Role.GATEWAY, scene.add_site("a", history_days=0))
    assert fields_named(gateway.post(FORECASTS, NOON | {"load_kw": 1} | change)) == [*change]


def test_a_later_price_replaces_an_earlier_one_for_its_own_time(scene):
    api = scene.api(Role.OPERATOR, scene.portfolio)
    api.post(PRICES, NOON | {"price_per_kwh": 0.1})
    answers = [api.post(PRICES, [QUARTER_PAST | {"price_per_kwh": -0.3}]).json() for _ in "ab"]
    assert [(answer["corrected"], answer["repeated"]) for answer in answers] == [(1, 0), (0, 1)]
    assert [row["price_per_kwh"] for row in api.get(PRICES).json()[:5]] == [
        *(0.1, -0.3, 0.1, 0.1),
        None,
    ]
    assert prices(scene.portfolio.pk, [coming_hour()]) == pytest.approx([0])


def test_weather_is_kept_by_quantity_and_by_portfolio(scene):
    other = Scene(scene.time).portfolio
    api = scene.api(Role.ADMIN, scene.portfolio, other)
    assert fields_named(api.post(WEATHER, NOON | {"temperature_c": 20})) == ["portfolio"]
    url = f"{WEATHER}?portfolio={scene.portfolio.pk}"
    api.post(url, NOON | {"temperature_c": 20, "cloud_cover": 0.5})
    api.post(url, QUARTER_PAST | {"temperature_c": 24})
    assert fields_named(api.post(url, NOON | {"cloud_cover": 50})) == ["cloud_cover"]
    known = weather(scene.portfolio.pk, coming_hour(), HOUR)
    assert (known.temperature_c, known.cloud_cover) == ([21], [0.5])
    assert np.isnan(weather(other.pk, coming_hour()).temperature_c).all()
    assert scene.api(Role.ADMIN, other).post(url, NOON).status_code == 400

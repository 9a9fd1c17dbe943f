import json
import socket

import pytest
from django.core.cache import cache
from redis import Redis

from feids.models import Reading
from feids.models.roles import Role
from feids.protocols.rest import rate_limit
from gridtender.runtime.daemon import LOOPBACK
from tests.scene import Scene, fields_named

READINGS = "/api/v1/readings/"
READING = {"site": "a", "start": "2030-06-12T11:45:00Z", "minutes": 15, "power_kw": -2.5}


@pytest.fixture
def site(scene):
    scene.add_site("b", history_days=0)
    return scene.add_site("a", history_days=0)


@pytest.fixture
def gateway(scene, site):
    return scene.api(Role.GATEWAY, site)


def test_a_reading_keeps_its_sign_and_can_be_sent_twice(gateway):
    answers = [gateway.post(READINGS, [READING, READING]).json() for _ in range(2)]
    assert answers == [
        {"new": 1, "corrected": 0, "repeated": 1},
        {"new": 0, "corrected": 0, "repeated": 2},
    ]
    assert [(row.power_kw, row.minutes) for row in Reading.objects.all()] == [(-2.5, 15)]
    assert gateway.post(READINGS, []).json()["new"] == 0


def test_one_sites_gateway_posts_singly_and_reads_back(gateway):
    sent = {"minutes": 5, "consumption_kw": 1, "generation_kw": 4, "stored_kwh": 7.5}
    assert gateway.post(READINGS, {"start": "2030-06-12T13:45:40+02:00", **sent}).json()["new"] == 1
    assert gateway.get(READINGS).json()["results"] == [
        {"start": "2030-06-12T11:45:00Z", "power_kw": -3, **sent}
        | {"quality": "measured", "source": "gateway", "received_at": "2030-06-12T12:00:00Z"}
    ]
    before, last = gateway.get(f"{READINGS}quarter-hours/").json()[-2:]
    assert (before["power_kw"], before["coverage"]) == (None, 0)
    assert (last["power_kw"], last["generation_kw"], last["coverage"]) == (-3, 4, 0.333333)


def test_a_correction_keeps_the_old_value_and_who_changed_it(gateway):
    gateway.post(READINGS, READING)
    assert gateway.post(READINGS, READING | {"power_kw": 6}).json()["corrected"] == 1
    [old] = gateway.get(f"{READINGS}corrections/").json()["results"]
    assert (old["power_kw"], old["new_power_kw"]) == (-2.5, 6)
    assert old["corrected_by"].startswith("test (gt_")


@pytest.mark.parametrize(
    "change",
    [
        *({"site": site} for site in ("b", "a\0", "\ud800", ["a"], "")),
        *({"power_kw": kw} for kw in ("nan", True, None, 2e6, 10**400, {})),
        *(
            {"start": at}
            for at in ("2030-06-12T13:00Z", "2030-06-12T11:00", "1999-01-01T00:00Z", 5)
        ),
        *({"minutes": minutes} for minutes in (7, None, True)),
        {"generation_kw": -1},
        {"generation": 1},
    ],
    ids=ascii,
)
def test_one_bad_reading_refuses_the_batch(gateway, change):
    body = json.dumps([READING, READING | change])
    answer = gateway.post(READINGS, body, content_type="application/json")
    assert fields_named(answer) == [f"[1].{next(iter(change))}"]
    assert not Reading.objects.exists()


@pytest.mark.parametrize("body", [[[READING]], "text", [READING] * 10_001], ids=len)
def test_a_body_of_another_shape_or_size_is_refused(gateway, body):
    assert fields_named(gateway.post(READINGS, body)) == ["body"]


def test_a_site_is_never_guessed(scene, site):
    other = Scene(scene.time)
    other.add_site("a", history_days=0)
    fleet = scene.api(Role.GATEWAY, scene.portfolio, other.portfolio)
    assert "several portfolios" in fleet.post(READINGS, READING).json()["detail"]
    assert "several sites" in fleet.post(READINGS, READING | {"site": None}).json()["detail"]
    assert fleet.post(READINGS, READING | {"site": "b"}).json()["new"] == 1


def test_only_ones_own_readings_can_be_read(scene, site, gateway):
    gateway.post(READINGS, READING)
    assert scene.api(Role.CUSTOMER, site.customer).get(READINGS).json()["count"] == 1
    outsider = scene.api(Role.ADMIN, Scene(scene.time).portfolio)
    for route in ("", "corrections/", "quarter-hours/", "flags/"):
        assert fields_named(outsider.get(f"{READINGS}{route}?site=a")) == ["site"]


def test_a_token_that_sends_too_much_is_told_to_wait(scene, site, gateway, monkeypatch):
    monkeypatch.setattr(rate_limit, "ROWS_PER_MINUTE", 250)
    monkeypatch.setattr("timeseries.clock.real_seconds", lambda: 600_045)
    assert gateway.post(READINGS, [READING] * 200).status_code == 200
    refusal = gateway.post(READINGS, READING)
    assert (refusal.status_code, refusal["Retry-After"]) == (429, "15")
    assert scene.api(Role.GATEWAY, site).post(READINGS, READING).status_code == 200


def test_readings_are_taken_while_redis_is_away(gateway, monkeypatch):
    monkeypatch.setattr(rate_limit, "ROWS_PER_MINUTE", 0)
    monkeypatch.setattr(rate_limit.rate_limit, "_resting_until", 0)
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))
        away = Redis.from_url(f"redis://{LOOPBACK}:{closed.getsockname()[1]}")
        monkeypatch.setattr(cache._cache, "get_client", lambda *_, **__: away)
        assert gateway.post(READINGS, READING).json()["new"] == 1


@pytest.mark.parametrize("reference", ['a","b', "{a\\}", "NULL", " a", "100%s", "zo\u00eb"])
def test_a_reference_is_only_ever_text(scene, site, reference):
    odd = scene.add_site(reference, history_days=0)
    scene.api(Role.GATEWAY, scene.portfolio).post(READINGS, READING | {"site": reference})
    assert Reading.objects.get().site == odd

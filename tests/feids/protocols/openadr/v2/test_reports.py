from datetime import timedelta

import pytest

from feids.models import Asset
from tests.openadr import code_of, data_point, readings_of
from timeseries import clock
from timeseries.intervals import HOUR, MINUTE, QUARTER_HOUR


@pytest.fixture
def start(scene, site):
    start = clock.now()
    scene.time.advance(4 * HOUR)
    return start


def test_samples_of_power_close_their_minute(site, ven, start):
    asked = ven.offer(data_point(scale="none"))
    assert (asked["granularity"], ven.texts("rID")) == (MINUTE, ["007"])
    ven.report(
        (start + MINUTE, None, 1500), (start + 2 * MINUTE + timedelta(seconds=2), None, -800)
    )
    assert readings_of(site, start) == [(0, 1, 1.5), (1, 1, -0.8)]


def test_energy_is_preferred_and_becomes_mean_power(site, ven, start):
    energy = data_point(unit="REAL_ENERGY", kind="usage", seconds=(900, 900))
    assert ven.offer(data_point("power"), energy)["granularity"] == QUARTER_HOUR
    ven.report((start, QUARTER_HOUR, 5))
    assert readings_of(site, start) == [(0, 15, 20)]


def test_samples_within_a_minute_are_averaged(site, ven, start):
    assert ven.offer(data_point(seconds=(20, 20)))["report_back_duration"] == MINUTE
    ven.report(*((start + timedelta(seconds=20 * n), None, 3 * n) for n in (1, 2, 3)))
    assert readings_of(site, start) == [(0, 1, 6)]


def test_a_register_is_followed_across_reports_a_reset_and_a_silence(site, ven, start):
    ven.offer(data_point(unit="REAL_ENERGY"))
    for quarter, kwh in [(0, 1000), (1, 1005), (2, 1), (3, 3), (1, 1005), (9, 50), (10, 51)]:
        assert code_of(ven.report((start + quarter * QUARTER_HOUR, None, kwh))) == 200
        ven.offer(data_point(unit="REAL_ENERGY"))
    assert readings_of(site, start) == [(0, 15, 20), (30, 15, 8), (135, 15, 4)]


def test_the_meter_is_never_guessed(site, ven):
    boiler, unnamed = data_point("b", resource="boiler"), data_point("u", resource="m1")
    assert ven.offer(boiler, unnamed) is None
    assert ven.offer(data_point(unit="VOLTAGE")) is None
    ven.offer(boiler, unnamed, data_point("m", resource="Meter"))
    assert ven.texts("rID") == ["m"]
    Asset.objects.create(site=site, reference="boiler", kind="boiler", rated_kw=3)
    ven.offer(boiler, unnamed)
    assert ven.texts("rID") == ["u"]


def test_a_replay_does_not_undo_a_correction(site, ven, start):
    ven.offer(data_point())
    ven.report((start, MINUTE, 1))
    first = ven.body
    ven.report((start, MINUTE, 2))
    assert code_of(ven.post("EiReport", first)) == 450
    assert readings_of(site, start) == [(0, 1, 2)]


def test_a_report_with_a_fault_stores_nothing(site, ven, start):
    ven.offer(data_point())
    good = (start, MINUTE, 1)
    for bad in [
        (start + MINUTE, MINUTE, "NaN"),
        (start + MINUTE, MINUTE, 1e9),
        (start + MINUTE, 2 * HOUR, 1),
        (clock.now() + HOUR, MINUTE, 1),
    ]:
        assert code_of(ven.report(good, bad)) == 454
    assert code_of(ven.report(good, request_id="another")) == 452
    assert code_of(ven.report(good, quality="Quality Bad - Sensor Failure")) == 200
    assert code_of(ven.report(good, r_id="7")) == 200
    assert readings_of(site, start) == []

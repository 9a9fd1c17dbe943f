from datetime import UTC, datetime
from threading import Event

import numpy as np
import pytest

from aggregator.jobs import do_job
from dvn.jobs import Kind, make_due, next_run, run_due_jobs
from feids.models import Portfolio, Site
from feids.models.roles import Role
from feids.readings.conditions import weather
from tests.forecasts import run_jobs
from tests.timeseries.forecasting.test_open_meteo import server  # noqa: F401
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval


def sweep(work=lambda job: "Done."):
    return [job.kind for job in run_due_jobs(work)]


@pytest.mark.parametrize(
    ("kind", "after", "expected"),
    [
        ("day_ahead", "2030-03-30T23:02", "2030-03-31T22:02"),
        ("day_ahead", "2030-10-26T22:02", "2030-10-27T23:02"),
        ("day_ahead", "2030-10-26T22:01", "2030-10-26T22:02"),
        ("two_hours", "2030-06-12T12:01", "2030-06-12T12:02"),
        ("two_hours", "2030-06-12T12:02", "2030-06-12T13:02"),
    ],
)
def test_runs_follow_the_local_midnight_and_the_hour(kind, after, expected):
    after, expected = (datetime.fromisoformat(t).replace(tzinfo=UTC) for t in (after, expected))
    assert next_run(Portfolio(timezone="Europe/Amsterdam"), kind, after) == expected


def test_missed_runs_do_not_pile_up(scene):
    assert sweep() == ["day_ahead", "two_hours", "fit"]
    assert sweep() == []
    scene.time.advance(HOUR)
    assert sweep() == ["two_hours"]
    scene.time.advance(9 * DAY)
    assert sweep() == ["day_ahead", "two_hours", "fit", "drift"]
    assert sweep() == []


def test_a_failure_is_shown_and_tried_again_and_keeps_no_other_job_waiting(scene):
    def work(job):
        return str(1 / (job.kind != "day_ahead"))

    assert sweep(work) == ["day_ahead", "two_hours", "fit"]
    [job] = scene.portfolio.jobs.filter(failed=True)
    assert (job.kind, job.due_at) == ("day_ahead", clock.now() + 10 * MINUTE)
    assert b"ZeroDivisionError" in scene.browser(Role.VIEWER).get("/forecasts/").content


def test_a_request_during_a_run_is_not_lost(scene):
    def work(job):
        scene.time.advance(MINUTE / 10)
        make_due(job.portfolio, Kind.DAY_AHEAD)
        return ""

    sweep(work)
    assert sweep() == ["day_ahead"]


def test_two_workers_run_each_job_once(at_once, time):
    Portfolio.objects.create(name="Busy")
    other_is_done, ran = Event(), []

    def work(job):
        if job.kind == "day_ahead":
            assert other_is_done.wait(20)
        ran.append(job.kind)
        return ""

    def worker():
        sweep(work)
        other_is_done.set()

    at_once(worker, worker)
    assert sorted(ran) == ["day_ahead", "fit", "two_hours"]


def test_weather_is_fetched_only_where_a_server_is_named(scene, settings, server):  # noqa: F811
    scene.add_site("a", history_days=0)
    Site.objects.update(latitude=52.3712, longitude=4.8911)
    assert "weather" not in sweep()
    settings.OPEN_METEO_URL = server.url
    assert run_jobs() == ["weather"]
    assert (server.asked[1]["latitude"], server.asked[1]["longitude"]) == ("52.4000", "4.9000")
    sky = weather(scene.portfolio.pk, Interval(clock.now() - 30 * DAY, clock.now() + 3 * DAY))
    assert np.allclose(sky.relative_humidity, 0.7)

    scene.time.advance(3 * HOUR)
    server.answer = (503, "")
    [job] = run_due_jobs(do_job, kind="weather")
    assert (job.failed, job.due_at) == (True, clock.now() + 2 * MINUTE)

import numpy as np
import pytest

from aggregator.models import Event
from aggregator.tasks import expire_readings
from feids.models import Flag, Reading
from feids.models.reading import Source
from feids.models.roles import Role
from feids.readings import tasks
from feids.readings.metered import quarter_hours
from feids.readings.store import Batch, Counts, store_readings
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, QUARTER_HOUR, Interval


@pytest.fixture
def site(scene):
    return scene.add_site("a", history_days=0)


def usual_kw(days=4):
    return np.random.default_rng(1).uniform(5, 15, 96 * days)


def report(site, power_kw, source=Source.GATEWAY):
    """Quarter hours up to now."""
    start = int(clock.now().timestamp()) + 900 * np.arange(-len(power_kw), 0)
    known = ~np.isnan(power_kw)
    ones = np.ones(known.sum(), int)
    store_readings(Batch(site.pk * ones, start[known], 15 * ones, power_kw[known]), source=source)


def flags(check=tasks.check_recent_readings):
    """Each with its first and its end, in quarter hours from now."""
    check()
    return {
        (flag.kind, *((at - clock.now()) // QUARTER_HOUR for at in (flag.start, flag.end) if at))
        for flag in Flag.objects.all()
    }


def test_faults_are_flagged_once_and_the_flags_go_when_they_are_mended(scene, site):
    power_kw = usual_kw()
    power_kw[-100:-97] = np.nan
    power_kw[-80:-76] = -400
    power_kw[-60:-36] = 7.5
    power_kw[-30:-7] = 9  # One short of stuck.
    power_kw[-170:-120] = 0
    report(site, power_kw)
    assert flags() == flags() == {("gap", -100, -97), ("suspect", -80, -76), ("stuck", -60, -36)}

    viewer = scene.browser(Role.VIEWER)
    assert "−400.00" in viewer.get("/data-quality/?kind=suspect").text
    assert viewer.get("/data-quality/?export=csv").getvalue().count(b"\n") == 4
    assert scene.api(Role.GATEWAY, site).get("/api/v1/readings/flags/").json()["count"] == 2

    report(site, usual_kw())
    assert flags() == set()
    page = viewer.get(f"/sites/{site.pk}/readings/")
    assert page.context["net_kwh"] == pytest.approx(usual_kw().sum() / 4)
    assert page.context["correction_count"] == 4 + 24 + 23 + 50
    assert "−400.000" in page.text


@pytest.mark.parametrize("query", ["until=0001-01-01", "until=9999-12-31", "days=0", "days=366"])
def test_the_readings_page_opens_for_any_period(scene, site, query):
    assert scene.browser(Role.VIEWER).get(f"/sites/{site.pk}/readings/?{query}").status_code == 200


def test_any_period_is_checked_when_it_is_shown(scene, site, time):
    power_kw = usual_kw(40)
    power_kw[96 * 5 : 96 * 20] = power_kw[96 * 30 : 96 * 30 + 2] = np.nan
    report(site, power_kw)
    first = clock.now() - 40 * DAY
    time.advance(300 * DAY)
    viewer, api = scene.browser(Role.VIEWER), scene.api(Role.VIEWER, scene.portfolio)

    def gaps(day):
        until = (first + day * DAY).date()
        page = viewer.get(f"/sites/{site.pk}/readings/?days=1&until={until}")
        flags = [row.record for row in page.context["flags"].rows]
        query = {"site": "a", "start": f"{until}T00:00Z"}
        assert api.get("/api/v1/readings/flags/", query).json()["count"] == len(flags)
        return [(flag.kind, flag.start - first, flag.end - flag.start) for flag in flags]

    assert gaps(5) == gaps(12) == gaps(20) == [("gap", 5 * DAY, 15 * DAY)]
    assert gaps(30) == [("gap", 30 * DAY, 30 * MINUTE)]
    assert gaps(-9) == gaps(0) == gaps(25) == gaps(40) == gaps(90) == []


def test_a_sites_rating_decides_what_is_a_spike(site):
    site.contracted_kw = 500
    site.save()
    power_kw = usual_kw()
    power_kw[-80], power_kw[-10:-2] = 400, np.arange(800, 808)
    report(site, power_kw)
    assert flags() == {("spike", -10, -2)}


def test_a_meter_that_stays_stuck_stays_one_flag(site, time):
    report(site, np.full(96, 3.0))
    for days in range(1, 6):
        assert flags() == {("stuck", -96 * days, 0)}
        time.advance(DAY)
        report(site, np.full(96, 3.0))
    assert flags(tasks.check_older_readings) == {("stuck", -96 * 6, 0)}


def test_a_gateway_is_silent_until_it_is_heard_and_a_file_is_no_gateway(scene, site, time):
    report(site, usual_kw())
    report(scene.add_site("by-file", history_days=0), usual_kw(), Source.FILE)
    time.advance(45 * MINUTE)
    assert flags() == set()
    time.advance(15 * MINUTE)
    assert flags() == flags() == {("silent", -4)}
    report(site, np.array([8.0]))
    assert flags() == {("gap", -4, -1)}


@pytest.mark.flat_loads
def test_readings_expire_before_rollups_but_never_while_an_event_needs_them(scene, time, settings):
    settings.READINGS_KEPT_DAYS, settings.ROLLUPS_KEPT_DAYS = 90, 400
    site = scene.add_site("a", max_kw=100)
    hour = Interval(clock.now() - HOUR, clock.now())
    event, count = scene.request(), Reading.objects.count()
    time.advance(200 * DAY)
    expire_readings()
    assert Reading.objects.count() == count > 0

    Event.objects.filter(pk=event.pk).update(status="settled", due_at=None)
    expire_readings()
    assert not Reading.objects.exists()
    assert (quarter_hours([site.pk], hour) == 100).all()

    again = Batch(*map(np.array, ([site.pk], [int(hour.start.timestamp())], [15], [40.0])))
    assert store_readings(again) == Counts(corrected=1)
    assert quarter_hours([site.pk], hour).tolist() == [[40, 100, 100, 100]]

    time.advance(201 * DAY)
    expire_readings()
    assert np.isnan(quarter_hours([site.pk], hour)).all()

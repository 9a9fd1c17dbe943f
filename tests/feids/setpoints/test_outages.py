import os
from datetime import timedelta
from threading import Thread
from uuid import uuid4

import psutil
import pytest
from django.db import connection, transaction
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from feids.models import Setpoint, Uptime
from feids.protocols.mqtt.address import Address
from feids.protocols.mqtt.bridge import BridgeProcess
from feids.protocols.mqtt.models import Bridge, Link
from feids.setpoints.distribution import distribute_setpoints, mark_fetched
from feids.setpoints.outages import NOT_YET, Route, note_reachable, outages, told_at
from tests.nodes import enrolled
from tests.processes import WEB_ALONE, Gridtender, eventually
from tests.scene import Scene
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval
from timeseries.schedule import Schedule

SECOND = timedelta(seconds=1)


@transaction.atomic
def issue(site, lasting=HOUR):
    span = Interval(clock.now(), clock.now() + lasting)
    setpoint = Setpoint(
        id=uuid4(),
        site=site,
        event_id=uuid4(),
        subjects=[site.subject],
        start=span.start,
        end=span.end,
        change=Schedule.of([span], [-10]),
        rebound_not_before=span.end,
        reward=1,
        issued_at=span.start,
    )
    distribute_setpoints([setpoint])
    return setpoint


def modify(setpoint):
    distribute_setpoints([], [Setpoint.objects.get(pk=setpoint.pk)])


def fetch(setpoint):
    mark_fetched([Setpoint.objects.get(pk=setpoint.pk)])


def told(setpoint):
    return told_at([Setpoint.objects.get(pk=setpoint.pk)])[setpoint.pk]


def stay_up(time, length, routes=Route):
    for step in [0 * SECOND] + [10 * SECOND] * (length // (10 * SECOND)):
        time.advance(step)
        for route in routes:
            note_reachable(route)


@pytest.fixture
def site(scene):
    return scene.add_site("a", history_days=1)


def test_with_no_record_the_platform_was_up(site, time):
    setpoint = issue(site)
    time.advance(DAY)
    assert told(setpoint) == setpoint.issued_at
    stay_up(time, MINUTE)
    assert told(setpoint) == setpoint.issued_at
    assert told_at([]) == {}


def test_a_dead_gateway_is_held_to_what_it_could_have_fetched(site, time):
    setpoint = issue(site)
    stay_up(time, MINUTE)
    time.advance(DAY)
    assert told(setpoint) == setpoint.issued_at
    assert Uptime.objects.filter(route=Route.WEB).count() == 1


def test_an_outage_to_the_end_excuses_the_site_while_it_lasts_and_afterwards(site, time):
    stay_up(time, MINUTE)
    time.advance(MINUTE)
    setpoint = issue(site)
    time.advance(2 * HOUR)
    assert told(setpoint) is None
    stay_up(time, 2 * MINUTE)
    assert told(setpoint) is None


def test_after_an_outage_a_site_has_a_minute_unless_it_is_quicker(site, time):
    stay_up(time, MINUTE)
    slow, quick = issue(site), issue(site)
    time.advance(10 * MINUTE)
    back = clock.now()
    stay_up(time, 20 * SECOND)
    fetch(quick)
    stay_up(time, 5 * MINUTE)
    fetch(slow)
    assert (told(quick), told(slow)) == (back + 20 * SECOND, back + MINUTE)


def test_a_fetch_just_before_an_outage_counts_after_a_modification_too(site, time):
    setpoint = issue(site)
    stay_up(time, 10 * SECOND)
    fetch(setpoint)
    stay_up(time, 10 * SECOND)
    time.advance(10 * MINUTE)
    stay_up(time, 5 * MINUTE)
    modify(setpoint)
    stay_up(time, 2 * MINUTE)
    assert told(setpoint) == setpoint.issued_at


def test_a_site_is_not_held_to_a_modification_that_it_could_not_fetch(site, time):
    setpoint = issue(site)
    fetch(setpoint)
    stay_up(time, 5 * MINUTE)
    time.advance(5 * MINUTE)
    modify(setpoint)
    time.advance(5 * MINUTE)
    back = clock.now()
    stay_up(time, 2 * MINUTE)
    modify(setpoint)
    stay_up(time, 2 * MINUTE)
    assert told(setpoint) == back + MINUTE


@pytest.mark.parametrize("working", Route)
def test_each_site_goes_by_its_own_route(scene, time, working):
    sites = [scene.add_site(name, history_days=1) for name in ("rest", "mqtt", "was-mqtt")]
    for site, heard_at in zip(sites[1:], (clock.now(), clock.now() - 30 * DAY), strict=True):
        Link.objects.create(node_id=enrolled(site).id, heard_at=heard_at)
    stay_up(time, MINUTE)
    setpoints = [issue(site, 5 * MINUTE) for site in sites]
    stay_up(time, 6 * MINUTE, [working])
    is_held = [at is not None for at in told_at(setpoints).values()]
    assert is_held == ([True, False, True] if working == Route.WEB else [False, True, False])


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sets(st.integers(1, 29), min_size=8), st.integers(0, 25))
def test_it_agrees_with_a_search_second_by_second(site, time, beats, issued):
    Uptime.objects.all().delete()
    origin, step = clock.now(), 20
    seconds = [step * each for each in sorted({0, *beats, *range(30, 36)})]
    for second in seconds:
        time.set(origin + second * SECOND)
        note_reachable(Route.WEB)
    time.set(origin + step * issued * SECOND)
    setpoint = issue(site, 2 * MINUTE)
    time.set(origin + seconds[-1] * SECOND)

    up = {s for beat in seconds if beat + step in seconds for s in range(beat, beat + step)}
    first = next(s for s in range(step * issued, 700) if up >= {*range(s, s + 60)})
    waited = first - step * issued
    expected = setpoint.issued_at + (waited and waited + 60) * SECOND
    assert told(setpoint) == (expected if expected < setpoint.end else None)


def test_the_bridge_gives_signs_of_life_only_while_it_has_its_broker(
    transactional_db, idle_mosquitto
):
    bridge = BridgeProcess(Address.parse(idle_mosquitto.url))
    (thread := Thread(target=bridge.run, daemon=True)).start()
    try:
        eventually(Bridge.objects.exclude(error="").exists)
        assert not Uptime.objects.exists()
        idle_mosquitto.start()
        eventually(Uptime.objects.filter(route=Route.MQTT).exists)
    finally:
        bridge.stop.set()
        thread.join(60)


def test_a_stopped_clock_leaves_no_record(scene):
    Bridge.objects.create(pk=1, connected_at=clock.real_now())
    assert not Uptime.objects.exists()


@pytest.mark.long
def test_a_server_that_is_killed_leaves_an_outage(transactional_db, tmp_path, monkeypatch):
    monkeypatch.setattr("feids.setpoints.outages.TIME_TO_FETCH", 2 * SECOND)
    site = Scene(time=None).add_site("a", history_days=1)
    server = os.environ["DATABASE_URL"].removesuffix("postgres")
    gridtender = Gridtender(
        tmp_path,
        DATABASE_URL=server + connection.settings_dict["NAME"],
        REDIS_URL=os.environ["REDIS_URL"].removesuffix("0") + "2",
    )
    try:
        gridtender.start("serve", *WEB_ALONE)
        eventually(Uptime.objects.exists)
        ignored = issue(site)
        eventually(Uptime.objects.filter(end__gt=ignored.issued_at + 2 * SECOND).exists)

        supervisor = psutil.Process(gridtender.servers[0].pid)
        for process in [supervisor, *supervisor.children(recursive=True)]:
            process.kill()
        missed, delayed = issue(site, 20 * SECOND), issue(site)
        assert eventually(lambda: outages(Route.WEB))[0].end == NOT_YET
        assert told(delayed) is None

        restarted_at = clock.now()
        gridtender.start("serve", *WEB_ALONE)
        eventually(lambda: Uptime.objects.count() == 2)
    finally:
        gridtender.stop_all()
    assert (told(ignored), told(missed)) == (ignored.issued_at, None)
    assert restarted_at < told(delayed) < clock.now() + 2 * SECOND

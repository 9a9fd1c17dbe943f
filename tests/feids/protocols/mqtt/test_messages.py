"""Messages as an agent that knows only the published format would write and read them."""

import json
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.register.erasure import erase_customer
from feids.access.changes import COMMAND_LINE
from feids.directory.certificates import revoke_certificate
from feids.forecasts.flexibility import flexibility_kw
from feids.models import Asset, Reading, Setpoint, Site
from feids.protocols.mqtt import activations
from feids.protocols.mqtt.access_list import access_list
from feids.protocols.mqtt.activations import Wish, steps_for
from feids.protocols.mqtt.inbound import receive, receive_all
from feids.protocols.mqtt.models import Bridge, Latest, Link, SideReading
from feids.protocols.mqtt.tasks import expire_side_readings
from feids.readings.forecasts import gateway_forecasts
from feids.setpoints.distribution import answer_setpoint, cancel_setpoints, distribute_setpoints
from tests.fixtures import WEDNESDAY_NOON as NOON
from tests.nodes import enrolled
from timeseries.intervals import DAY, HOUR, MINUTE, Interval
from timeseries.schedule import Schedule

LOAD = b"""{"sentAt": "2030-06-12T12:00:58+00:00", "freq": 60, "data": [
  {"timestamp": "2030-06-12T10:00:00.000Z", "load": null},
  {"timestamp": "2030-06-12T11:00:00.000Z", "load": 110.0}]}"""
FORECAST = b"""{"sentAt": "2030-06-12T12:00:00+00:00", "freq": 60, "data": [
  {"timestamp": "2030-06-12T14:00:00.000Z", "down": 12.5, "down_capacity": 30, "up": 0,
   "up_capacity": 0, "baseline": 71.5, "allocated_flexibility": 0},
  {"timestamp": "2030-06-12T15:00:00.000Z", "down": 12, "down_capacity": 4,
   "baseline": 60, "allocated_flexibility": -5}]}"""
SCHEDULE = b"""{"sentAt": "2030-06-12T12:00:00+00:00", "commands": [
  {"start": "2030-06-12T12:00:00+00:00", "end": "2030-06-12T12:30:00+00:00", "setpoint": 1.0}]}"""


class Agent:
    def __init__(self, site):
        self.site, self.gateway = site, enrolled(site)

    @property
    def link(self):
        return Link.objects.get(pk=self.gateway.id)

    def send(self, ending, payload):
        receive_all([(f"afm/{self.gateway.id}/{ending}", payload)])

    def forecast(self, freq, *rows, sent_at="2030-06-12T12:00:00Z"):
        data = [{"timestamp": f"2030-06-12T{time}Z", "baseline": 9, **row} for time, row in rows]
        message = {"sentAt": sent_at, "freq": freq, "data": data}
        self.send("ele/flexibility", json.dumps(message).encode())

    def offered(self, start, end):
        return gateway_forecasts([self.site.pk], Interval(NOON + start * HOUR, NOON + end * HOUR))

    def collect(self):
        """What a round of the bridge publishes."""
        activations.follow_setpoints()
        messages = []
        for link in activations.links_due():
            messages += [json.loads(m.encode()) for m in activations.standing_activations(link)]
            activations.mark_published(link)
        return messages

    def told(self):
        return [(m["startTime"][11:16], m["endTime"][11:16], m["delta"]) for m in self.collect()]


@pytest.fixture
def agent(scene):
    return Agent(scene.add_site("a", history_days=0))


@pytest.fixture
def booked(scene):
    agent = Agent(scene.add_site("a"))
    agent.send("heat_pump/schedule", SCHEDULE)
    scene.request(-20)
    return agent


def test_a_load_becomes_a_reading_once(agent):
    for _ in range(2):
        agent.send("ele/load", LOAD)
    stored = Reading.objects.values_list("site", "start", "minutes", "power_kw")
    assert list(stored) == [(agent.site.pk, NOON - HOUR, 60, 110)]
    assert (agent.link.messages, agent.link.bad_messages) == (2, 0)


def test_loads_that_come_together_end_as_they_would_one_by_one(scene):
    agents = [Agent(scene.add_site(name, history_days=0)) for name in "abcd"]
    for agent in agents:
        agent.send("boiler/schedule", SCHEDULE)
    revoke_certificate(agents[3].gateway.node.certificates.get(), COMMAND_LINE)
    a, b, c, d = (f"afm/{agent.gateway.id}/ele/load" for agent in agents)
    earlier, corrected = LOAD.replace(b"T11", b"T09"), LOAD.replace(b"110.0", b"7")
    sent = [(a, LOAD), (b, LOAD), (c, b"?"), (d, LOAD), (a, earlier), (b, corrected), (c, LOAD)]
    receive_all(sent)
    stored = sorted(Reading.objects.values_list("site__reference", "power_kw"))
    assert stored == [("a", 110), ("a", 110), ("b", 7), ("c", 110)]
    counts = [(agent.link.messages, agent.link.bad_messages) for agent in agents]
    assert counts == [(3, 0), (3, 0), (2, 1), (1, 0)]


def test_a_forecast_becomes_flexibility_that_the_planner_sees(agent):
    agent.send("ele/flexibility", FORECAST)
    said = agent.offered(2, 4)
    # In the second hour, 5 kW are activated already.
    assert said.down_kw.tolist() == [[12.5] * 4 + [17] * 4]
    assert said.down_kwh.tolist() == [[30] * 4 + [9] * 4]
    assert said.load_kw.tolist() == [[71.5] * 4 + [65] * 4]
    assert said.up_kw.tolist() == [[0] * 8]
    hours = Interval(NOON + 2 * HOUR, NOON + 4 * HOUR).split(HOUR)
    assert flexibility_kw([agent.site.pk], hours).down_kw.tolist() == [[12.5, 9]]


def test_a_battery_that_is_activated_in_full_still_holds_what_it_was_asked_for(agent):
    spent = {"down": 0, "down_capacity": 0, "allocated_flexibility": -4}
    agent.forecast(30, ("13:00", spent), ("13:30", spent), ("14:00", {"down": 1}))
    np.testing.assert_equal(agent.offered(1, 2.5).down_kwh[0, ::2], [4, 2, np.nan])


def test_short_periods_make_whole_quarter_hours_and_an_older_forecast_changes_nothing(agent):
    rows = [("13:00", {"down": 4, "baseline": 6}), ("13:10", {"down": 2, "baseline": 12})]
    agent.forecast(10, *rows)
    agent.forecast(15, ("13:00", {"down": 7}), sent_at="2030-06-12T11:00:00Z")
    said = agent.offered(1, 1.5)
    np.testing.assert_allclose([said.load_kw[0], said.down_kw[0]], [[8, np.nan], [2, np.nan]])


def test_heat_is_never_taken_for_electricity(scene, agent):
    agent.send("dh/load", LOAD)
    agent.send("dh/flexibility", FORECAST)
    assert list(SideReading.objects.values_list("vector", "power_kw")) == [("dh", 110)]
    assert Latest.objects.get().message["data"][0]["down_capacity"] == 30
    assert not Reading.objects.exists()
    assert np.isnan(agent.offered(2, 3).down_kw).all()

    Link.objects.update(vector="dh")
    agent.send("dh/load", LOAD)
    agent.send("dh/flexibility", FORECAST)
    assert (Reading.objects.get().power_kw, agent.offered(2, 3).down_kw[0, 0]) == (110, 12.5)
    scene.time.advance(401 * DAY)
    expire_side_readings()
    assert not SideReading.objects.exists()


def test_bad_messages_are_logged_and_counted_and_change_nothing(agent, caplog):
    bad = [
        ("ele/load", b"\xff\x00", "payload"),
        ("ele/load", b"[" * 100_000, "payload"),
        ("ele/load", b" " * 600_000, "longer"),
        ("ele/load", LOAD.replace(b"110.0", b"NaN"), "load"),
        ("ele/load", LOAD.replace(b"T11", b"T13"), "future"),
        ("ele/load", LOAD.replace(b"000Z", b"000"), "timestamp"),
        ("dh/load", LOAD.replace(b"60", b"61"), "freq"),
        ("gas/load", LOAD, "vector"),
        ("ele/flexibility", FORECAST.replace(b"12T15", b"30T15"), "14 days"),
        ("ele/flexibility", FORECAST.replace(b"T15:00", b"T14:30"), "overlap"),
        ("boiler/schedule", LOAD, "commands"),
    ]
    for count, (ending, payload, word) in enumerate(bad, 1):
        agent.send(ending, payload)
        assert (agent.link.bad_messages, word in agent.link.last_bad_reason) == (count, True), word
    assert len(caplog.records) == len(bad)
    assert not any(model.objects.exists() for model in (Reading, SideReading, Latest))


def test_a_fault_of_our_own_stops_nothing(agent, monkeypatch):
    agent.send("boiler/schedule", SCHEDULE)
    monkeypatch.setattr("feids.protocols.mqtt.loads.Batch", lambda *_, **__: 1 / 0)
    agent.send("ele/load", LOAD)
    assert "ZeroDivisionError" in agent.link.last_bad_reason


def test_strangers_and_revoked_nodes_are_not_heard(agent):
    assert agent.gateway.id in access_list()
    for name in ("hoas", "", agent.gateway.id.upper()):
        receive(f"afm/{name}/ele/load", LOAD)
    revoke_certificate(agent.gateway.node.certificates.get(), COMMAND_LINE)
    agent.send("ele/load", LOAD)
    assert (Bridge.objects.get().bad_messages, Reading.objects.count()) == (4, 0)
    assert agent.gateway.id not in access_list()


def test_erasure_leaves_no_message(agent):
    agent.send("dh/load", LOAD)
    agent.send("boiler/schedule", SCHEDULE)
    erase_customer(agent.site.customer, COMMAND_LINE)
    agent.send("dh/load", LOAD)
    assert not any(model.objects.exists() for model in (Link, Latest, SideReading))


def test_a_setpoint_is_sent_modified_and_cancelled(booked):
    assert (first := booked.collect()) == [
        {
            "sentAt": "2030-06-12T12:00:00+00:00",
            "startTime": "2030-06-12T14:00:00+00:00",
            "endTime": "2030-06-12T14:30:00+00:00",
            "accepted": [],
            "delta": -20.0,
        }
    ]
    assert booked.collect() == []

    setpoint = Setpoint.objects.get()
    setpoint.end -= 15 * MINUTE
    setpoint.change = Schedule.of([Interval(setpoint.start, setpoint.end)], [-8])
    distribute_setpoints([], [setpoint])
    assert booked.told() == [("14:00", "14:15", -8), ("14:15", "14:30", 0)]
    assert booked.link.activations[0]["sentAt"] > first[0]["sentAt"]
    cancel_setpoints(Setpoint.objects.all())
    assert booked.told() == [("14:00", "14:30", 0)]


def test_an_activation_is_repeated_until_the_forecast_shows_it(scene, booked):
    def answer(allocated_kw):
        booked.forecast(30, ("14:00", {"allocated_flexibility": allocated_kw}))
        scene.time.advance(2 * MINUTE)

    first = booked.collect()
    answer(0)
    assert (booked.collect(), Setpoint.objects.get().fetched_at) == (first, None)
    Latest.objects.all().delete()
    answer(-19)
    assert (booked.collect(), bool(Setpoint.objects.get().fetched_at)) == ([], True)
    answer(0)
    assert booked.collect() == first
    scene.time.advance(3 * HOUR)
    assert (booked.collect(), booked.link.activations, booked.link.basis) == ([], [], "")


def test_an_invited_site_is_activated_between_opting_in_and_opting_out(booked):
    boiler = Asset.objects.create(site=booked.site, reference="boiler", kind="boiler", rated_kw=30)
    Site.objects.update(control="implicit")
    Setpoint.objects.update(assets={boiler.pk: []})
    setpoint = Setpoint.objects.get()
    assert booked.collect() == []
    answer_setpoint(setpoint.pk, Setpoint.Opt.IN)
    assert [(m["delta"], m["accepted"]) for m in booked.collect()] == [(-20, ["boiler"])]
    answer_setpoint(setpoint.pk, Setpoint.Opt.OUT)
    assert [(m["delta"], m["accepted"]) for m in booked.collect()] == [(0, [])]


SLOTS = Interval(NOON, NOON + 5 * DAY).split(timedelta(hours=12))
WISH = st.tuples(st.integers(0, 9), st.lists(st.sampled_from([0, -3, -3, 3]), max_size=10))


@given(st.lists(st.lists(WISH, max_size=3), max_size=4), st.data())
def test_a_site_that_hears_only_some_rounds_ends_up_with_the_sum_of_its_setpoints(rounds, data):
    held, told = dict.fromkeys(SLOTS, 0), []
    for number, wanted in enumerate(rounds, 1):
        slots = [dict(zip(SLOTS[first:], kw, strict=False)) for first, kw in wanted]
        steps = steps_for([Wish(Schedule.of([*s], s.values())) for s in slots], told, NOON)
        told = [step.span for step in steps]
        assert all(span.duration <= 2 * DAY for span in told)
        if number == len(rounds) or data.draw(st.booleans()):
            held |= {slot: s.delta_kw for s in steps for slot in SLOTS if slot.start in s.span}
            assert held == {slot: sum(s.get(slot, 0) for s in slots) for slot in SLOTS}

"""The running agent against a real Mosquitto."""

import logging

import pytest

from site_agent.assembly import operating
from tests.processes import eventually
from tests.site_agent.sites import BATTERY, BOILER, MONDAY, configured
from timeseries import clock
from timeseries.intervals import HOUR, MINUTE

ACTIVATION = "afm/home/ele/activation"


def heard(watcher, topic):
    return [message for on, message in [*watcher.heard] if on == topic]


def loads_kw(watcher):
    messages = heard(watcher, "afm/home/ele/load")
    return {row["timestamp"][11:16]: row["load"] for each in messages for row in each["data"]}


def activation(delta_kw):
    times = {"sentAt": MONDAY, "startTime": MONDAY, "endTime": MONDAY + HOUR}
    return {name: moment.isoformat() for name, moment in times.items()} | {"delta": delta_kw}


def pass_minutes(agent, time, count):
    for _ in range(count):
        time.advance(MINUTE)
        agent.nudged.set()
        eventually(lambda: agent.site.sensed_at == clock.now())


@pytest.fixture
def time(time):
    time.set(MONDAY)
    return time


def test_an_activation_is_delivered_through_bad_messages_and_a_broker_restart(
    mosquitto, time, tmp_path, monkeypatch
):
    monkeypatch.setattr("site_agent.links.mqtt.SETTLING_SECONDS", 3)
    config = configured(BATTERY | {"wear_per_kwh": 1}, mqtt={"url": mosquitto.url})
    with mosquitto.client("afm/home/+/+") as watcher, operating(config, tmp_path) as agent:
        offer = eventually(lambda: heard(watcher, "afm/home/ele/flexibility"))[0]
        assert (offer["freq"], offer["data"][0]["baseline"], offer["data"][0]["down"]) == (30, 1, 5)
        watcher.publish(ACTIVATION, {"delta": "less"})
        watcher.publish(ACTIVATION, activation(-4))
        watcher.publish(ACTIVATION, activation(-4))
        schedules = "afm/home/battery/schedule"
        eventually(
            lambda: any(m["commands"][0]["setpoint"] == -4 for m in heard(watcher, schedules))
        )
        eventually(lambda: agent.leeway.power_kw == pytest.approx(-3))
        assert (
            heard(watcher, "afm/home/ele/flexibility")[-1]["data"][1]["allocated_flexibility"] == -4
        )
        assert agent.bad_messages == 1

        pass_minutes(agent, time, 1)
        mosquitto.stop()
        pass_minutes(agent, time, 2)
        mosquitto.restart(forget=True)
        eventually(lambda: len(loads_kw(watcher)) == 3)
        assert loads_kw(watcher) == {"00:00": -3, "00:01": -3, "00:02": -3}
        eventually(lambda: not agent.store.buffered(clock.now(), 1))


def test_devices_are_read_and_commanded_by_topic_and_released_at_the_end(
    mosquitto, time, tmp_path, caplog
):
    devices = {
        "driver": "mqtt",
        "mqtt": {"url": mosquitto.url},
        "sensors": {
            "meter": {"address": "tele/meter", "key": "ENERGY.Power", "scale": 0.001},
            "boiler.level": "tank/temperature",
        },
        "commands": {"boiler": {"address": "relay", "words": {"0": '"OFF"', "1": '"ON"'}}},
    }
    config = configured(BOILER, devices=devices, control={"every_seconds": 0.1})
    with mosquitto.client("relay") as watcher:
        watcher.paho.publish("tank/temperature", "30", qos=1, retain=True).wait_for_publish()
        with caplog.at_level(logging.WARNING), operating(config, tmp_path) as agent:
            assert eventually(lambda: heard(watcher, "relay")) == ["ON"]

            def is_sensed():
                watcher.publish("tele/meter", b"[")
                watcher.publish("tele/meter", {"ENERGY": {"Power": 3400}})
                time.advance(MINUTE / 60)
                return agent.site.values

            assert eventually(is_sensed) == {"meter": pytest.approx(3.4)}
            watcher.publish("tank/temperature", 69)
            eventually(lambda: is_sensed() and heard(watcher, "relay")[-1] == "OFF")
        eventually(lambda: heard(watcher, "relay")[-1] == "ON")
    assert "tele/meter holds no number for meter" in caplog.text

"""The driver against a local server that follows Home Assistant's REST API documentation."""

import json
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread
from types import SimpleNamespace

import pytest

from site_agent.assembly import driver_for
from site_agent.drivers.base import DeviceError
from tests.site_agent.sites import BATTERY, BOILER, HEATING, MONDAY, SteppedSite, configured
from timeseries.errors import InputError

CHANGED = "2025-01-13T00:00:00.418320+00:00"
SERVICES = {
    "switch/turn_on": {"entity_id"},
    "switch/turn_off": {"entity_id"},
    "number/set_value": {"entity_id", "value"},
    "select/select_option": {"entity_id", "option"},
    "climate/set_temperature": {"entity_id", "temperature"},
}
SENSORS = {
    "meter": "sensor.grid",
    "outdoor": "sensor.outdoor",
    "generation": "sensor.removed",
    "boiler.level": "sensor.tank",
    "boiler.available": "input_boolean.automatic",
    "battery.level": {"address": "sensor.charge", "scale": 0.2},
    "heating.level": {"address": "climate.hall", "key": "current_temperature"},
}
COMMANDS = {
    "boiler": "switch.boiler",
    "battery": {"address": "number.inverter", "scale": -1000},
    "heating": "climate.hall",
}


@pytest.fixture
def home():
    home = SimpleNamespace(token="secret", calls=[], entities={})
    home.entities = {
        "sensor.grid": ("1250", {"unit_of_measurement": "W"}),
        "sensor.outdoor": ("41", {"unit_of_measurement": "°F"}),
        "sensor.tank": ("69.5", {"unit_of_measurement": "°C"}),
        "sensor.charge": ("50", {"unit_of_measurement": "%"}),
        "input_boolean.automatic": ("on", {}),
        "climate.hall": ("heat", {"current_temperature": 21.5}),
    }

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            entity_id = self.path.removeprefix("/api/states/")
            if entity_id not in home.entities:
                return self.answer(404, {"message": "Entity not found."})
            state, attributes = home.entities[entity_id]
            times = {"last_changed": CHANGED, "last_updated": CHANGED}
            return self.answer(
                200, {"entity_id": entity_id, "state": state, "attributes": attributes} | times
            )

        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            service = self.path.removeprefix("/api/services/")
            home.calls.append((service, *body.values()))
            self.answer(200 if SERVICES.get(service) == body.keys() else 400, [])

        def answer(self, status, body):
            self.send_response(
                status if self.headers["Authorization"] == f"Bearer {home.token}" else 401
            )
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        home.url = f"http://127.0.0.1:{server.server_port}"
        yield home
        server.shutdown()


@pytest.fixture
def connect(home, tmp_path):
    (token := tmp_path / "token").write_text("secret\n")

    def connect(**commands):
        devices = {
            "driver": "home_assistant",
            "home_assistant": {"url": home.url, "token_file": str(token)},
            "sensors": SENSORS,
            "commands": COMMANDS | commands,
        }
        config = configured(BOILER, BATTERY, HEATING, devices=devices)
        return config, driver_for(config, None)

    return connect


def test_states_come_in_the_agents_units_and_with_their_time(home, connect):
    _, driver = connect()
    home.entities["sensor.tank"] = ("unavailable", {})
    samples = driver.read(MONDAY)
    assert {name: sample.value for name, sample in samples.items()} == pytest.approx(
        {
            "meter": 1.25,
            "outdoor": 5,
            "boiler.available": 1,
            "battery.level": 10,
            "heating.level": 21.5,
        }
    )
    assert samples["meter"].at == datetime(2025, 1, 13, 0, 0, 0, 418320, UTC)


def test_each_kind_of_entity_is_set_by_its_own_service(home, connect):
    _, driver = connect()
    for asset, setpoint in [("boiler", 0), ("boiler", None), ("battery", 2.5), ("heating", 2)]:
        driver.command(asset, setpoint)
    connect(heating={"address": "select.mode", "words": {"9": "auto"}})[1].command("heating", None)
    assert home.calls == [
        ("switch/turn_off", "switch.boiler"),
        ("switch/turn_on", "switch.boiler"),
        ("number/set_value", "number.inverter", -2500),
        ("climate/set_temperature", "climate.hall", 2),
        ("select/select_option", "select.mode", "auto"),
    ]
    with pytest.raises(InputError, match=r"devices\.commands\.boiler"):
        connect(boiler="light.kitchen")


def test_the_users_switch_takes_an_asset_out_of_the_plan(home, connect):
    config, driver = connect()
    site = SteppedSite(config, simulator=driver)
    assert ("switch/turn_off", "switch.boiler") in home.calls
    home.entities["input_boolean.automatic"] = ("off", {})
    site.run(1)
    assert [call for call in home.calls if "switch" in call[0]][-1][0] == "switch/turn_on"
    assert site.agent.offer.plan.steered == {"battery", "heating"}


def test_a_revoked_token_is_a_device_error(home, connect):
    _, driver = connect()
    home.token = "another"
    with pytest.raises(DeviceError, match="401"):
        driver.read(MONDAY)

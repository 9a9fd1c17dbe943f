"""Entities of Home Assistant, through its REST API."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any
from urllib.parse import quote

import httpx
from pydantic import AwareDatetime, BaseModel, ValidationError

from site_agent.drivers.base import Actuator, DeviceError, Devices, HomeAssistant, Sample, Sensor
from site_agent.files import read_secret, trusting
from timeseries.errors import InputError

TIMEOUT_SECONDS = 5
TO_KILO = {"W": 1e-3, "Wh": 1e-3, "MW": 1e3, "MWh": 1e3}
SWITCHES = ("switch", "input_boolean")
# By an entity's domain: the service that sets it, and that service's field.
SERVICES = {
    "number": ("set_value", "value"),
    "input_number": ("set_value", "value"),
    "select": ("select_option", "option"),
    "input_select": ("select_option", "option"),
    "climate": ("set_temperature", "temperature"),
}


class Entity(BaseModel):
    state: str
    attributes: dict[str, Any] = {}
    last_changed: AwareDatetime
    last_updated: AwareDatetime | None = None
    last_reported: AwareDatetime | None = None

    def sample(self, sensor: Sensor) -> Sample | None:
        if self.state in ("unavailable", "unknown"):
            return None
        value = sensor.value_of(self.attributes.get(sensor.key) if sensor.key else self.state)
        if value is None:
            return None
        unit = "" if sensor.key else str(self.attributes.get("unit_of_measurement"))
        value = (value - 32) / 1.8 if unit == "°F" else value * TO_KILO.get(unit, 1)
        return Sample(value, self.last_reported or self.last_updated or self.last_changed)


class HomeAssistantDevices:
    def __init__(self, devices: Devices, server: HomeAssistant, released: Mapping[str, float]):
        for asset, actuator in devices.commands.items():
            if _domain(actuator) not in (*SWITCHES, *SERVICES):
                domains = ", ".join((*SWITCHES, *SERVICES))
                raise InputError(f"devices.commands.{asset}: Name an entity of {domains}.")
        self._devices, self._released = devices, released
        token = read_secret(server.token_file, "devices.home_assistant.token_file")
        self._api = httpx.Client(
            base_url=f"{server.url}/api/",
            headers={"Authorization": f"Bearer {token}"},
            verify=trusting(server.ca_file, "devices.home_assistant.ca_file"),
            timeout=TIMEOUT_SECONDS,
            trust_env=False,
        )

    def read(self, now: datetime) -> dict[str, Sample]:
        sensors = self._devices.sensors
        entities = {
            address: self._entity(address) for address in {s.address for s in sensors.values()}
        }
        return {
            name: sample
            for name, sensor in sensors.items()
            if (entity := entities[sensor.address]) and (sample := entity.sample(sensor))
        }

    def command(self, asset: str, setpoint: float | None) -> None:
        actuator = self._devices.commands[asset]
        setpoint = self._released[asset] if setpoint is None else setpoint
        body: dict[str, object] = {"entity_id": actuator.address}
        if (domain := _domain(actuator)) in SWITCHES:
            service = "turn_on" if setpoint else "turn_off"
        else:
            service, field = SERVICES[domain]
            is_choice = field == "option"
            body[field] = actuator.text_of(setpoint) if is_choice else actuator.scale * setpoint
        self._call("POST", f"services/{domain}/{service}", body)

    def close(self) -> None:
        self._api.close()

    def _entity(self, entity_id: str) -> Entity | None:
        answer = self._call("GET", f"states/{quote(entity_id, safe='')}")
        try:
            return Entity.model_validate_json(answer.content)
        except ValidationError:
            return None

    def _call(self, method: str, path: str, body: object = None) -> httpx.Response:
        try:
            answer = self._api.request(method, path, json=body)
        except httpx.HTTPError as error:
            raise DeviceError(f"Cannot reach Home Assistant: {error}") from None
        is_missing_entity = method == "GET" and answer.status_code == httpx.codes.NOT_FOUND
        if not (answer.is_success or is_missing_entity):
            raise DeviceError(f"Home Assistant answered {answer.status_code} to {path}.")
        return answer


def _domain(actuator: Actuator) -> str:
    return actuator.address.partition(".")[0]

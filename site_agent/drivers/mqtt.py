"""Devices that publish their values to MQTT topics, and take commands on others."""

import json
import logging
import secrets
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from paho.mqtt.client import MQTTMessage

from site_agent.afm import QOS
from site_agent.broker import Broker, Connection
from site_agent.drivers.base import AVAILABLE, DeviceError, Devices, Sample
from timeseries import clock

MAX_PAYLOAD_BYTES = 64 * 1024
CLOSING_SECONDS = 3

logger = logging.getLogger(__name__)


class MqttDevices:
    def __init__(self, devices: Devices, broker: Broker, released: Mapping[str, float]) -> None:
        self._devices, self._released = devices, released
        self._samples: dict[str, Sample] = {}
        self._last_sent: Any = None
        topics = sorted({sensor.address for sensor in devices.sensors.values()})
        name = f"gridtender-{secrets.token_hex(6)}"
        self._connection = Connection(broker, "devices.mqtt", name, topics, self._receive)
        self._connection.open()

    def read(self, now: datetime) -> dict[str, Sample]:
        return self._samples.copy()

    def command(self, asset: str, setpoint: float | None) -> None:
        if not self._connection.client.is_connected():
            raise DeviceError("The devices' broker is not connected.")
        actuator = self._devices.commands[asset]
        text = actuator.text_of(self._released[asset] if setpoint is None else setpoint)
        self._last_sent = self._connection.client.publish(actuator.address, text, QOS)

    def close(self) -> None:
        if self._last_sent and not self._last_sent.rc:
            self._last_sent.wait_for_publish(CLOSING_SECONDS)
        self._connection.close()

    def _receive(self, message: MQTTMessage) -> None:
        for name, sensor in self._devices.sensors.items():
            # A retained measurement may be of any age.
            is_undated = message.retain and not name.endswith(f".{AVAILABLE}")
            if sensor.address != message.topic or is_undated:
                continue
            if (value := sensor.value_of(_field(bytes(message.payload), sensor.key))) is None:
                logger.warning("The message on %s holds no number for %s.", message.topic, name)
            else:
                self._samples[name] = Sample(value, clock.now())


def _field(payload: bytes, key: str | None) -> Any:
    """A key like ENERGY.Power reaches into nested objects."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        return None
    try:
        found: Any = json.loads(payload) if key else payload.decode()
        for part in key.split(".") if key else ():
            found = found[part]
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    return found

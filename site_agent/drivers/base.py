"""The driver interface, and the names by which the agent knows a site's sensors."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any, Literal, NamedTuple, Protocol, Self

from pydantic import BeforeValidator, Field, model_validator

from site_agent.afm import MAX_KW, Vector
from site_agent.broker import Broker
from site_agent.sections import File, Number, Section, Server

METERS = {Vector.ELECTRICITY: "meter", Vector.DISTRICT_HEAT: "heat_meter"}
GENERATION, OUTDOOR, SUN = "generation", "outdoor", "sun"
# An asset's sensors are named like "boiler.level".
LEVEL, AVAILABLE = "level", "available"
POWERS = {Vector.ELECTRICITY: "power", Vector.DISTRICT_HEAT: "heat"}
WORDS = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}


class DeviceError(Exception):
    """A device, or the way to it, has failed for now."""


class Sample(NamedTuple):
    value: float
    at: datetime


class Driver(Protocol):
    def read(self, now: datetime) -> dict[str, Sample]:
        """The latest of each sensor that has a value. Power is in kW, and the sun in W/m²."""

    def command(self, asset: str, setpoint: float | None) -> None:
        """None hands the asset back to its own control."""

    def close(self) -> None: ...


Address = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^#+\x00-\x1f]*$")]


class Sensor(Section):
    """`key` picks a field of a JSON payload, or an attribute of an entity."""

    address: Address
    key: str | None = None
    scale: Number = 1.0

    def value_of(self, raw: Any) -> float | None:
        try:
            value = WORDS.get(str(raw).strip().lower())
            value = self.scale * (float(raw) if value is None else value)
        except (TypeError, ValueError, OverflowError):
            return None
        return value if abs(value) <= MAX_KW else None


class Actuator(Section):
    """`words` stand in for setpoints, as in {"0" = "OFF", "1" = "ON"}."""

    address: Address
    scale: Number = 1.0
    words: dict[str, str] = {}

    def text_of(self, setpoint: float) -> str:
        return self.words.get(f"{setpoint:g}", f"{round(self.scale * setpoint, 3) + 0:.12g}")


def _from_address(value: Any) -> Any:
    return {"address": value} if isinstance(value, str) else value


class HomeAssistant(Server):
    token_file: File


class Devices(Section):
    driver: Literal["simulator", "mqtt", "home_assistant"]
    sensors: dict[str, Annotated[Sensor, BeforeValidator(_from_address)]] = {}
    commands: dict[str, Annotated[Actuator, BeforeValidator(_from_address)]] = {}
    mqtt: Broker | None = None
    home_assistant: HomeAssistant | None = None
    load_noise: float = Field(default=0.0, ge=0, le=1)

    @model_validator(mode="after")
    def _has_its_section(self) -> Self:
        if self.driver != "simulator" and not getattr(self, self.driver):
            raise ValueError(f"this driver needs a section [devices.{self.driver}]")
        return self

    def check_against(self, assets: Sequence[str], has_district_heat: bool) -> None:
        if self.driver == "simulator":
            return
        meters = list(METERS.values())[: 1 + has_district_heat]
        needed = [*meters, *(f"{asset}.{LEVEL}" for asset in assets)]
        optional = [f"{a}.{part}" for a in assets for part in (AVAILABLE, *POWERS.values())]
        known = {*needed, *optional, GENERATION, OUTDOOR, SUN}
        for table, given, wanted, allowed in (
            ("sensors", self.sensors, needed, known),
            ("commands", self.commands, assets, set(assets)),
        ):
            if unknown := [name for name in given if name not in allowed]:
                raise ValueError(f'devices.{table}."{unknown[0]}": There is no such key')
            if missing := [name for name in wanted if name not in given]:
                raise ValueError(f'devices.{table}."{missing[0]}": This key is needed')

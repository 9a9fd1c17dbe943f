"""A site's TOML file. docs/reference/formats/site-file.md describes each key."""

import tomllib
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, AwareDatetime, Field, ValidationError, model_validator

from site_agent.afm import Vector
from site_agent.broker import Broker
from site_agent.community.section import Community
from site_agent.drivers.base import Devices
from site_agent.planning.tariff import Objective, Tariff
from site_agent.sections import File, Id, Positive, Profile, Section, Server, flat
from site_agent.twins.battery import Battery
from site_agent.twins.boiler import Boiler
from site_agent.twins.heating import Heating
from site_agent.twins.inflexible import Load, Pv
from site_agent.twins.vehicle import Vehicle
from timeseries.errors import InputError

MAX_FILE_BYTES = 256 * 1024
MAX_ASSETS = 100
KINDS = ("heating", "boiler", "battery", "ev")

Asset = Annotated[Heating | Boiler | Battery | Vehicle, Field(discriminator="kind")]


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("give a time zone such as Europe/Helsinki") from None
    return name


class Site(Section):
    id: Id
    timezone: Annotated[str, AfterValidator(_known_zone)] = "UTC"
    max_import_kw: Positive | None = None
    state_folder: File | None = None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


class Planning(Section):
    step_minutes: Literal[15, 30, 60] = 15
    horizon_hours: int = Field(default=24, ge=1, le=48)
    seconds: float = Field(default=2.0, ge=0, le=300)
    iterations: int | None = Field(default=None, ge=0, le=20_000)
    method: Literal["auto", "search"] = "auto"

    @property
    def step(self) -> timedelta:
        return timedelta(minutes=self.step_minutes)


class Control(Section):
    every_seconds: float = Field(default=10.0, ge=0.1, le=300)
    reading_minutes: Literal[1, 5, 15] = 1
    stale_after_minutes: float = Field(default=30.0, gt=0, le=24 * 60)
    contact_timeout_minutes: float = Field(default=15.0, gt=0, le=7 * 24 * 60)


class SimulatedClock(Section):
    start: AwareDatetime
    speed: float = Field(default=1.0, gt=0, le=10_000)


class Weather(Section):
    """What is expected where no forecast says better."""

    outdoor_c: Profile = flat(10.0)
    sun_w_m2: Profile = flat(0.0)


class Forecasts(Section):
    file: File


class Platform(Server):
    token_file: File | None = None
    poll_seconds: float = Field(default=10.0, ge=0.1, le=3600)


class Config(Section):
    site: Site
    planning: Planning = Planning()
    control: Control = Control()
    clock: SimulatedClock | None = None
    objective: Objective = Objective()
    tariff: Tariff = Tariff()
    weather: Weather = Weather()
    forecasts: Forecasts | None = None
    load: Load = Load()
    pv: list[Pv] = Field(default=[], max_length=MAX_ASSETS)
    assets: list[Asset] = Field(default=[], max_length=MAX_ASSETS)
    devices: Devices
    platform: Platform | None = None
    mqtt: Broker | None = None
    community: Community | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        ids = [asset.id for asset in self.assets]
        if len(set(ids)) < len(ids):
            raise ValueError("assets: each needs an id of its own")
        if self.clock and self.devices.driver != "simulator":
            raise ValueError("clock: only the simulator runs in simulated time")
        if self.community and not self.platform:
            raise ValueError("community: it needs a [platform], which signs the cap")
        self.devices.check_against(ids, Vector.DISTRICT_HEAT in self.vectors)
        return self

    @property
    def vectors(self) -> tuple[Vector, ...]:
        has_heat = any(self.load.district_kw) or any(a.uses_district_heat for a in self.assets)
        return tuple(Vector) if has_heat else (Vector.ELECTRICITY,)


def read_config(path: Path) -> Config:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
        if len(content) > MAX_FILE_BYTES:
            raise InputError(f"The file is longer than {MAX_FILE_BYTES} bytes.")
        return parse_config(tomllib.loads(content.decode("utf-8-sig")), path.resolve().parent)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: Save the file as UTF-8.") from None
    except RecursionError:
        raise InputError(f"{path}: The file is nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def parse_config(document: Mapping[str, Any], folder: Path) -> Config:
    """Paths in the document are taken from `folder`."""
    try:
        return Config.model_validate(document, context={"folder": folder})
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the better hint.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        parts = (part for part in fault["loc"] if part not in KINDS)
        key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")
        message = {
            "missing": "This key is needed",
            "extra_forbidden": "There is no such key",
            "union_tag_not_found": f"Give a kind, one of {', '.join(KINDS)}",
            "union_tag_invalid": f"The kind must be one of {', '.join(KINDS)}",
        }.get(fault["type"], fault["msg"].removeprefix("Value error, ").rstrip("."))
        line = f"{key}: {message}." if key else f"{message}."
        raise InputError(" ".join(line.split()), field=key) from None

"""The MQTT topics and messages A to D of iFLEX's Automated Flexibility Manager (AFM).

Power is kW, averaged over its period. Unknown fields are ignored, since the format is meant to be
extended; everything known is checked.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    model_validator,
)

from timeseries.errors import InputError

MAX_PAYLOAD_BYTES = 512 * 1024
MAX_ROWS = 2000
MAX_ACCEPTED = 100
MAX_KW = 1e6
MAX_ID_LENGTH = 100
LONGEST_ACTIVATION = timedelta(days=2)
YEARS = range(2000, 2200)
QOS = 1


class BadMessage(InputError):
    """A topic or payload that is not as published."""


class Vector(StrEnum):
    ELECTRICITY = "ele"
    DISTRICT_HEAT = "dh"


def _read_time(value: object) -> object:
    return datetime.fromisoformat(value) if isinstance(value, str) else value


def _in_utc(moment: datetime) -> datetime:
    if moment.year not in YEARS:
        raise ValueError(f"the year must be from {YEARS[0]} to {YEARS[-1]}")
    return moment.astimezone(UTC)


def _as_pandas_writes(moment: datetime) -> str:
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


_Time = Annotated[AwareDatetime, BeforeValidator(_read_time), AfterValidator(_in_utc)]
# The published examples write the times of rows one way, and all others another.
Moment = Annotated[_Time, PlainSerializer(datetime.isoformat)]
RowMoment = Annotated[_Time, PlainSerializer(_as_pandas_writes)]
Power = Annotated[float, Field(ge=-MAX_KW, le=MAX_KW)]
Headroom = Annotated[float, Field(ge=0, le=MAX_KW)]
Capacity = Annotated[float, Field(ge=0, le=1000 * MAX_KW)]
Minutes = Annotated[int, Field(ge=1, le=24 * 60)]


class _Wire(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, validate_by_name=True)


class Message(_Wire):
    sent_at: Moment = Field(validation_alias="sentAt", serialization_alias="sentAt")

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise BadMessage(f"The payload is longer than {MAX_PAYLOAD_BYTES} bytes.")
        try:
            return cls.model_validate_json(payload, by_name=False, by_alias=True)
        except ValidationError as error:
            fault = error.errors()[0]
            field = ".".join(map(str, fault["loc"])) or "payload"
            raise BadMessage(f"{field}: {fault['msg'][:200]}", field=field) from None

    def encode(self) -> bytes:
        return self.model_dump_json(by_alias=True, exclude_none=True).encode()


class FlexibilityRow(_Wire):
    """`baseline` already holds what is activated; `allocated_flexibility` says how much that is.

    A capacity is the energy, in kWh, that can be moved from this period on.
    """

    timestamp: RowMoment
    down: Headroom | None = None
    down_capacity: Capacity | None = None
    up: Headroom | None = None
    up_capacity: Capacity | None = None
    baseline: Power
    allocated_flexibility: Power = 0.0


class Flexibility(Message):
    """Message A: the baseline and flexibility forecast, in periods of `freq` minutes."""

    freq: Minutes
    data: list[FlexibilityRow] = Field(max_length=MAX_ROWS, fail_fast=True)


class Activation(Message):
    """Message B: change the load by `delta` against the baseline; negative is less.

    `accepted` names the appliances that may be run outside their user's preferences. Where two
    overlap, the one sent later wins; so a repeat changes nothing, and a `delta` of zero withdraws.
    """

    start_time: Moment = Field(validation_alias="startTime", serialization_alias="startTime")
    end_time: Moment = Field(validation_alias="endTime", serialization_alias="endTime")
    accepted: list[Annotated[str, Field(max_length=MAX_ID_LENGTH)]] = Field(
        default=[], max_length=MAX_ACCEPTED, fail_fast=True
    )
    delta: Power

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if not timedelta(0) < self.end_time - self.start_time <= LONGEST_ACTIVATION:
            raise ValueError("endTime must be after startTime, by two days at most")
        return self


class LoadRow(_Wire):
    """pandas writes a missing measurement as null."""

    timestamp: RowMoment
    load: Power | None
    # Not in the published messages.
    quality: Literal["measured", "estimated", "suspect", "missing"] | None = None


class Load(Message):
    """Message C: the measured load, in periods of `freq` minutes."""

    freq: Minutes
    data: list[LoadRow] = Field(max_length=MAX_ROWS, fail_fast=True)


class Command(_Wire):
    start: Moment
    end: Moment
    setpoint: Power

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start")
        return self


class AssetSchedule(Message):
    """Message D: what one asset will be told."""

    commands: list[Command] = Field(max_length=MAX_ROWS, fail_fast=True)


MESSAGES: dict[str, type[Message]] = {
    "flexibility": Flexibility,
    "activation": Activation,
    "load": Load,
    "schedule": AssetSchedule,
}


def is_topic_level(text: str) -> bool:
    return 0 < len(text) <= MAX_ID_LENGTH and text.isprintable() and not set(text) & set("/+#")


@dataclass(frozen=True)
class Topic:
    """`afm/<ifa_id>/<subject>/<kind>`: the subject is an asset for a schedule, else a vector."""

    ifa_id: str
    subject: str
    kind: str

    def __post_init__(self) -> None:
        if not (is_topic_level(self.ifa_id) and is_topic_level(self.subject)):
            raise BadMessage(f"An id has 1 to {MAX_ID_LENGTH} characters, and no /, + or #.")
        if self.kind not in MESSAGES:
            raise BadMessage(f"A topic ends in one of {', '.join(MESSAGES)}.")
        if self.kind != "schedule" and self.subject not in tuple(Vector):
            raise BadMessage(f"The energy vector is one of {', '.join(Vector)}.")

    @classmethod
    def parse(cls, text: str) -> Self:
        root, *levels = text.split("/", 4)
        if root != "afm" or len(levels) != 3:
            raise BadMessage("A topic is afm/<ifa_id>/<energy_vector or asset_id>/<kind>.")
        return cls(*levels)

    def __str__(self) -> str:
        return f"afm/{self.ifa_id}/{self.subject}/{self.kind}"


def decode(topic: str, payload: bytes) -> tuple[Topic, Message]:
    """The message that belongs on the topic, or `BadMessage`."""
    parsed = Topic.parse(topic)
    return parsed, MESSAGES[parsed.kind].decode(payload)

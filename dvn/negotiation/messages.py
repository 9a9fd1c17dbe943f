"""The ten messages, and their JSON. Power is whole positive watts; times are Unix seconds."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, Any

from annotated_types import Predicate
from pydantic import (
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    TypeAdapter,
    ValidateAs,
    ValidationError,
)
from pydantic.alias_generators import to_camel

from timeseries.errors import InputError

MAX_NAME_LENGTH = 100
MAX_TTL = 64
MAX_POWER_W = 10**9
MAX_COST = 10**4
MAX_ACCEPTED = 1000
END_OF_TIME = 7_258_118_400  # the year 2200

Name = Annotated[
    str, Field(strict=True, min_length=1, max_length=MAX_NAME_LENGTH), Predicate(str.isprintable)
]
Time = Annotated[StrictInt, Field(ge=0, le=END_OF_TIME)]


class Type(IntEnum):
    NULL = 0
    ECHO_REQUEST = 1
    ECHO_REPLY = 2
    ONLINE = 3
    OFFLINE = 4
    DEMAND = 5
    OFFER = 6
    ACCEPTED = 7
    ACKNOWLEDGED = 8
    WITHDRAWN = 9


@dataclass(frozen=True)
class Window:
    """When help is wanted, and which way: less consumption or, with `increase`, more."""

    start: int
    end: int
    increase: bool = False

    def meets(self, other: "Window") -> bool:
        return self.increase == other.increase and self.start < other.end and other.start < self.end


@dataclass(frozen=True)
class Message:
    __pydantic_config__ = ConfigDict(alias_generator=to_camel)

    id: Annotated[Name, Field(alias="ID")]
    type: Annotated[Type, ValidateAs(StrictInt, Type)]
    sender: Name
    sent: Time
    ttl: Annotated[StrictInt, Field(alias="TTL", ge=0, le=MAX_TTL)]
    hops: Annotated[StrictInt, Field(ge=0, le=2 * MAX_TTL)] = 0
    reply_to: Name | None = None
    received: Time | None = None
    valid_from: Time | None = None
    valid_until: Time | None = None
    answer_until: Time = 0
    power: Annotated[StrictInt, Field(ge=1, le=MAX_POWER_W)] = 0
    # In hundredths of the currency per kWh.
    cost: Annotated[float, Field(strict=True, ge=-MAX_COST, le=MAX_COST)] = 0.0
    accepted_offers: Annotated[tuple[Name, ...], Field(max_length=MAX_ACCEPTED)] | None = None
    increase: StrictBool = False

    @property
    def is_response(self) -> bool:
        return self.reply_to is not None

    @property
    def window(self) -> Window:
        return Window(self.valid_from or 0, self.valid_until or END_OF_TIME, self.increase)

    def to_json(self) -> dict[str, Any]:
        needed = _needed(self.type, self.is_response)
        fields = _WIRE.dump_python(self, mode="json", by_alias=True)
        kept = {key: value for key, value in fields.items() if value or key in needed}
        return {"isResponse": self.is_response, **kept}

    @classmethod
    def from_json(cls, document: Any) -> "Message":
        """Fields that it does not know are ignored."""
        if not isinstance(document, dict):
            raise InputError("A message is a JSON object.", field="message")
        if not isinstance(is_response := document.get("isResponse"), bool):
            raise InputError("isResponse must be true or false.", field="isResponse")
        ignored = () if is_response else ("replyTo", "received")
        given = {key: it for key, it in document.items() if it is not None and key not in ignored}
        try:
            message = _WIRE.validate_python(given)
        except ValidationError as error:
            fault = error.errors()[0]
            key = str(fault["loc"][0]) if fault["loc"] else "message"
            raise InputError(f"{key}: {fault['msg']}.", field=key) from error
        kind = message.type
        if is_response != (kind in _ANSWERS) and kind is not Type.OFFER:
            must = "must not" if is_response else "must"
            raise InputError(f"A message of type {kind} {must} be a response.", field="isResponse")
        if lacking := _needed(kind, is_response) - given.keys():
            raise InputError(f"A message of type {kind} needs {min(lacking)}.", field=min(lacking))
        if message.window.end < message.window.start:
            raise InputError("validUntil must not be before validFrom.", field="validUntil")
        if "answerUntil" in given and message.answer_until >= message.window.start:
            raise InputError("answerUntil must be before validFrom.", field="answerUntil")
        return message


_WIRE = TypeAdapter(Message)
_ANSWERS = {Type.ECHO_REPLY, Type.ACCEPTED, Type.ACKNOWLEDGED, Type.WITHDRAWN}
_NEEDED_BY_TYPE = {
    Type.ONLINE: {"validFrom"},
    Type.OFFLINE: {"validFrom"},
    Type.DEMAND: {"validFrom", "answerUntil", "power"},
    Type.OFFER: {"validFrom", "answerUntil", "power", "cost"},
    Type.ACCEPTED: {"acceptedOffers"},
}


def _needed(kind: Type, is_response: bool) -> set[str]:
    needed = {"ID", "type", "sender", "sent", "TTL", "hops", *_NEEDED_BY_TYPE.get(kind, ())}
    return needed | {"replyTo", "received"} if is_response else needed

"""The ten messages, and their JSON. Power is whole positive watts; times are Unix seconds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from timeseries.errors import InputError

MAX_NAME_LENGTH = 100
MAX_TTL = 64
MAX_POWER_W = 10**9
MAX_COST = 10**4
MAX_ACCEPTED = 1000
END_OF_TIME = 7_258_118_400  # the year 2200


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
    id: str
    type: Type
    sender: str
    sent: int
    ttl: int
    hops: int = 0
    reply_to: str | None = None
    received: int | None = None
    valid_from: int | None = None
    valid_until: int | None = None
    answer_until: int = 0
    power: int = 0
    cost: float = 0.0  # in hundredths of the currency per kWh
    accepted_offers: tuple[str, ...] | None = None
    increase: bool = False

    @property
    def is_response(self) -> bool:
        return self.reply_to is not None

    @property
    def window(self) -> Window:
        return Window(self.valid_from or 0, self.valid_until or END_OF_TIME, self.increase)

    def to_json(self) -> dict[str, Any]:
        document: dict[str, Any] = {"isResponse": self.is_response}
        needed = _needed(self.type, self.is_response)
        for key, (name, _, _) in _FIELDS.items():
            if (value := getattr(self, name)) or key in needed:
                document[key] = list(value) if isinstance(value, tuple) else value
        return document | {"type": int(self.type)}

    @classmethod
    def from_json(cls, document: Any) -> "Message":
        """Fields that it does not know are ignored."""
        if not isinstance(document, dict):
            raise InputError("A message is a JSON object.", field="message")
        kind, is_response = Type(_read(document, "type")), document.get("isResponse")
        if not isinstance(is_response, bool):
            raise InputError("isResponse must be true or false.", field="isResponse")
        if is_response != (kind in _ANSWERS) and kind is not Type.OFFER:
            must = "must not" if is_response else "must"
            raise InputError(f"A message of type {kind} {must} be a response.", field="isResponse")
        ignored = () if is_response else ("replyTo", "received")
        given = {key for key in _FIELDS if document.get(key) is not None and key not in ignored}
        keys = given | _needed(kind, is_response)
        values = {_FIELDS[key][0]: _read(document, key) for key in _FIELDS if key in keys}
        if "accepted_offers" in values:
            values["accepted_offers"] = tuple(values["accepted_offers"])
        values["type"] = kind
        message = cls(**values)
        if message.window.end < message.window.start:
            raise InputError("validUntil must not be before validFrom.", field="validUntil")
        if "answerUntil" in keys and message.answer_until >= message.window.start:
            raise InputError("answerUntil must be before validFrom.", field="answerUntil")
        return message


def _whole(low: int, high: int) -> tuple[Callable[[Any], bool], str]:
    return (
        lambda value: type(value) is int and low <= value <= high,
        f"a whole number from {low} to {high}",
    )


def _is_name(value: Any) -> bool:
    return isinstance(value, str) and 0 < len(value) <= MAX_NAME_LENGTH and value.isprintable()


def _is_cost(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= MAX_COST and math.isfinite(value)


def _are_names(value: Any) -> bool:
    return isinstance(value, list) and len(value) <= MAX_ACCEPTED and all(map(_is_name, value))


_NAME = (_is_name, f"a text of 1 to {MAX_NAME_LENGTH} characters")
_TIME = _whole(0, END_OF_TIME)
# By its key in JSON: the attribute, its test, and what the test wants.
_FIELDS: dict[str, tuple[str, Callable[[Any], bool], str]] = {
    "ID": ("id", *_NAME),
    "type": ("type", *_whole(0, max(Type))),
    "sender": ("sender", *_NAME),
    "sent": ("sent", *_TIME),
    "TTL": ("ttl", *_whole(0, MAX_TTL)),
    "hops": ("hops", *_whole(0, 2 * MAX_TTL)),
    "replyTo": ("reply_to", *_NAME),
    "received": ("received", *_TIME),
    "validFrom": ("valid_from", *_TIME),
    "validUntil": ("valid_until", *_TIME),
    "answerUntil": ("answer_until", *_TIME),
    "power": ("power", *_whole(1, MAX_POWER_W)),
    "cost": ("cost", _is_cost, f"a number within ±{MAX_COST}"),
    "acceptedOffers": ("accepted_offers", _are_names, f"a list of up to {MAX_ACCEPTED} node ids"),
    "increase": ("increase", lambda value: isinstance(value, bool), "true or false"),
}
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


def _read(document: dict[str, Any], key: str) -> Any:
    _, is_valid, wanted = _FIELDS[key]
    if not is_valid(document.get(key)):
        raise InputError(f"{key} must be {wanted}.", field=key)
    return document[key]

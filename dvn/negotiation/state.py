"""All that an agent remembers. It is stored as JSON between any two steps."""

from dataclasses import dataclass, field, fields, is_dataclass
from datetime import UTC, datetime
from typing import Any, get_args, get_origin

from dvn.negotiation.messages import Message, Window
from timeseries.intervals import Interval


@dataclass
class Seen:
    """An entry of the duplicate cache, which is also the way back for answers."""

    link: str | None  # None for the agent's own messages
    sender: str
    until: int


@dataclass
class Request:
    """The agent's own demand, which gathers offers until its `answerUntil`."""

    demand: Message
    offers: list[Message] = field(default_factory=list)


@dataclass
class Promise:
    """The agent's own offer. It holds `left_w` back from everyone else until `held_until`."""

    offer: Message
    left_w: int
    held_until: int
    acceptances: list[Message] = field(default_factory=list)


@dataclass
class Bid:
    """An acceptance that the agent has sent. It binds nobody until it is acknowledged."""

    offer: Message
    power_w: int
    awaited_until: int
    is_acknowledged: bool = False


@dataclass
class Deal:
    request: str
    party: str
    is_sale: bool
    power_w: int
    cost: float
    window: Window
    withdrawn_at: int | None = None

    @property
    def held_until(self) -> int:
        """A withdrawal ends a deal early."""
        end = min(self.window.end, self.withdrawn_at or self.window.end)
        return max(end, self.window.start)


@dataclass
class State:
    seen: dict[str, Seen] = field(default_factory=dict)
    requests: dict[str, Request] = field(default_factory=dict)
    promises: dict[str, Promise] = field(default_factory=dict)  # by the offer's id
    bids: dict[str, Bid] = field(default_factory=dict)  # by the acceptance's id
    deals: list[Deal] = field(default_factory=list)
    withdrawn: dict[str, list[str]] = field(default_factory=dict)  # by request: who withdrew
    offline: dict[str, Window] = field(default_factory=dict)  # by node
    closed: dict[str, Window] = field(default_factory=dict)  # by link
    announced_w: dict[str, int] = field(default_factory=dict)  # the spare that each last offered
    asked_at: int = 0  # when it last sent a demand

    def to_json(self) -> dict[str, Any]:
        return _encode(self)

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "State":
        return _decode(cls, document)


def request_of(offer: Message) -> str:
    """An offer answers a demand, or is a request itself."""
    return offer.reply_to or offer.id


def span_of(start: int, end: int) -> Interval:
    return Interval(datetime.fromtimestamp(start, UTC), datetime.fromtimestamp(end, UTC))


def _encode(value: Any) -> Any:
    if isinstance(value, Message):
        return value.to_json()
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    return [_encode(item) for item in value] if isinstance(value, list) else value


def _decode(kind: Any, value: Any) -> Any:
    if kind is Message:
        return Message.from_json(value)
    if isinstance(kind, type) and is_dataclass(kind):
        stored = [each for each in fields(kind) if each.name in value]
        return kind(**{each.name: _decode(each.type, value[each.name]) for each in stored})
    if get_origin(kind) is dict:
        return {key: _decode(get_args(kind)[1], item) for key, item in value.items()}
    if get_origin(kind) is list:
        return [_decode(get_args(kind)[0], item) for item in value]
    return value

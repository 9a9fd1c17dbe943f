"""Whose turn it is to be called, so that no receiver's trouble becomes another's."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta

from feids.outbox.queue import Outcome, backoff

# Calls at once. Each channel has its own, so that nothing holds up an alert.
FOR_A_CHANNEL = 32
FOR_A_RECEIVER = 8
# The same, for the receivers whose latest call found them down.
FOR_THOSE_DOWN = FOR_A_CHANNEL // 2
FOR_ONE_DOWN = 2
# Short, since a receiver that is back must not wait long for what is urgent.
LONGEST_REST = timedelta(minutes=1)
FORGOTTEN_AFTER = timedelta(hours=2)


@dataclass(frozen=True)
class Lane:
    channel: str
    name: str
    receiver: str = ""

    @property
    def server(self) -> tuple[str, str]:
        return self.channel, self.receiver or self.name


@dataclass(frozen=True)
class Rest:
    failures: int
    until: datetime


class Shares:
    """A lane makes one call at a time, which keeps its messages in order."""

    def __init__(self) -> None:
        self._calling: dict[str, list[object]] = {}
        self._calls = Counter[object]()
        self._rests: dict[str, Rest] = {}
        self._found_down_at: dict[tuple[str, str], datetime] = {}

    def take(self, lanes: list[Lane], now: datetime) -> list[Lane]:
        """Those that may call now. Give each back when its call has ended."""
        taken = []
        for lane in sorted(lanes, key=lambda lane: lane.name in self._rests):
            rest = self._rests.get(lane.name)
            if lane.name in self._calling or (rest and now < rest.until):
                continue
            limits: dict[object, int] = {lane.channel: FOR_A_CHANNEL, lane.server: FOR_A_RECEIVER}
            if lane.server in self._found_down_at:
                limits |= {lane.server: FOR_ONE_DOWN, (lane.channel, None): FOR_THOSE_DOWN}
            if all(self._calls[share] < most for share, most in limits.items()):
                self._calling[lane.name] = list(limits)
                self._calls.update(list(limits))
                taken.append(lane)
        return taken

    def give_back(self, lane: Lane, outcome: Outcome, now: datetime) -> None:
        self._calls -= Counter(self._calling.pop(lane.name))
        if outcome is Outcome.ANSWERED:
            self._rests.pop(lane.name, None)
            self._found_down_at.pop(lane.server, None)
        elif outcome is Outcome.DOWN:
            self._forget(now - FORGOTTEN_AFTER)
            failures = 1 + (self._rests[lane.name].failures if lane.name in self._rests else 0)
            self._rests[lane.name] = Rest(failures, now + backoff(failures, LONGEST_REST))
            self._found_down_at[lane.server] = now

    @property
    def is_idle(self) -> bool:
        return not self._calling

    def _forget(self, before: datetime) -> None:
        self._rests = {name: rest for name, rest in self._rests.items() if rest.until > before}
        self._found_down_at = {key: at for key, at in self._found_down_at.items() if at > before}

"""The one clock that all code asks for the time.

The demo runs it faster than the wall clock. It hands the same `Clock` to every process through
an environment variable, so they agree without talking to each other.

Real time is meant where the other side keeps its own clock, as with certificates, tokens and
signed messages, and where the machine is paced or watched. Those places ask for it by name.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime

ENVIRONMENT_VARIABLE = "GRIDTENDER_CLOCK"


@dataclass(frozen=True)
class Clock:
    """Shows `shown_origin` at `wall_origin` (both Unix seconds), and runs on at `speed`."""

    wall_origin: float = 0.0
    shown_origin: float = 0.0
    speed: float = 1.0

    @classmethod
    def starting_at(cls, moment: datetime, speed: float) -> "Clock":
        return cls(time.time(), moment.timestamp(), speed)

    @classmethod
    def decode(cls, text: str) -> "Clock":
        return cls(*map(float, text.split(","))) if text else cls()

    def encode(self) -> str:
        return f"{self.wall_origin},{self.shown_origin},{self.speed}"

    def now(self) -> datetime:
        elapsed = (time.time() - self.wall_origin) * self.speed
        return datetime.fromtimestamp(self.shown_origin + elapsed, UTC)


_current = Clock.decode(os.environ.get(ENVIRONMENT_VARIABLE, ""))


def now() -> datetime:
    return _current.now()


def real_now() -> datetime:
    return datetime.now(UTC)


def real_seconds() -> float:
    return time.time()


def speed() -> float:
    return _current.speed


@contextmanager
def using(clock: Clock) -> Iterator[Clock]:
    global _current
    outer, _current = _current, clock
    try:
        yield clock
    finally:
        _current = outer


@contextmanager
def shared(clock: Clock) -> Iterator[None]:
    """For this process, and for those that it starts."""
    os.environ[ENVIRONMENT_VARIABLE] = clock.encode()
    with using(clock):
        yield

"""The form in which every file format hands over its values, before any is interpreted."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from datetime import tzinfo
from typing import Generic, TypeVar

import numpy as np

from timeseries.errors import InputError
from timeseries.quality import Quality
from timeseries.readers.channels import Channel
from timeseries.tables import limits

Key = TypeVar("Key", bound=Hashable)

NO_OFFSET = np.iinfo(np.int32).min
NO_SLOT = -1
RECORD = np.dtype(
    [
        ("wall", "i8"),  # seconds since 1970 on the file's clock
        ("value", "f8"),
        ("offset", "i4"),  # of that clock from UTC, or NO_OFFSET
        ("length", "i4"),  # seconds, or 0 if the file does not say
        ("meter", "i4"),
        ("line", "i4"),
        ("section", "i4"),  # counts the headers that came before
        ("channel", "i2"),
        ("slot", "i2"),  # the interval's number in the day that starts at `wall`, or NO_SLOT
        ("quality", "i1"),  # by the file's own word
    ]
)
_MAX_CHANNELS = 1000


def new_records(count: int) -> np.ndarray:
    records = np.zeros(count, RECORD)
    records["slot"] = NO_SLOT
    return records


def flag(records: np.ndarray, quality: np.ndarray | Quality) -> None:
    """What stands beside the flag "missing" is no value, even if it is a number."""
    records["quality"] = quality
    records["value"][records["quality"] == Quality.MISSING] = np.nan


class Register(Generic[Key]):
    """Numbers things in the order that they first appear."""

    def __init__(self, what: str, limit: int) -> None:
        self._what, self._limit = what, limit
        self._codes: dict[Key, int] = {}
        self.keys: list[Key] = []

    def code(self, key: Key) -> int:
        if key not in self._codes:
            if len(self.keys) == self._limit:
                raise InputError(f"The file has over {self._limit:,} {self._what}. Split it.")
            self._codes[key] = len(self.keys)
            self.keys.append(key)
        return self._codes[key]


@dataclass(frozen=True)
class Clock:
    """What a file says of its own times."""

    zone: tzinfo | None = None
    # "start" or "end" by a column's title; "interval" if the rows give both and start is used.
    label: str | None = None


class RecordSource:
    """A meter file in one format. Its meters and channels are known once it has been read."""

    format: str
    clock = Clock(label="interval")
    # Whether the format sends a corrected value by repeating its interval.
    has_revisions = True

    def __init__(self) -> None:
        self.meters: Register[str] = Register("meters", limits.MAX_METERS)
        self.channels: Register[Channel] = Register("channels", _MAX_CHANNELS)

    def records(self) -> Iterator[np.ndarray]:
        raise NotImplementedError


def run_starts(*keys: np.ndarray) -> np.ndarray:
    """True where any of the keys differs from the element before."""
    starts = np.zeros(len(keys[0]), dtype=bool)
    starts[:1] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return starts


def order_by(group: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Indices that sort by group, then time, and keep the file's order among equals."""
    if not len(seconds):
        return np.arange(0)
    elapsed = seconds - seconds.min()
    return np.argsort(group.astype(np.int64) * (int(elapsed.max()) + 1) + elapsed, kind="stable")

"""What goes into reading a file, and what a user is shown of it before it is stored."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import IO, Any, Protocol

from feids.models import Portfolio
from feids.readings.imports.matching import Match
from feids.readings.store import Counts
from timeseries.intervals import Interval
from timeseries.readers import ReadOptions

LISTED_METERS = 50


@dataclass(frozen=True)
class Delivery:
    """A file, and all that its sender said about it."""

    portfolio: Portfolio
    file: IO[bytes]
    name: str
    author: str = ""
    # Those of ReadOptions, `skip_unmatched` and `asset`, and for weather `units`.
    options: Mapping[str, Any] = field(default_factory=dict)
    # A site's id by meter id, or None to leave the meter out.
    choices: Mapping[str, int | None] = field(default_factory=dict)
    # The site of a file with one meter.
    site_id: int | None = None
    on_progress: Callable[[float], object] = lambda fraction: None

    def read_options(self, **overrides: Any) -> ReadOptions:
        names = {each.name for each in fields(ReadOptions)} & self.options.keys()
        return ReadOptions(**{name: self.options[name] for name in names} | overrides)


@dataclass(frozen=True)
class Plot:
    """Equal steps from `start` (Unix seconds), with None where a value is missing."""

    unit: str
    start: int
    step_seconds: int
    series: dict[str, list[float | None]]


@dataclass(frozen=True)
class Preview:
    span: Interval
    interval_minutes: float
    values: int
    warnings: Sequence[str]
    plots: Sequence[Plot]
    detected: Mapping[str, str] = field(default_factory=dict)
    import_kwh: float | None = None
    export_kwh: float | None = None
    meter_count: int = 0
    # The first few, starting with those that have no site.
    matches: Sequence[Match] = ()
    # Why it cannot be stored as things stand.
    objection: str = ""


class ReadFile(Protocol):
    """A file that has been read to its end without fault."""

    preview: Preview
    chunk_count: int

    def store(self, first_chunk: int = 0) -> Iterator[Counts]:
        """Stores one more chunk each time that it is asked for the next counts."""


def plotted(values: Any) -> list[float | None]:
    return [None if value is None or math.isnan(value) else round(value, 6) for value in values]

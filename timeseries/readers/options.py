"""What a user can state about a file, and what the readers found out for themselves."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from timeseries.errors import InputError, quote
from timeseries.tables.reading import encoding_warnings
from timeseries.tables.sheets import Sheet
from timeseries.tables.stamps import DATE_ORDERS
from timeseries.tables.zones import find_zone

_CHOICES = {
    "label": ("start", "end"),
    "direction": ("import", "export", "net"),
    "date_order": DATE_ORDERS,
    "decimal": (".", ","),
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each is needed only where the file does not say. An InputError's `field` names which."""

    timezone: str | None = None
    unit: str | None = None
    label: str | None = None
    interval_minutes: float | None = None
    cumulative: bool | None = None
    direction: str | None = None
    columns: Sequence[str] = ()
    meter_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.timezone:
            find_zone(self.timezone)
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                either = " or ".join(map(repr, choices))
                raise InputError(f"The {name} must be {either}, not {quote(value)}.", field=name)
        if self.interval_minutes is not None and not 1 / 60 <= self.interval_minutes <= 1440:
            message = "The interval must lie between one second and 1,440 minutes."
            raise InputError(message, field="interval_minutes")


@dataclass
class Findings:
    """How a file was understood, and what its owner should check."""

    detected: dict[str, str] = field(default_factory=dict)
    _first_lines: dict[str, int] = field(default_factory=dict)
    _counts: Counter[str] = field(default_factory=Counter)

    @classmethod
    def about(cls, sheet: Sheet, options: ReadOptions) -> Self:
        known = {"sheet": sheet.name, "separator": sheet.separator, "encoding": sheet.encoding}
        findings = cls({name: value for name, value in known.items() if value})
        for warning in [] if options.encoding else encoding_warnings(sheet):
            findings.warn(warning)
        return findings

    def warn(self, message: str) -> None:
        if message:
            self._counts[message] += 0

    def tally(self, message: str, lines: np.ndarray | Sequence[int]) -> None:
        """Add to a warning that concerns these lines. Line 0 stands for a file without lines."""
        if len(lines):
            self._counts[message] += len(lines)
            first = int(np.min(lines))
            self._first_lines[message] = min(first, self._first_lines.get(message, first))

    @property
    def warnings(self) -> list[str]:
        return [self._spell(message, count) for message, count in self._counts.items()]

    def _spell(self, message: str, count: int) -> str:
        if not count:
            return message
        line = self._first_lines[message]
        return f"{message} ({count:,} in all{f', first on line {line}' if line else ''})"

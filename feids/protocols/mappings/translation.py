"""From a vendor's payload to rows as `POST readings/` takes them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import isodate

from feids.protocols.mappings.paths import Path, Walker
from feids.protocols.mappings.rules import NumberRule, Rules, TimeRule
from feids.protocols.mappings.trees import Item, read_tree
from feids.protocols.rest.columns import MAX_ROWS
from feids.protocols.rest.fields import YEARS
from feids.readings.raw import QUANTITIES
from timeseries.errors import InputError, quote
from timeseries.intervals import MINUTE, iso
from timeseries.quality import QUALITY_BY_NAME

MAX_VALUE_CHARACTERS = 100
KILOS = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")


@dataclass(frozen=True)
class Translation:
    """`skipped` rows lack net power, or have a local time that the clocks pass twice or never."""

    rows: list[dict[str, Any]]
    skipped: int


def translate(rules: Rules, payload: bytes | str) -> Translation:
    root = read_tree(payload, rules.format)
    walker = Walker(root)
    nodes = walker.find(rules.rows, root)
    if not 0 < len(nodes) <= MAX_ROWS:
        message = (
            f"{rules.rows.written} finds {len(nodes):,} rows, and must find 1 to {MAX_ROWS:,}."
        )
        raise InputError(message)
    readers = [_RowReader(rules, walker, node, number) for number, node in enumerate(nodes, 1)]
    rows = [row for reader in readers if (row := reader.read())]
    # Otherwise a vendor that renames a field would be heard without an error, and to no effect.
    if not any(reader.has_power_paths for reader in readers):
        raise InputError("No row has anything at the paths for power.")
    return Translation(rows, skipped=len(nodes) - len(rows))


@dataclass
class _RowReader:
    rules: Rules
    walker: Walker
    node: Item
    number: int

    def read(self) -> dict[str, Any] | None:
        rules, minutes = self.rules, self._minutes()
        row: dict[str, Any] = {}
        if rules.quality and (quality := self._value(rules.quality.path, self._quality)):
            if quality == "missing":
                return None
            row["quality"] = quality
        for name in QUANTITIES:
            rule = getattr(rules, name)
            if rule and (kilos := self._kilos(rule)) is not None:
                is_energy_as_power = name.endswith("_kw") and rule.unit.endswith("h")
                row[name] = round(kilos * 60 / minutes if is_energy_as_power else kilos, 6) + 0
        start = self._required(rules.time.path, lambda text: _start(text, rules.time, minutes))
        if start is None or not (
            "power_kw" in row or {"consumption_kw", "generation_kw"} <= {*row}
        ):
            return None
        site = {"site": self._required(rules.site.path, str)} if rules.site else {}
        return {**site, "start": iso(start), "minutes": minutes, **row}

    @property
    def has_power_paths(self) -> bool:
        rules = self.rules
        ways = [[rules.power_kw], [rules.consumption_kw, rules.generation_kw]]
        return any(all(rule and self._finds(rule) for rule in way) for way in ways)

    def _finds(self, rule: NumberRule) -> bool:
        return all(self.walker.find(path, self.node) for path in (rule.path, rule.minus) if path)

    def _minutes(self) -> int:
        if (length := self.rules.length) is None:
            return self.rules.minutes or 0
        return self._required(length.path, lambda text: _whole_minutes(text, length.unit))

    def _kilos(self, rule: NumberRule) -> float | None:
        terms = [self._value(path, self._number) for path in (rule.path, rule.minus) if path]
        if None in terms:
            return None
        return (terms[0] - sum(terms[1:])) * rule.factor * KILOS[rule.unit.removesuffix("h")]

    def _quality(self, text: str) -> str:
        listed = [name for name in QUALITY_BY_NAME if text in getattr(self.rules.quality, name)]
        if not listed and text.lower() not in QUALITY_BY_NAME:
            raise ValueError("a flag that the mapping lists under quality")
        return listed[-1] if listed else text.lower()

    def _number(self, text: str) -> float | None:
        if text in self.rules.missing:
            return None
        if self.rules.decimal == ",":
            text = text.translate(str.maketrans(",.", ".,"))
        return _number(text, f"a number with {self.rules.decimal!r} as its decimal mark")

    def _required(self, path: Path, convert: Callable[[str], Any]) -> Any:
        if not any(node.text for node in self.walker.find(path, self.node)):
            raise self._fault(path, "finds no value.")
        return self._value(path, convert)

    def _value(self, path: Path, convert: Callable[[str], Any]) -> Any:
        nodes = self.walker.find(path, self.node)
        if len(nodes) > 1:
            raise self._fault(path, f"finds {len(nodes):,} values. Narrow it down to one.")
        if not nodes or not (text := nodes[0].text):
            if nodes and any(name[:1] != "@" for name in nodes[0].children):
                raise self._fault(path, "finds a group of values. Name one of them.")
            return None
        try:
            if len(text) > MAX_VALUE_CHARACTERS or not text.isprintable():
                raise ValueError("a short line of text")
            return convert(text)
        except ValueError as error:
            raise self._fault(path, f"finds {quote(text)}, which is not {error}.") from None

    def _fault(self, path: Path, message: str) -> InputError:
        return InputError(f"In row {self.number}, {path.written} {message}")


def _number(text: str, wanted: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise ValueError(wanted)
    return float(text)


def _whole_minutes(text: str, unit: str) -> int:
    wanted = "a length of 1, 5, 10, 15, 30 or 60 minutes"
    try:
        if unit == "iso":
            minutes = isodate.parse_duration(text) / MINUTE
        else:
            minutes = _number(text, wanted) / (60 if unit == "seconds" else 1)
    except (ValueError, TypeError, ArithmeticError):
        raise ValueError(wanted) from None
    if minutes not in (1, 5, 10, 15, 30, 60):
        raise ValueError(wanted)
    return int(minutes)


def _start(text: str, rule: TimeRule, minutes: int) -> datetime | None:
    moment = _written_time(text, rule.format)
    if moment.tzinfo is None:
        if rule.zone is None:
            raise ValueError("a time with a zone. Give the mapping a time.zone")
        moment = moment.replace(tzinfo=rule.zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            return None
    return moment.astimezone(UTC) - (rule.marks == "end") * minutes * MINUTE


def _written_time(text: str, form: str) -> datetime:
    try:
        if form == "iso":
            moment = datetime.fromisoformat(text)
        elif form in ("unix", "unix_ms"):
            moment = datetime.fromtimestamp(float(text) / (1 if form == "unix" else 1000), UTC)
        else:
            moment = datetime.strptime(text, form)  # noqa: DTZ007 (`_start` gives it a zone)
    except (ValueError, OverflowError, OSError, re.error):
        raise ValueError(f"a time in the format {form}") from None
    if moment.year not in YEARS:
        raise ValueError(f"a time from {YEARS[0]} to {YEARS[-1]}")
    return moment

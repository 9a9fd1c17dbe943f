"""Which columns of a meter table hold readings, and whose and what those are."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from timeseries.errors import InputError, quote
from timeseries.readers import vocabulary
from timeseries.readers.channels import Channel, Direction, describe, unit_in
from timeseries.readers.day_rows import ValueColumn
from timeseries.readers.options import Findings, ReadOptions
from timeseries.readers.outline import Outline
from timeseries.readers.quality_flags import is_estimate
from timeseries.tables.numbers import is_number


@dataclass(frozen=True)
class MeterLayout:
    values: list[ValueColumn]
    meter_column: int | None
    # Columns whose text says what the row's values measure.
    channel_columns: list[int]


def find_layout(
    outline: Outline,
    time_columns: set[int],
    day_columns: list[ValueColumn],
    options: ReadOptions,
    findings: Findings,
) -> MeterLayout:
    chosen = [outline.find(name, "columns") for name in options.columns]
    taken = {*time_columns, *chosen, *(column.index for column in day_columns)}
    free = [column for column in range(outline.width) if column not in taken]
    identifiers = _identifier_columns(outline, free, time_columns)
    meter_column = identifiers[0] if identifiers else None
    if options.meter_column:
        meter_column = outline.find(options.meter_column, "meter_column")
    free = [column for column in free if column not in {*identifiers, meter_column}]
    channel_columns = [column for column in free if _names_channels(outline, column)]
    if day_columns:
        return MeterLayout(day_columns, meter_column, channel_columns)
    numeric = [c for c in free if c not in channel_columns and _may_hold_readings(outline, c)]
    channels = _chosen_channels(outline, chosen) if chosen else _best_channels(outline, numeric)
    if ignored := [c for c in numeric if c not in channels and not chosen and outline.values(c)]:
        findings.warn(f"These columns were not read: {_list(outline, ignored)}.")
    # A chosen column is read whatever its title suggests.
    titles = {c: outline.title(c) if describe(outline.title(c)) else "" for c in channels}
    # A column of estimates fills the gaps in that of the same flow's measurements.
    flows = Counter((c.direction, c.tariff, is_estimate(titles[n])) for n, c in channels.items())
    if max(flows.values()) == 1:
        values = [ValueColumn(column, title) for column, title in titles.items()]
        return MeterLayout(values, meter_column, channel_columns)
    if meter_column is not None:
        raise InputError(
            f"The readings may be in {_list(outline, list(channels))}. State the column.",
            field="columns",
        )
    findings.warn(f"Each of these was read as a meter: {_list(outline, list(channels))}.")
    values = [ValueColumn(c, title, _meter_name(outline.name(c))) for c, title in titles.items()]
    return MeterLayout(values, None, channel_columns)


def identifier_rank(title: str) -> int | None:
    """How surely a title names a meter's identifier, from 0 (surest); None if it does not."""
    others = (
        vocabulary.UNIT,
        vocabulary.VALUE,
        vocabulary.CHANNEL,
        vocabulary.REGISTER,
        vocabulary.STATUS,
    )
    if any(terms.find(title) for terms in others) or re.search(r"[ _]\d+$", title):
        return None
    return next((n for n, terms in enumerate(vocabulary.METER_IDS) if terms.find(title)), None)


def _identifier_columns(outline: Outline, columns: list[int], time_columns: set[int]) -> list[int]:
    """Those that could tell meters apart, the likeliest first."""
    ranks = {}
    for column in columns:
        rank, values = identifier_rank(outline.title(column)), outline.values(column)
        if rank is None and not outline.titles and outline.mostly(column, _looks_like_identifier):
            rank = 0
        has_fractions = any(re.fullmatch(r"-?\d*[.,]\d+", value) for value in values)
        if (
            rank is not None
            and values
            and not has_fractions
            and not _varies_with_time(outline, column, time_columns)
        ):
            ranks[column] = rank
    return sorted(ranks, key=ranks.__getitem__)


def _looks_like_identifier(text: str) -> bool:
    return bool(re.fullmatch(r"(?=.*\d)[A-Za-z][\w-]{3,}|\d{10,}", text))


def _varies_with_time(outline: Outline, column: int, time_columns: set[int]) -> bool:
    """As readings and row numbers do, and identifiers do not."""
    values = outline.values(column)
    times = {tuple(map(row.cell, time_columns)) for row in outline.sample}
    changes = sum(a != b for a, b in pairwise(values))
    is_new_time = len(times) > max(2, 0.9 * len(outline.sample))
    return is_new_time and 2 * changes > len(values) and all(map(is_number, values))


def _names_channels(outline: Outline, column: int) -> bool:
    def is_telling(text: str) -> bool:
        channel = describe(text)
        return not is_number(text) and bool(channel is None or channel.direction or channel.unit)

    title, values = outline.title(column), set(outline.values(column))
    if vocabulary.STATUS.find(title) or not values or outline.mostly(column, is_number):
        return False
    if vocabulary.CHANNEL.find(title):
        return True
    return all(map(is_telling, values)) and any(map(describe, values))


def _may_hold_readings(outline: Outline, column: int) -> bool:
    title = outline.title(column)
    if vocabulary.STATUS.find(title) and not unit_in(title):
        return False
    if outline.values(column):
        # A column without a title among titled ones numbers the rows.
        is_index = column == 0 and not title and bool(outline.titles)
        return not is_index and outline.mostly(column, lambda text: re.search(r"^\W*\d", text))
    return bool(title)


def _chosen_channels(outline: Outline, columns: list[int]) -> dict[int, Channel]:
    return {c: describe(outline.title(c)) or Channel(Direction.NET, None) for c in columns}


def _best_channels(outline: Outline, columns: list[int]) -> dict[int, Channel]:
    """For each direction, the columns whose titles most surely mean the meter's readings."""
    channels = {c: channel for c in columns if (channel := describe(outline.title(c)))}

    def merit(column: int) -> tuple[int, bool, bool, bool]:
        channel, title = channels[column], outline.title(column)
        is_energy = channel.unit is not None and channel.unit.is_energy
        is_named = bool(channel.unit or vocabulary.VALUE.find(title))
        return channel.rank, is_named, is_energy, not channel.named_as_register

    # Beside a column that is named as readings, those that are not named so are something else.
    if any(merit(column)[1] for column in channels):
        channels = {c: ch for c, ch in channels.items() if ch.direction or merit(c)[1]}
    best: dict[int, Channel] = {}
    for side in ({Direction.IMPORT, Direction.NET}, {Direction.EXPORT}):
        rivals = [column for column, channel in channels.items() if channel.direction in side]
        top = max(map(merit, rivals), default=None)
        winners = [column for column in rivals if merit(column) == top]
        parts = [column for column in winners if not vocabulary.TOTAL.find(outline.title(column))]
        best |= {column: channels[column] for column in (parts if len(parts) > 1 else winners)}
    if not best:
        raise InputError("No column holds power or energy. State the column.", field="columns")
    return dict(sorted(best.items()))


def _meter_name(title: str) -> str:
    name = title
    for terms in (vocabulary.UNIT, *vocabulary.DIRECTIONS):
        name = terms.remove(name) if terms.find(name) else name
    return name or title


def _list(outline: Outline, columns: list[int]) -> str:
    names = ", ".join(quote(outline.name(column)) for column in columns[:8])
    return f"{names} and {len(columns) - 8} more" if len(columns) > 8 else names

"""Charts as the numbers that a template needs to draw them, with no script.

Places are in percent, so that a chart fits any width while its text keeps its size.
"""

import calendar
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aggregator.figures import figure
from aggregator.planning.firm import HALF_HOURS

SHADES = 5
MOST_LABELS = 5
# Of a group's width, what its bars take.
FILLED = 0.76


@dataclass(frozen=True)
class Bar:
    x: float
    y: float
    width: float
    height: float
    tone: str
    title: str


@dataclass(frozen=True)
class BarChart:
    title: str
    legend: list[tuple[str, str]]  # name and tone
    bars: list[Bar]
    levels: list[tuple[float, str]]  # from the top
    labels: list[tuple[float, str]]  # from the left


def bar_chart(
    title: str, unit: str, groups: Sequence[str], *series: tuple[str, str, Sequence[float]]
) -> BarChart:
    """Each series is a name, a tone of the theme, and a value for each group."""
    values = [value for *_, each in series for value in each]
    low, high = min([0, *values]), max([0, *values])
    step = _round_step((high - low or 1) / 4)
    steps = range(math.floor(low / step), max(math.ceil(high / step), not low) + 1)

    def y(value: float) -> float:
        return round(100 * (steps[-1] - value / step) / (len(steps) - 1), 2)

    room = 100 / len(groups)
    width = FILLED * room / len(series)
    bars = [
        Bar(
            x=round(room * (place + (1 - FILLED) / 2) + number * width, 2),
            y=y(max(value, 0)),
            width=round(0.92 * width, 2),
            height=round(abs(y(value) - y(0)), 2),
            tone=tone,
            title=f"{group}, {name}: {figure(value, unit, 2)}",
        )
        for number, (name, tone, each) in enumerate(series)
        for place, (group, value) in enumerate(zip(groups, each, strict=True))
    ]
    decimals, every = max(0, -math.floor(math.log10(step))), math.ceil(len(groups) / MOST_LABELS)
    return BarChart(
        f"{title} ({unit})",
        [(name, tone) for name, tone, _ in series],
        bars,
        [(y(count * step), figure(count * step, "", decimals)) for count in steps],
        [(round(room * (n + 0.5), 2), groups[n]) for n in range(every // 2, len(groups), every)],
    )


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)


@dataclass(frozen=True)
class HalfHour:
    label: str
    is_marked: bool
    cells: list[tuple[str, int]]  # each month's power, and its shade


@dataclass(frozen=True)
class ShadedOffer:
    """A table of half hours × months, which is also a chart."""

    months: list[str]
    rows: list[HalfHour]


def shaded_offer(
    months: Sequence[int], power_kw: np.ndarray, marked: Sequence[int] = ()
) -> ShadedOffer | None:
    """`power_kw` is `months` × half hours. Months of which nothing is known are left out."""
    known = np.flatnonzero(~np.isnan(power_kw).all(axis=1)).tolist()
    if not known:
        return None
    most_kw = float(np.nanmax(power_kw))
    decimals = 0 if most_kw >= 1000 else 1 if most_kw >= 10 else 2
    # Rounded down, since it is a promise.
    shown_kw = np.floor((power_kw[known].T * 10**decimals).round(6)) / 10**decimals
    shades = np.ceil(SHADES * np.nan_to_num(shown_kw) / (most_kw or 1)).astype(int)
    rows = [
        HalfHour(
            half_hour_label(half),
            half in marked,
            [(figure(kw, "", decimals), shade) for kw, shade in zip(*cells, strict=True)],
        )
        for half, *cells in zip(range(HALF_HOURS), shown_kw.tolist(), shades.tolist(), strict=True)
    ]
    return ShadedOffer([calendar.month_abbr[months[row]] for row in known], rows)


def half_hour_label(half: int) -> str:
    return f"{half // 2:02}:{30 * (half % 2):02}"

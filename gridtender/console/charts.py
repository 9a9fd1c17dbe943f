"""Charts as plain JSON, which static/js/chart.js draws with Plotly in the page's colours."""

import math
from collections.abc import Iterable, Sequence
from datetime import timedelta, tzinfo
from typing import Any

from timeseries.intervals import Interval

Chart = dict[str, Any]


def steps(name: Any, values: Iterable[float], *, tone: str, style: str = "solid") -> dict[str, Any]:
    """One series. `tone` names a colour of the theme; `style` is solid, dash, dot, area or bars."""
    known = [None if math.isnan(value) else round(float(value), 3) for value in values]
    return {"name": str(name), "tone": tone, "style": style, "values": known}


def band(name: Any, lows: Iterable[float], highs: Iterable[float], *, tone: str) -> dict[str, Any]:
    """The shaded range between two series."""
    return steps(name, highs, tone=tone, style="band") | {
        "lows": steps(name, lows, tone=tone)["values"]
    }


def time_chart(
    intervals: Sequence[Interval], zone: tzinfo, unit: str, *series: dict[str, Any]
) -> Chart:
    # One offset for the whole axis, so that it stays in order across a clock change.
    local = intervals[0].start.astimezone(zone)
    offset = local.utcoffset() or timedelta(0)
    edges = [*(interval.start for interval in intervals), intervals[-1].end]
    return {
        "times": [(edge + offset).replace(tzinfo=None).isoformat() for edge in edges],
        "zone": local.tzname(),
        "unit": unit,
        "series": series,
    }

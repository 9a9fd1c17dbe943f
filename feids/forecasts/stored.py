"""Reading forecasts back. For each quarter hour, the issue that knew the most readings counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from django.db.models import QuerySet

from feids.forecasts.quarters import Quarters
from feids.models import SiteForecast
from feids.models.forecast import QUANTITIES, Forecast, Horizon
from timeseries.intervals import Interval


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Series × quarter hours, NaN where there is none. The quantiles are of net load.

    `issued_at` and `fallbacks` are those of each series' freshest issue.
    """

    quarters: Quarters
    p10_kw: np.ndarray
    p50_kw: np.ndarray
    p90_kw: np.ndarray
    generation_kw: np.ndarray
    issued_at: Sequence[datetime | None]
    fallbacks: Sequence[Sequence[str]]


def forecast_load_kw(
    site_ids: Sequence[int], intervals: Sequence[Interval], known_at: datetime | None = None
) -> np.ndarray:
    """The median net load without events, as sites × intervals; NaN where there is no forecast.

    With `known_at`, forecasts issued after that moment are left out.
    """
    if not intervals:
        return np.empty((len(site_ids), 0))
    found = site_forecasts(site_ids, Quarters.around(*intervals), known_at)
    return found.quarters.means(found.p50_kw, intervals)


def site_forecasts(
    site_ids: Sequence[int],
    quarters: Quarters,
    known_at: datetime | None = None,
    horizon: Horizon | None = None,
) -> Forecasts:
    return overlay(SiteForecast.objects.all(), "site", site_ids, quarters, known_at, horizon)


def overlay(
    issues: QuerySet[Any],
    owner: str,
    owner_ids: Sequence[int],
    quarters: Quarters,
    known_at: datetime | None = None,
    horizon: Horizon | None = None,
) -> Forecasts:
    """Lay the issues of each of `owner_ids` over one another, the freshest on top."""
    span, count = quarters.span, len(quarters)
    row_of = {key: row for row, key in enumerate(dict.fromkeys(owner_ids))}
    issues = issues.filter(**{f"{owner}__in": row_of}, end__gt=span.start, start__lt=span.end)
    if known_at:
        issues = issues.filter(issued_at__lte=known_at)
    if horizon:
        issues = issues.filter(horizon=horizon)
    values_kw = np.full((len(QUANTITIES), len(row_of), count), np.nan, np.float32)
    issued, fallbacks = {}, {}
    # At midnight both horizons start together, and the shorter one sorts last.
    for key, start, issued_at, reasons, packed_kw in (
        issues.order_by("start", "horizon", "issued_at")
        .values_list(f"{owner}_id", "start", "issued_at", "fallbacks", "packed_kw")
        .iterator(2000)
    ):
        first = quarters.column(start)
        part_kw = Forecast.unpack(packed_kw)[:, max(-first, 0) : count - first]
        target_kw = values_kw[:, row_of[key], max(first, 0) :][:, : part_kw.shape[1]]
        np.copyto(target_kw, part_kw, where=np.isfinite(part_kw))
        issued[key], fallbacks[key] = issued_at, reasons
    p10_kw, p50_kw, p90_kw, generation_kw = values_kw[:, [row_of[key] for key in owner_ids]]
    return Forecasts(
        quarters,
        p10_kw,
        p50_kw,
        p90_kw,
        generation_kw,
        [issued.get(key) for key in owner_ids],
        [fallbacks.get(key, ()) for key in owner_ids],
    )

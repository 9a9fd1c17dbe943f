"""What sites drew on their own latest days, however long ago their meter files end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from feids.forecasts.history import QUARTERS_OF_A_SITE, disturbances
from feids.forecasts.quarters import Quarters
from feids.models import Portfolio
from feids.readings import spans
from feids.readings.latest import Latest
from feids.readings.metered import Quantity
from feids.readings.rollups import QUARTER, sums_at
from timeseries.forecasting.flexibility.like_days import FEWEST_DAYS, latest_days
from timeseries.intervals import DAY, Interval
from timeseries.zones import is_day_off

DAY_QUARTERS = 96
DAYS_READ, DAYS_USED, RECENT_DAYS = 30, 20, 3
OLDEST = 400 * DAY
VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class LikeDays:
    """Sites × days × quarter hours, the newest day first. Power is NaN during events."""

    power_kw: np.ndarray
    was_called: np.ndarray
    is_event_day: np.ndarray

    def usual_kw(self) -> np.ndarray:
        """The latest days without an event. With too few, the quiet hours of the others count."""
        quiet_kw = np.where(self.is_event_day, np.nan, self.power_kw)
        has_enough = np.isfinite(quiet_kw).sum(axis=1, keepdims=True) >= FEWEST_DAYS
        return latest_days(np.where(has_enough, quiet_kw, self.power_kw), DAYS_USED)


class Past:
    """Of some sites, up to `now`. `rows` pick among them.

    `reports` are by meter id, and the meters are by default the sites' own.
    """

    def __init__(
        self,
        site_ids: Sequence[int],
        reports: Mapping[int, Latest],
        now: datetime,
        meter_ids: Sequence[int] = (),
    ):
        self._site_ids, self._now = np.array(site_ids, np.int64), now
        self.meter_ids = meters = meter_ids or site_ids
        self.is_of_asset = np.array(meters, np.int64) != self._site_ids
        ends = [reports[key].reported_until if key in reports else now - OLDEST for key in meters]
        self.has_readings = np.array([end > now - OLDEST for end in ends])
        self._ends = [min(end, now) for end in ends]

    def recent_kw(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sites × the quarter hours of their last days, and those counted from 1970."""
        stop = np.array([spans.minute_of(self._ends[row]) // QUARTER for row in rows], np.int64)
        quarters = stop[:, None] + np.arange(-RECENT_DAYS * DAY_QUARTERS, 0)
        return self._read(rows, quarters, "power_kw")[0], quarters

    def like_days(
        self,
        rows: np.ndarray,
        portfolio: Portfolio,
        quarters: Quarters,
        quantity: Quantity = "power_kw",
        *,
        in_step: bool = False,
    ) -> LikeDays:
        """Each site counts back from its own last day, unless all must be `in_step`."""
        zone = portfolio.zone
        ends = [self._now if in_step else self._ends[row] for row in rows]
        last_days, which = np.unique(
            np.array([end.astimezone(zone).toordinal() for end in ends], int), return_inverse=True
        )
        local = [slot.start.astimezone(zone) for slot in quarters.span.split()]
        tables = [
            _like_quarters(day, local, zone, portfolio.holiday_country)
            for day in last_days.tolist()
        ]
        shape = (len(tables), 3, DAYS_READ, len(local))
        same_time, midnight, next_midnight = (
            np.array(tables, np.int64).reshape(shape).swapaxes(0, 1)
        )
        power_kw, was_called = self._read(rows, same_time[which], quantity)
        return LikeDays(
            power_kw, was_called, self._is_disturbed(rows, midnight[which], next_midnight[which])
        )

    def _read(
        self, rows: np.ndarray, quarters: np.ndarray, quantity: Quantity
    ) -> tuple[np.ndarray, np.ndarray]:
        meter_ids, power_kw = np.array(self.meter_ids, np.int64), np.empty(quarters.shape)
        ticks = (quarters.T + meter_ids[rows] * QUARTERS_OF_A_SITE).T
        step = max(1, VALUES_AT_ONCE * len(rows) // max(quarters.size, 1))
        for first in range(0, len(rows), step):
            total, minutes = sums_at(ticks[first : first + step], quantity)
            power_kw[first : first + step] = spans.mean(total, minutes * (2 * minutes >= QUARTER))
        was_called = self._is_disturbed(rows, quarters, quarters + 1)
        return np.where(was_called, np.nan, power_kw), was_called

    def _is_disturbed(self, rows: np.ndarray, since: np.ndarray, until: np.ndarray) -> np.ndarray:
        if not len(rows):
            return np.zeros(since.shape, bool)
        starts, stops = self._disturbances
        ended = np.searchsorted(stops, self._on_timelines(rows, since), "right")
        return np.searchsorted(starts, self._on_timelines(rows, until)) > ended

    @cached_property
    def _disturbances(self) -> tuple[np.ndarray, np.ndarray]:
        ends = [end for end, known in zip(self._ends, self.has_readings, strict=True) if known]
        since = min(ends, default=self._now) - 4 * DAYS_READ * DAY
        return disturbances(self._site_ids.tolist(), Interval(since, self._now))

    def _on_timelines(self, rows: np.ndarray, quarters: np.ndarray) -> np.ndarray:
        return (quarters.T + self._site_ids[rows] * QUARTERS_OF_A_SITE).T


def _like_quarters(
    last_day: int, local: Sequence[datetime], zone: ZoneInfo, country: str
) -> np.ndarray:
    """3 × like days × `local`: the quarter hour at the same time on the clock, and the first of
    its day and of the next."""
    columns = [
        [
            (
                _quarter(day, at.time(), zone),
                _quarter(day, time(), zone),
                _quarter(day + 1, time(), zone),
            )
            for day in _like_days(last_day, is_day_off(at.date(), country), country)
        ]
        for at in local
    ]
    return np.array(columns).T


@lru_cache(maxsize=1024)
def _like_days(last_day: int, are_off: bool, country: str) -> list[int]:
    earlier = range(last_day, last_day - 4 * DAYS_READ, -1)
    return [day for day in earlier if is_day_off(date.fromordinal(day), country) == are_off][
        :DAYS_READ
    ]


@lru_cache(maxsize=2**15)
def _quarter(day: int, clock_time: time, zone: ZoneInfo) -> int:
    return int(
        spans.minute_of(datetime.combine(date.fromordinal(day), clock_time, zone)) // QUARTER
    )

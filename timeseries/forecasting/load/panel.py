"""The forecaster's input: many load series on one time axis."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta
from enum import StrEnum
from zoneinfo import ZoneInfo

import numpy as np

from timeseries.errors import InputError

INTERVAL_MINUTES = (15, 30, 60)
WEATHER = ("temperature_c", "irradiance_w_m2", "wind_speed_m_s")


@dataclass(frozen=True, eq=False)
class LoadPanel:
    """Net load as sites × intervals from `start`, NaN where missing.

    `in_event` marks the readings that a demand-response event changed. A weather series has one
    row for all sites or one for each. It also begins at `start`, and runs on past the readings
    with the weather forecast. `country` picks the holidays: "NL", or "GB-ENG" with a region.
    """

    start: datetime
    interval_minutes: int
    power_kw: np.ndarray
    timezone: str = "UTC"
    country: str | None = None
    in_event: np.ndarray | None = None
    temperature_c: np.ndarray | None = None
    irradiance_w_m2: np.ndarray | None = None
    wind_speed_m_s: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.interval_minutes not in INTERVAL_MINUTES:
            raise InputError(
                f"Forecasts need intervals of 15, 30 or 60 minutes, not {self.interval_minutes}."
            )
        if self.start.tzinfo is None:
            raise InputError("The start of the readings needs a time zone.")
        # Adding a timedelta to a local time would move the wall clock, not elapsed time.
        object.__setattr__(self, "start", self.start.astimezone(UTC))
        try:
            ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"Unknown time zone {self.timezone!r}. Use a name such as Europe/Amsterdam."
            ) from None
        if self.power_kw.ndim != 2 or not self.power_kw.size:
            raise InputError("The readings must be sites × intervals, with at least one of each.")
        if self.in_event is not None and self.in_event.shape != self.power_kw.shape:
            raise InputError("The event mask must have the shape of the readings.")
        for name in self.weather_names:
            if np.shape(getattr(self, name))[:-1] not in ((), (1,), (self.sites,)):
                raise InputError(f"{name} needs one row for all sites, or one for each.")

    @property
    def sites(self) -> int:
        return self.power_kw.shape[0]

    @property
    def intervals(self) -> int:
        return self.power_kw.shape[1]

    @property
    def per_day(self) -> int:
        return 24 * 60 // self.interval_minutes

    @property
    def end(self) -> datetime:
        return self.time_at(self.intervals)

    @property
    def weather_names(self) -> tuple[str, ...]:
        return tuple(name for name in WEATHER if getattr(self, name) is not None)

    def time_at(self, index: int) -> datetime:
        return self.start + timedelta(minutes=self.interval_minutes * int(index))

    def index_of(self, moment: datetime) -> int:
        if moment.tzinfo is None:
            raise InputError(f"{moment.isoformat()} needs a time zone.")
        index, rest = divmod(moment - self.start, timedelta(minutes=self.interval_minutes))
        if rest:
            raise InputError(f"No interval of the readings starts at {moment.isoformat()}.")
        return index

    def until(self, moment: datetime) -> "LoadPanel":
        """The readings before `moment`."""
        before = np.s_[:, : max(self.index_of(moment), 0)]
        in_event = None if self.in_event is None else self.in_event[before]
        return replace(self, power_kw=self.power_kw[before], in_event=in_event)

    def select(self, sites: np.ndarray) -> "LoadPanel":
        per_site = {
            name: table[sites]
            for name in ("power_kw", "in_event", *WEATHER)
            if np.shape(table := getattr(self, name))[:-1] == (self.sites,)
        }
        return replace(self, **per_site)

    def readings(self, sites: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Row i holds site `sites[i]` at `indices[i]`; NaN in events and outside the panel."""
        values = _gather(self.power_kw, sites, indices)
        if self.in_event is not None:
            values[_gather(self.in_event, sites, indices) > 0] = np.nan
        return values

    def weather(self, name: str, sites: np.ndarray, indices: np.ndarray) -> np.ndarray:
        series = getattr(self, name)
        if series is None or not series.size:
            return np.full(indices.shape, np.nan, np.float32)
        return _gather(np.broadcast_to(series, (self.sites, series.shape[-1])), sites, indices)


def _gather(table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    inside = columns.clip(0, table.shape[1] - 1)
    values = table[rows[:, None], inside].astype(np.float32)
    values[(inside != columns) | np.isinf(values)] = np.nan
    return values


class Horizon(StrEnum):
    """When a forecast is issued, and how far it reaches."""

    DAY_AHEAD = "day_ahead"
    UTC_DAY_AHEAD = "utc_day_ahead"
    TWO_HOURS = "two_hours"

    def usual_steps(self, panel: LoadPanel) -> int:
        return panel.per_day // 12 if self is Horizon.TWO_HOURS else panel.per_day

    def steps(self, panel: LoadPanel, origin: int) -> int:
        """The intervals that a forecast issued at index `origin` covers."""
        if self is Horizon.TWO_HOURS:
            return self.usual_steps(panel)
        today = panel.time_at(origin).astimezone(self.zone(panel))
        midnight = datetime.combine(today.date() + timedelta(days=1), time(), today.tzinfo)
        step = timedelta(minutes=panel.interval_minutes)
        return -((panel.time_at(origin) - midnight) // step)

    def origins(self, panel: LoadPanel, first: int, last: int) -> list[int]:
        """The indices in [first, last) at which forecasts are issued."""
        if self is Horizon.TWO_HOURS:
            return [
                index
                for index in range(first, last)
                if panel.time_at(index).minute < panel.interval_minutes
            ]
        origins, origin = [], first - 1
        while (origin := origin + self.steps(panel, origin)) < last:
            origins.append(origin)
        return origins

    def zone(self, panel: LoadPanel) -> ZoneInfo:
        return ZoneInfo("UTC" if self is Horizon.UTC_DAY_AHEAD else panel.timezone)

"""The columns that describe each interval to forecast.

Stored models depend on these columns and their order: a change needs a new model format.
"""

from dataclasses import dataclass

import numpy as np

from timeseries.forecasting.load.averages import mean, median
from timeseries.forecasting.load.calendar import FRIDAY, MONDAY, SATURDAY, SUNDAY
from timeseries.forecasting.load.habits import Habits, fading

# A notable departure from the usual weather.
WEATHER_UNIT = {"temperature_c": 5, "irradiance_w_m2": 150, "wind_speed_m_s": 3}


@dataclass(frozen=True, eq=False)
class Features:
    """Tables of cases × steps × columns.

    `load` and `weather` are zero where nothing unusual is known. `context` is for trees alone.
    """

    load: np.ndarray
    weather: np.ndarray
    context: np.ndarray
    spread: np.ndarray
    weather_missing: np.ndarray

    @classmethod
    def of(cls, habits: Habits, weather_names: tuple[str, ...]) -> "Features":
        calendar, times = habits.history.calendar, habits.ahead(habits.times)
        load = _lag_columns(habits) + _latest_columns(habits) + _calendar_columns(habits)
        context = [calendar.slot(times), habits.lead_hours, calendar.weekday_at(times)]
        weather, missing = [], np.zeros(len(times), bool)
        for name in weather_names:
            departure, earlier, usual = _weather_departures(habits, name)
            weather += _weather_columns(habits, departure, earlier)
            context.append(usual)
            missing |= np.isnan(habits.ahead(departure)).any(axis=1)
        return cls(
            _table(load, times.shape),
            _table(weather, times.shape),
            _table(context, times.shape),
            habits.spread(),
            missing,
        )

    @classmethod
    def joined(cls, parts: list["Features"]) -> "Features":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __getitem__(self, cases: np.ndarray) -> "Features":
        return Features(*(table[cases] for table in vars(self).values()))

    @property
    def slot(self) -> np.ndarray:
        return self.context[..., 0].astype(int)

    @property
    def for_linear(self) -> np.ndarray:
        return np.concatenate([self.load, self.weather], axis=-1)

    @property
    def for_trees(self) -> np.ndarray:
        return np.concatenate([self.load, self.weather, self.context, self.spread], axis=-1)


def _lag_columns(habits: Habits) -> list[np.ndarray]:
    lags = habits.lags
    recent = mean(lags, habits.alike * fading(half_life_days=2))
    same_weekday = mean(lags[..., 6::7], habits.alike[..., 6::7])
    yesterday = habits.smooth(habits.day_before(habits.surprise))
    return [
        habits.shape,
        habits.smooth(habits.shape, hours=0.5) - habits.shape,
        np.nan_to_num(lags[..., 0]),
        np.nan_to_num(lags[..., 6]),
        yesterday,
        yesterday * habits.alike[..., 0],
        habits.smooth(np.nan_to_num(lags[..., 1])),
        recent,
        habits.smooth(recent),
        same_weekday,
        habits.smooth(same_weekday),
        mean(lags),
        mean(lags[..., :7]),
        median(np.where(habits.alike, lags, np.nan)[..., :14]),
    ]


def _latest_columns(habits: Habits) -> list[np.ndarray]:
    """How unusual the last readings were, and that news fading with the lead time."""

    def over(hours: int) -> np.ndarray:
        return mean(habits.surprise[:, -hours * habits.per_day // 24 :])[:, None]

    last = np.nan_to_num(habits.surprise[:, -1:])
    return [
        last,
        np.nan_to_num(habits.surprise[:, -2:-1]),
        *(over(hours) for hours in (1, 3, 8, 24)),
        last * np.exp(-habits.lead_hours / 0.7),
        last * np.exp(-habits.lead_hours / 3),
        over(1) * np.exp(-habits.lead_hours / 6),
        over(24) * habits.shape,
    ]


def _calendar_columns(habits: Habits) -> list[np.ndarray]:
    calendar, times = habits.history.calendar, habits.ahead(habits.times)
    weekday = calendar.weekday_at(times)
    days = [weekday == day for day in (MONDAY, FRIDAY, SATURDAY, SUNDAY)]
    return [np.ones(times.shape), calendar.holiday_at(times), *days]


def _weather_departures(habits: Habits, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weather, and that of the earlier days, less the usual weather behind the profile."""
    panel, sites = habits.history.panel, habits.history.sites
    before = panel.weather(name, sites, habits.earlier.reshape(len(sites), -1))
    before = before.reshape(habits.earlier.shape) / WEATHER_UNIT[name]
    usual = mean(before, habits.weights, default=np.nan)
    departure = panel.weather(name, sites, habits.times) / WEATHER_UNIT[name] - usual
    usual = habits.ahead(usual)
    return departure, habits.ahead(before) - usual[..., None], usual


def _weather_columns(
    habits: Habits, departure: np.ndarray, earlier: np.ndarray
) -> list[np.ndarray]:
    past, now = habits.past(departure), np.nan_to_num(habits.ahead(departure))
    whole_day = now.mean(axis=1, keepdims=True)
    # Buildings answer to the weather slowly.
    span, total = habits.per_day // 4, np.nan_to_num(departure).cumsum(axis=1)
    last_six_hours = habits.ahead(total - np.roll(total, span, axis=1)) / span
    # One site heats and the next one cools: a shared model needs each site's own slope.
    cases = len(now)
    covariance = mean((earlier * habits.lags).reshape(cases, -1))
    slope = covariance / (mean((earlier**2).reshape(cases, -1)) + 0.01)
    return [
        now,
        last_six_hours,
        whole_day,
        whole_day * habits.shape,
        now * slope[:, None],
        mean(past)[:, None],
        np.nan_to_num(past[:, -1:]),
        habits.day_before(past),
    ]


def _table(columns: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    table = np.empty((*shape, len(columns)), np.float32)
    for index, column in enumerate(columns):
        table[..., index] = column
    return table

"""The simple forecasts that the production forecaster has to beat, on the same intervals."""

import numpy as np
import pandas as pd

from timeseries.forecasting.load.calendar import Calendar
from timeseries.forecasting.load.evaluation import REFIT_DAYS
from timeseries.forecasting.load.panel import LoadPanel
from timeseries.forecasting.trees import Trees

PLAIN_SETTINGS = {"max_depth": 5, "eta": 0.05, "subsample": 0.8, "colsample_bytree": 0.8}
PLAIN_ROUNDS = 300


def days_before(panel: LoadPanel, indices: np.ndarray, days: int) -> np.ndarray:
    return panel.power_kw[:, indices - days * panel.per_day]


def plain_xgboost(panel: LoadPanel, indices: np.ndarray) -> np.ndarray:
    """One model on raw lags, calendar and temperature, refitted as often as the production one.

    `indices` are whole days of a single series.
    """
    day = panel.per_day
    load = pd.Series(panel.power_kw[0])
    position = np.arange(panel.intervals)
    step = (position - indices[0]) % day
    calendar = Calendar.of(panel, 0, panel.intervals)
    temperature = pd.Series(panel.temperature_c)
    lags = pd.concat([load.shift(days * day) for days in range(1, 8)], axis=1)
    table = np.column_stack(
        [
            lags.iloc[:, [0, 1, 6]],
            lags.mean(axis=1),
            load.reindex(position - step - 1),
            load.rolling(day, min_periods=1).mean().reindex(position - step - 1),
            calendar.slot(position),
            calendar.weekday,
            calendar.holiday,
            temperature,
            temperature - temperature.shift(day),
        ]
    )
    forecasts = []
    for first in range(0, len(indices), REFIT_DAYS * day):
        tested = indices[first : first + REFIT_DAYS * day]
        known = (position >= 7 * day) & (position < tested[0]) & load.notna().to_numpy()
        trees = Trees.fit(table[known], load[known].to_numpy(), PLAIN_SETTINGS, PLAIN_ROUNDS)
        forecasts.append(trees.predict(table[tested]))
    return np.concatenate(forecasts)[None]

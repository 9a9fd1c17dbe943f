"""Carry a day-ahead forecast on through the next day, so that a full day always lies ahead."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from timeseries.forecasting.load.forecaster import forecast_load
from timeseries.forecasting.load.model import LoadModel
from timeseries.forecasting.load.panel import Horizon, LoadPanel
from timeseries.forecasting.results import Fallback, LoadForecast


def forecast_two_days(
    panel: LoadPanel, model: LoadModel | Horizon, midnight: datetime
) -> LoadForecast:
    """`panel` ends at `midnight`. Today's median stands in for today's readings."""
    today = forecast_load(panel, model, midnight)
    known_kw = np.where(False if panel.in_event is None else panel.in_event, np.nan, panel.power_kw)
    extended = replace(panel, power_kw=np.hstack([known_kw, today.p50_kw]), in_event=None)
    tomorrow = forecast_load(extended, model, extended.end)

    # A median varies less than readings do, and must not make tomorrow look surer than today.
    same_step = np.arange(tomorrow.p50_kw.shape[1]).clip(max=today.p50_kw.shape[1] - 1)
    below_kw = (today.p50_kw - today.p10_kw)[:, same_step]
    above_kw = (today.p90_kw - today.p50_kw)[:, same_step]
    p10_kw = np.minimum(tomorrow.p10_kw, tomorrow.p50_kw - below_kw)
    p90_kw = np.maximum(tomorrow.p90_kw, tomorrow.p50_kw + above_kw)
    never_exported = ~(known_kw < 0).any(axis=1, keepdims=True) & (tomorrow.p10_kw >= 0)
    return LoadForecast(
        today.start,
        today.interval_minutes,
        np.hstack([today.p10_kw, np.where(never_exported, p10_kw.clip(min=0), p10_kw)]),
        np.hstack([today.p50_kw, tomorrow.p50_kw]),
        np.hstack([today.p90_kw, p90_kw]),
        tuple(
            first | (second & {Fallback.MISSING_WEATHER})
            for first, second in zip(today.fallbacks, tomorrow.fallbacks, strict=True)
        ),
    )

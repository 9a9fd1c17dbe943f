"""Forecast every site of a panel, each by the best means that its data allows."""

from datetime import datetime

import numpy as np

from timeseries.errors import InputError
from timeseries.forecasting.load import bands
from timeseries.forecasting.load.features import Features
from timeseries.forecasting.load.habits import Habits
from timeseries.forecasting.load.history import History, batches
from timeseries.forecasting.load.linear import for_steps
from timeseries.forecasting.load.model import LoadModel
from timeseries.forecasting.load.panel import Horizon, LoadPanel
from timeseries.forecasting.results import Fallback, LoadForecast

# A new site's few readings understate how much it varies; its band is at least this share.
NEW_SITE_MARGIN = 0.5


def forecast_load(
    panel: LoadPanel, model: LoadModel | Horizon, issued_at: datetime
) -> LoadForecast:
    """Forecast from `issued_at` on, using only the readings before it.

    Until a model can be fitted, pass the horizon in its place to get each site's usual profile.
    Without a model, a site that has no readings gets NaN.
    """
    horizon, fitted = (model, None) if isinstance(model, Horizon) else (model.horizon, model)
    if fitted and fitted.interval_minutes != panel.interval_minutes:
        raise InputError(
            f"The model is for intervals of {fitted.interval_minutes} minutes, "
            f"but the readings have {panel.interval_minutes}."
        )
    origin = panel.index_of(issued_at)
    steps = horizon.steps(panel, origin)
    quantiles_kw = np.empty((3, panel.sites, steps), np.float32)
    fallbacks = []
    for batch in batches(panel.sites):
        sites = np.arange(batch.start, batch.stop)
        history = History.before(panel, sites, np.full(len(sites), origin))
        quantiles_kw[:, batch], applies = _forecast_batch(Habits.of(history, steps), fitted)
        fallbacks += [
            frozenset(reason for reason, mask in applies.items() if mask[row])
            for row in range(len(sites))
        ]
    p10_kw, p50_kw, p90_kw = quantiles_kw
    start = panel.time_at(origin)
    return LoadForecast(start, panel.interval_minutes, p10_kw, p50_kw, p90_kw, tuple(fallbacks))


def _forecast_batch(
    habits: Habits, model: LoadModel | None
) -> tuple[np.ndarray, dict[Fallback, np.ndarray]]:
    history, steps = habits.history, habits.shape.shape[1]
    features = Features.of(habits, model.weather_names if model else ())
    new = history.too_short
    departure = np.zeros(habits.shape.shape)
    factors = np.full(features.spread.shape, bands.UNCALIBRATED)
    if model:
        # The model leans on the latest readings, and its band assumes that it has them.
        served = ~(new | history.stuck | history.silent)
        departure[served] = model.blend.predict(features[served])
        factors[served] = for_steps(model.band, steps)
        factors[served & features.weather_missing] = for_steps(model.band_without_weather, steps)

    p50_kw = habits.profile_kw + habits.scale_kw * departure
    reach_kw = habits.scale_kw[..., None] * features.spread * factors
    reach_kw[new] = np.maximum(reach_kw[new], NEW_SITE_MARGIN * np.abs(p50_kw[new])[..., None])
    quantiles_kw = np.stack([p50_kw - reach_kw[..., 0], p50_kw, p50_kw + reach_kw[..., 1]])
    never_exported = ~(history.power_kw < 0).any(axis=1)
    quantiles_kw[:, never_exported] = quantiles_kw[:, never_exported].clip(min=0)

    unknown = np.isnan(history.power_kw).all(axis=1)
    typical_kw = model.typical_day_kw[features.slot[0]].T[:, None] if model else np.nan
    quantiles_kw[:, unknown] = typical_kw
    return quantiles_kw, {
        Fallback.NO_MODEL: np.full(len(new), model is None),
        Fallback.NEW_SITE: new & ~history.stuck,
        Fallback.STUCK_METER: history.stuck,
        Fallback.SILENT_METER: history.silent,
        Fallback.MISSING_WEATHER: features.weather_missing,
    }

"""Fit one load model for a whole panel, and calibrate it on what it has not seen."""

from dataclasses import replace
from datetime import datetime

import numpy as np
from threadpoolctl import threadpool_limits

from timeseries.forecasting.load import bands
from timeseries.forecasting.load.blend import Blend
from timeseries.forecasting.load.linear import STEP_PENALTIES, fit_linear, predict_linear
from timeseries.forecasting.load.model import LoadModel
from timeseries.forecasting.load.panel import Horizon, LoadPanel
from timeseries.forecasting.load.sample import Sample, draw_sample
from timeseries.forecasting.scores import score
from timeseries.forecasting.trees import THREADS

FOLDS = 4
TREE_SHARES = np.linspace(0, 1, 5)


def fit_load(
    panel: LoadPanel, horizon: Horizon = Horizon.DAY_AHEAD, until: datetime | None = None
) -> LoadModel:
    """Fit on the readings before `until`, by default on all."""
    with threadpool_limits(THREADS):
        return _fit(panel if until is None else panel.until(until), horizon)


def _fit(panel: LoadPanel, horizon: Horizon) -> LoadModel:
    sample = draw_sample(panel, horizon)
    features, target = sample.features, sample.target
    lead_hours = np.arange(target.shape[1]) * 24 / panel.per_day

    step_penalty = min(STEP_PENALTIES, key=lambda value: _linear_error(sample, lead_hours, value))
    informed, blind = _cross_validate(sample, lead_hours, step_penalty)
    errors = [np.nanmean(np.abs(target - _mix(informed, share))) for share in TREE_SHARES]
    tree_share = float(TREE_SHARES[np.argmin(errors)])
    unseen = _mix(informed, tree_share)
    band = bands.calibrate(target - unseen, features.spread, lead_hours)
    blind_band = bands.calibrate(target - _mix(blind, tree_share), features.spread, lead_hours)

    unseen_kw = sample.profile_kw + sample.scale_kw * unseen
    reach_kw = sample.scale_kw[..., None] * features.spread * band
    band_kw = (unseen_kw - reach_kw[..., 0], unseen_kw + reach_kw[..., 1])
    blend = Blend.fit(features, target, lead_hours, step_penalty)
    return LoadModel(
        horizon=horizon,
        interval_minutes=panel.interval_minutes,
        fitted_until=panel.end,
        weather_names=panel.weather_names,
        scores=score(sample.actual_kw, unseen_kw, band_kw),
        blend=replace(blend, tree_share=tree_share),
        band=band,
        band_without_weather=np.maximum(band, blind_band),
        typical_day_kw=_typical_day(panel, sample),
    )


def _folds(sample: Sample) -> list[np.ndarray]:
    """Masks of whole stretches of time: neighbouring days are too alike to test each other."""
    issued, rank = np.unique(sample.origins, return_inverse=True)
    return [rank * FOLDS // len(issued) == fold for fold in range(FOLDS)]


def _linear_error(sample: Sample, lead_hours: np.ndarray, step_penalty: float) -> float:
    columns, target, error = sample.features.for_linear, sample.target, 0.0
    for held_out in _folds(sample):
        coefficients = fit_linear(columns[~held_out], target[~held_out], lead_hours, step_penalty)
        unseen = predict_linear(columns[held_out], coefficients)
        error += np.nansum(np.abs(target[held_out] - unseen))
    return error


def _cross_validate(
    sample: Sample, lead_hours: np.ndarray, step_penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """The parts of the blend for every case, from a model fitted on other stretches of time.

    The first answer knows the weather; the second has to take it for usual.
    """
    features, target = sample.features, sample.target
    informed, blind = np.empty((2, 2, *target.shape))
    for held_out in _folds(sample):
        blend = Blend.fit(features[~held_out], target[~held_out], lead_hours, step_penalty)
        unseen = features[held_out]
        informed[:, held_out] = blend.parts(unseen)
        blind[:, held_out] = blend.parts(replace(unseen, weather=np.zeros_like(unseen.weather)))
    return informed, blind


def _mix(parts: np.ndarray, tree_share: float) -> np.ndarray:
    return parts[0] + tree_share * parts[1]


def _typical_day(panel: LoadPanel, sample: Sample) -> np.ndarray:
    """P10, P50 and P90 of all sites by local time of day, for a site that has no readings."""
    known = np.isfinite(sample.actual_kw)
    power_kw, slots = sample.actual_kw[known], sample.features.slot[known]
    by_slot = [power_kw[slots == slot] for slot in range(panel.per_day)]
    return np.array(
        [np.quantile(values if values.size else power_kw, (0.1, 0.5, 0.9)) for values in by_slot]
    )

"""Fit one load model for a whole panel, on a sample whose size does not grow with the panel."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from timeseries.forecasting.results import TooLittleHistoryError
from timeseries.forecasting.load import bands
from timeseries.forecasting.load.blend import Blend
from timeseries.forecasting.load.cleaning import stuck_readings, within
from timeseries.forecasting.load.features import Features
from timeseries.forecasting.load.habits import Habits
from timeseries.forecasting.load.history import LEAST_HISTORY_DAYS, History, batches
from timeseries.forecasting.load.model import LoadModel
from timeseries.forecasting.load.panel import Horizon, LoadPanel
from timeseries.forecasting.scores import score

TRAINING_DAYS = 730
LEAST_TRAINING_DAYS = 7
MOST_CASES, MOST_ROWS = 6_000, 150_000
FOLDS = 4
TREE_SHARES = np.linspace(0, 1, 5)
# A site that wakes after weeks at rest departs by thousands of its own units.
WILDEST_DEPARTURE = 20


@dataclass(frozen=True, eq=False)
class Sample:
    """Past forecasts that could have been made, and what then happened."""

    origins: np.ndarray
    features: Features
    profile_kw: np.ndarray
    scale_kw: np.ndarray
    actual_kw: np.ndarray

    @property
    def target(self) -> np.ndarray:
        departure = (self.actual_kw - self.profile_kw) / self.scale_kw
        return departure.clip(-WILDEST_DEPARTURE, WILDEST_DEPARTURE)


def fit_load(
    panel: LoadPanel, horizon: Horizon = Horizon.DAY_AHEAD, until: datetime | None = None
) -> LoadModel:
    """Fit on the readings before `until`, by default on all."""
    if until is not None:
        panel = panel.until(until)
    sample = _draw_sample(panel, horizon)
    features, target = sample.features, sample.target
    lead_hours = np.arange(target.shape[1]) * 24 / panel.per_day

    informed, blind = _cross_validate(sample, lead_hours)
    errors = [np.nanmean(np.abs(target - _mix(informed, share))) for share in TREE_SHARES]
    tree_share = float(TREE_SHARES[np.argmin(errors)])
    unseen = _mix(informed, tree_share)
    band = bands.calibrate(target - unseen, features.spread, lead_hours)
    blind_band = bands.calibrate(target - _mix(blind, tree_share), features.spread, lead_hours)

    unseen_kw = sample.profile_kw + sample.scale_kw * unseen
    reach_kw = sample.scale_kw[..., None] * features.spread * band
    band_kw = (unseen_kw - reach_kw[..., 0], unseen_kw + reach_kw[..., 1])
    return LoadModel(
        horizon=horizon,
        interval_minutes=panel.interval_minutes,
        fitted_until=panel.end,
        weather_names=panel.weather_names,
        scores=score(sample.actual_kw, unseen_kw, band_kw),
        blend=replace(Blend.fit(features, target, lead_hours), tree_share=tree_share),
        band=band,
        band_without_weather=np.maximum(band, blind_band),
        typical_day_kw=_typical_day(panel, sample),
    )


def _draw_sample(panel: LoadPanel, horizon: Horizon) -> Sample:
    day, steps = panel.per_day, horizon.usual_steps(panel)
    first = max(LEAST_HISTORY_DAYS * day, panel.intervals - TRAINING_DAYS * day)
    issued = np.array(horizon.origins(panel, first, panel.intervals), int)
    sites, origins = _pick_cases(panel, issued, steps)

    parts = []
    for batch in batches(len(sites)):
        history = History.before(panel, sites[batch], origins[batch])
        habits = Habits.of(history, steps)
        # A meter that sticks shortly after the origin shows as stuck only a day later.
        around = origins[batch, None] + np.arange(-day, steps + day)
        raw_kw = panel.readings(sites[batch], around)
        actual_kw = np.where(stuck_readings(raw_kw, day), np.nan, raw_kw)[:, day:-day]
        actual_kw = within(actual_kw, history.limits_kw)
        usable = ~history.too_short & ~history.stuck & np.isfinite(actual_kw).any(axis=1)
        features = Features.of(habits, panel.weather_names)[usable]
        arrays = (origins[batch], habits.profile_kw, habits.scale_kw, actual_kw)
        parts.append((features, *(array[usable] for array in arrays)))

    if len({origin // day for part in parts for origin in part[1]}) < LEAST_TRAINING_DAYS:
        raise TooLittleHistoryError(
            f"A load model needs {LEAST_HISTORY_DAYS + LEAST_TRAINING_DAYS} days of readings "
            "that are neither missing nor stuck."
        )
    tables, *columns = zip(*parts, strict=True)
    origins, profile_kw, scale_kw, actual_kw = map(np.concatenate, columns)
    return Sample(origins, Features.joined(list(tables)), profile_kw, scale_kw, actual_kw)


def _pick_cases(panel: LoadPanel, issued: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Sites and origins at random, among those that have a reading to learn from."""
    wanted = min(MOST_CASES, MOST_ROWS // steps)
    possible = panel.sites * len(issued)
    # Draw with plenty to spare: in a growing portfolio most sites have no readings on most days.
    drawn = np.random.default_rng(0).choice(possible, min(possible, 20 * wanted), replace=False)
    issue, sites = np.divmod(drawn, panel.sites)
    probes = issued[issue, None] + np.array([0, steps // 2, steps - 1])
    kept = np.flatnonzero(np.isfinite(panel.readings(sites, probes)).any(axis=1))[:wanted]
    kept = kept[np.argsort(drawn[kept])]
    return sites[kept], issued[issue[kept]]


def _cross_validate(sample: Sample, lead_hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parts of the blend for every case, from a model fitted on other stretches of time.

    The first answer knows the weather; the second has to take it for usual.
    """
    features, target = sample.features, sample.target
    informed, blind = np.empty((2, 2, *target.shape))
    issued, rank = np.unique(sample.origins, return_inverse=True)
    fold = rank * FOLDS // len(issued)
    for held_out in (fold == number for number in range(FOLDS)):
        blend = Blend.fit(features[~held_out], target[~held_out], lead_hours)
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

"""The training sample, whose size does not grow with the panel."""

from dataclasses import dataclass

import numpy as np

from timeseries.forecasting.load.cleaning import stuck_readings, within
from timeseries.forecasting.load.features import Features
from timeseries.forecasting.load.habits import Habits
from timeseries.forecasting.load.history import LEAST_HISTORY_DAYS, History, batches
from timeseries.forecasting.load.panel import Horizon, LoadPanel
from timeseries.forecasting.results import TooLittleHistoryError

TRAINING_DAYS = 730
LEAST_TRAINING_DAYS = 7
MOST_CASES, MOST_ROWS = 6_000, 150_000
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


def draw_sample(panel: LoadPanel, horizon: Horizon) -> Sample:
    day, steps = panel.per_day, horizon.usual_steps(panel)
    first = max(LEAST_HISTORY_DAYS * day, panel.intervals - TRAINING_DAYS * day)
    issued = np.array(horizon.origins(panel, first, panel.intervals), int)
    sites, origins = _pick_cases(panel, issued, steps)
    parts = [
        _usable_cases(History.before(panel, sites[batch], origins[batch]), steps)
        for batch in batches(len(sites))
    ]
    if len({origin // day for part in parts for origin in part.origins}) < LEAST_TRAINING_DAYS:
        raise TooLittleHistoryError(
            f"A load model needs {LEAST_HISTORY_DAYS + LEAST_TRAINING_DAYS} days of readings "
            "that are neither missing nor stuck."
        )
    return Sample(
        np.concatenate([part.origins for part in parts]),
        Features.joined([part.features for part in parts]),
        np.concatenate([part.profile_kw for part in parts]),
        np.concatenate([part.scale_kw for part in parts]),
        np.concatenate([part.actual_kw for part in parts]),
    )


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


def _usable_cases(history: History, steps: int) -> Sample:
    panel, day = history.panel, history.panel.per_day
    # A meter that sticks shortly after the origin shows as stuck only a day later.
    raw_kw = panel.readings(history.sites, history.origins[:, None] + np.arange(-day, steps + day))
    moving_kw = np.where(stuck_readings(raw_kw, day), np.nan, raw_kw)
    actual_kw = within(moving_kw[:, day:-day], history.limits_kw)
    usable = ~history.too_short & ~history.stuck & np.isfinite(actual_kw).any(axis=1)
    habits = Habits.of(history, steps)
    return Sample(
        history.origins[usable],
        Features.of(habits, panel.weather_names)[usable],
        habits.profile_kw[usable],
        habits.scale_kw[usable],
        actual_kw[usable],
    )

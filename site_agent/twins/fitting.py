"""Fits a building to its measurements: first the physics, then a residual for what that misses.

Both are judged as the planner will use them, by the error of runs some hours long that start from
a measured indoor temperature.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from site_agent.twins.base import Slot
from site_agent.twins.building import RESIDUAL_FEATURES, Building, residual_features
from timeseries.errors import InputError

Floats = NDArray[np.float64]

HORIZON_HOURS = 6.0
MOST_RUNS = 400
# How firmly a parameter that the data says little about is held near its first guess.
PRIOR_WEIGHT = 0.01
RIDGES = (math.inf, 10.0, 1.0, 0.1, 0.01)
FOLDS = 4
POSITIVE = (
    "air_kwh_per_k",
    "mass_kwh_per_k",
    "coupling_kw_per_k",
    "loss_kw_per_k",
    "mass_loss_kw_per_k",
    "window_m2",
)


@dataclass(frozen=True)
class Measurements:
    """Evenly spaced. The indoor temperature is that at each slot's start; NaN marks a gap."""

    slots: Sequence[Slot]
    indoor_c: Floats
    heat_kw: Floats

    @property
    def hours(self) -> float:
        return self.slots[0].hours

    def until(self, count: int) -> "Measurements":
        return replace(
            self,
            slots=self.slots[:count],
            indoor_c=self.indoor_c[:count],
            heat_kw=self.heat_kw[:count],
        )


@dataclass(frozen=True)
class Score:
    """Root mean square errors of the indoor temperature, six hours ahead."""

    twin_k: float
    persistence_k: float

    @property
    def gain_percent(self) -> float:
        return 100 * (1 - self.twin_k / self.persistence_k) if self.persistence_k else 0.0


class _Runs:
    """Every stretch of the horizon's length that has no gap, from `first` on."""

    def __init__(self, data: Measurements, first: int = 0, most: int | None = None) -> None:
        self.data, self.length = data, max(1, round(HORIZON_HOURS / data.hours))
        outdoor_c = np.array([slot.outdoor_c for slot in data.slots])
        self.sun = np.array([slot.sun_kw_m2 for slot in data.slots])
        is_known = np.isfinite(data.indoor_c + data.heat_kw + outdoor_c)
        known_so_far = np.concatenate([[0], np.cumsum(is_known)])
        starts = np.arange(first, len(data.slots) - self.length)
        starts = starts[known_so_far[starts + self.length + 1] - known_so_far[starts] > self.length]
        if not len(starts):
            raise InputError(f"The measurements hold too few stretches of {HORIZON_HOURS:g} hours.")
        self.starts = starts[:: math.ceil(len(starts) / (most or len(starts)))]
        self.indoor_c, self.heat_kw, self.outdoor_c = (
            _held(series, is_known) for series in (data.indoor_c, data.heat_kw, outdoor_c)
        )
        self.measured_c = self.indoor_c[self.starts[:, None] + np.arange(1, self.length + 1)]
        self.features = np.array(
            [residual_features(s.week_minute + 30 * s.hours, s.sun_kw_m2) for s in data.slots]
        )

    def errors_k(self, building: Building) -> Floats:
        """Runs × steps. The mass is inferred from what was measured before each run."""
        (a0, a1, a2, a3), (m0, m1, m2, m3) = building.weights(self.data.hours)
        heat_kw = self.heat_kw + building.gains_kw + building.window_m2 * self.sun
        heat_kw = heat_kw + self.features @ (building.residual_kw or np.zeros(RESIDUAL_FEATURES))
        to_air, to_mass = a2 * self.outdoor_c + a3 * heat_kw, m2 * self.outdoor_c + m3 * heat_kw
        at_rest_c = building.at_rest(self.indoor_c[0], self.outdoor_c[0])[1]
        masses_c = lfilter([0, 1], [1, -m1], m0 * self.indoor_c + to_mass, zi=[at_rest_c])[0]
        air_c, mass_c, predicted_c = self.indoor_c[self.starts], masses_c[self.starts], []
        for at in (self.starts + step for step in range(self.length)):
            air_c, mass_c = (
                a0 * air_c + a1 * mass_c + to_air[at],
                m0 * air_c + m1 * mass_c + to_mass[at],
            )
            predicted_c.append(air_c)
        return np.transpose(predicted_c) - self.measured_c


def fit_building(data: Measurements) -> Building:
    runs = _Runs(data, most=MOST_RUNS)
    # On matrices this small, more threads only wait for each other.
    with threadpool_limits(1):
        return _with_residual(_physical(runs), runs)


def score(building: Building, data: Measurements, first: int) -> Score:
    """Of the runs that start at index `first` or later."""
    runs = _Runs(data, first)
    stayed_k = runs.indoor_c[runs.starts] - runs.measured_c[:, -1]
    return Score(_rms(runs.errors_k(building)[:, -1]), _rms(stayed_k))


def _physical(runs: _Runs) -> Building:
    lift_k = np.mean(runs.indoor_c - runs.outdoor_c)
    if np.ptp(runs.heat_kw) <= 0 or (mean_kw := np.mean(runs.heat_kw)) <= 0 or lift_k <= 0:
        raise InputError("A fit needs a time in which the building was heated, and by turns.")
    loss = mean_kw / lift_k
    guess = np.log(np.array([10, 60, 5, 0.5, 0.5, 20]) * loss)

    def building(x: Floats) -> Building:
        sizes = np.clip(np.exp(guess + x[:-1]), 1e-3, 1e6).tolist()
        return Building(**dict(zip(POSITIVE, sizes, strict=True)), gains_kw=float(x[-1] * mean_kw))

    def misfit(x: Floats) -> Floats:
        errors_k = runs.errors_k(building(x)).ravel()
        return np.concatenate([errors_k / math.sqrt(errors_k.size), PRIOR_WEIGHT * x])

    widest = np.array([6.0] * len(POSITIVE) + [1.0])
    return building(least_squares(misfit, np.zeros(len(widest)), bounds=(-widest, widest)).x)


def _with_residual(building: Building, runs: _Runs) -> Building:
    """Ridge regression. Its strength, which may be total, is chosen on time that is held out."""

    def errors_k(weights: Floats) -> Floats:
        return runs.errors_k(building.model_copy(update={"residual_kw": weights.tolist()}))

    missed_k = -errors_k(np.zeros(RESIDUAL_FEATURES))
    effects = np.stack([errors_k(unit) + missed_k for unit in np.eye(RESIDUAL_FEATURES)], axis=-1)

    def solved(ridge: float, rows: NDArray[np.intp]) -> Floats:
        x, y = effects[rows].reshape(-1, RESIDUAL_FEATURES), missed_k[rows].ravel()
        if ridge == math.inf or not len(y):
            return np.zeros(RESIDUAL_FEATURES)
        gram = x.T @ x
        return np.linalg.solve(gram + ridge * gram[0, 0] * np.eye(RESIDUAL_FEATURES), x.T @ y)

    def held_out_error(ridge: float) -> float:
        total = 0.0
        for fold in np.array_split(np.arange(len(runs.starts)), min(FOLDS, len(runs.starts))):
            first, last = runs.starts[fold[[0, -1]]]
            is_apart = (runs.starts <= first - runs.length) | (runs.starts >= last + runs.length)
            total += np.sum(
                (effects[fold] @ solved(ridge, np.flatnonzero(is_apart)) - missed_k[fold]) ** 2
            )
        return total

    weights = solved(min(RIDGES, key=held_out_error), np.arange(len(runs.starts)))
    return building.model_copy(update={"residual_kw": weights.tolist() if weights.any() else None})


def _held(series: Floats, is_known: NDArray[np.bool_]) -> Floats:
    """A gap takes the last value before it."""
    latest = np.maximum.accumulate(np.where(is_known, np.arange(len(series)), is_known.argmax()))
    return series[latest]


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))

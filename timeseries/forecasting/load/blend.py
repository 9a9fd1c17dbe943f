"""The point forecast: a linear model for each step ahead, blended with XGBoost."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from timeseries.forecasting.trees import Trees

if TYPE_CHECKING:
    from timeseries.forecasting.load.features import Features

TREE_SETTINGS = {
    "objective": "reg:absoluteerror",
    "max_depth": 4,
    "eta": 0.08,
    "subsample": 0.6,
    "colsample_bynode": 0.3,
    "min_child_weight": 30,
    "max_bin": 64,
}
TREE_ROUNDS = 100
# Ridge penalties, counted in cases: towards zero for all steps, then towards that for each step.
COMMON_PENALTY, STEP_PENALTY = 4, 15
REWEIGHTINGS = 4


@dataclass(frozen=True, eq=False)
class Blend:
    """The trees start from the linear forecast, so a share of 0 is linear and 1 is all XGBoost.

    Trees that start from nothing cannot follow load beyond the range that they were fitted on.
    """

    coefficients: np.ndarray
    trees: Trees
    tree_share: float = 1.0

    @classmethod
    def fit(cls, features: "Features", target: np.ndarray, lead_hours: np.ndarray) -> "Blend":
        coefficients = _fit_linear(features.for_linear, target, lead_hours)
        linear, table = _linear_and_table(features, coefficients)
        known = np.isfinite(target)
        trees = Trees.fit(table[known], (target - linear)[known], TREE_SETTINGS, TREE_ROUNDS)
        return cls(coefficients, trees)

    def parts(self, features: "Features") -> tuple[np.ndarray, np.ndarray]:
        """The linear forecast, and what the trees add to it."""
        linear, table = _linear_and_table(features, self.coefficients)
        return linear, self.trees.predict(table)

    def predict(self, features: "Features") -> np.ndarray:
        linear, correction = self.parts(features)
        return linear + self.tree_share * correction


def for_steps(by_step: np.ndarray, steps: int) -> np.ndarray:
    """Rows for `steps` steps; the extra hour of a 25-hour day repeats the last row."""
    return by_step[np.minimum(np.arange(steps), len(by_step) - 1)]


def neighbouring_steps(lead_hours: np.ndarray, widest_hours: float) -> np.ndarray:
    """How much each step (row) learns from the others. Early steps differ most, so share least."""
    width = np.minimum(widest_hours, 0.25 + lead_hours / 3)[:, None]
    weights = np.exp(-0.5 * ((lead_hours[:, None] - lead_hours) / width) ** 2)
    return weights / weights.sum(axis=1, keepdims=True)


def _linear_and_table(
    features: "Features", coefficients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    columns = features.for_linear
    linear = (columns * for_steps(coefficients, columns.shape[1])).sum(axis=-1)
    return linear, np.concatenate([features.for_trees, linear[..., None]], -1, dtype=np.float32)


def _fit_linear(columns: np.ndarray, target: np.ndarray, lead_hours: np.ndarray) -> np.ndarray:
    """Steps × coefficients. Reweighting turns least squares towards the median."""
    x = columns.transpose(1, 0, 2).astype(float)
    known = np.isfinite(target.T)
    y = np.nan_to_num(target.T)
    neighbours = neighbouring_steps(lead_hours, widest_hours=1)
    weights = known.astype(float)
    for _ in range(REWEIGHTINGS):
        weighted = (x * weights[..., None]).transpose(0, 2, 1)
        gram, moment = weighted @ x, np.matvec(weighted, y)
        one_case = np.diag(np.einsum("sii->i", gram) / weights.sum() + 1e-4)
        common = np.linalg.solve(gram.mean(axis=0) + COMMON_PENALTY * one_case, moment.mean(axis=0))
        gram, moment = np.tensordot(neighbours, gram, 1), neighbours @ moment
        own = np.linalg.solve(gram + STEP_PENALTY * one_case, (moment - gram @ common)[..., None])
        coefficients = common + own[..., 0]
        error = np.abs(y - np.matvec(x, coefficients))
        weights = known / np.maximum(error, 0.3 * error[known].mean() + 1e-9)
        weights *= known.sum() / weights.sum()
    return coefficients

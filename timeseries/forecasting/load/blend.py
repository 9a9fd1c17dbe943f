"""The point forecast: a linear model for each step ahead, blended with XGBoost."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from timeseries.forecasting.load.linear import fit_linear, predict_linear
from timeseries.forecasting.trees import Trees

if TYPE_CHECKING:
    from timeseries.forecasting.load.features import Features

TREE_SETTINGS = {
    "objective": "reg:absoluteerror",
    "max_depth": 4,
    "eta": 0.16,
    "subsample": 0.6,
    "colsample_bynode": 0.3,
    "min_child_weight": 30,
    "max_bin": 64,
}
TREE_ROUNDS = 50


@dataclass(frozen=True, eq=False)
class Blend:
    """The trees start from the linear forecast, so a share of 0 is linear and 1 is all XGBoost.

    Trees that start from nothing need far more history to do as well.
    """

    coefficients: np.ndarray
    trees: Trees
    tree_share: float = 1.0

    @classmethod
    def fit(
        cls, features: "Features", target: np.ndarray, lead_hours: np.ndarray, step_penalty: float
    ) -> "Blend":
        coefficients = fit_linear(features.for_linear, target, lead_hours, step_penalty)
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


def _linear_and_table(
    features: "Features", coefficients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    linear = predict_linear(features.for_linear, coefficients)
    return linear, np.concatenate([features.for_trees, linear[..., None]], -1, dtype=np.float32)

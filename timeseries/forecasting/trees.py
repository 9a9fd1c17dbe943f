"""XGBoost ensembles as plain JSON text. The library loads on first use, not on import."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from timeseries.errors import InputError

if TYPE_CHECKING:
    import xgboost

# Workers supply the parallelism, and one thread gives the same trees on every machine.
THREADS = 1


@dataclass(frozen=True)
class Trees:
    json: str = field(repr=False)

    @classmethod
    def fit(
        cls, features: np.ndarray, target: np.ndarray, settings: dict[str, Any], rounds: int
    ) -> "Trees":
        import xgboost

        with xgboost.config_context(nthread=THREADS):
            rows = xgboost.DMatrix(features, target, nthread=THREADS)
            booster = xgboost.train({**settings, "nthread": THREADS, "seed": 0}, rows, rounds)
            return cls(booster.save_raw("json").decode())

    def predict(self, features: np.ndarray) -> np.ndarray:
        """One value for each row; the last axis holds a row's features."""
        if not features.size:
            return np.zeros(features.shape[:-1])
        rows = features.reshape(-1, features.shape[-1])
        return self._booster.inplace_predict(rows).reshape(features.shape[:-1])

    @cached_property
    def _booster(self) -> "xgboost.Booster":
        import xgboost

        try:
            with xgboost.config_context(nthread=THREADS):
                return xgboost.Booster(
                    {"nthread": THREADS}, model_file=bytearray(self.json.encode())
                )
        except xgboost.core.XGBoostError as error:
            raise InputError("The stored model's trees are damaged. Fit it again.") from error

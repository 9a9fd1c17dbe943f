"""A fitted load model, and its stored form."""

from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

import numpy as np

from timeseries.forecasting import storage
from timeseries.forecasting.load.blend import Blend
from timeseries.forecasting.load.panel import Horizon
from timeseries.forecasting.scores import Scores
from timeseries.forecasting.trees import Trees


@dataclass(frozen=True, eq=False)
class LoadModel:
    """Serves any site at its interval length, whether or not it was fitted on it.

    It saw no reading from `fitted_until` on. `scores` are cross-validated within the fit, so they
    describe the model but cannot rank two models; `challenge` does that.
    """

    horizon: Horizon
    interval_minutes: int
    fitted_until: datetime
    weather_names: tuple[str, ...]
    scores: Scores
    blend: Blend
    band: np.ndarray
    band_without_weather: np.ndarray
    typical_day_kw: np.ndarray

    def to_json(self) -> str:
        fields = {
            "horizon": self.horizon,
            "interval_minutes": self.interval_minutes,
            "fitted_until": self.fitted_until.isoformat(),
            "weather_names": self.weather_names,
            "scores": asdict(self.scores),
            "coefficients": self.blend.coefficients.tolist(),
            "trees": self.blend.trees.json,
            "tree_share": self.blend.tree_share,
            "band": self.band.tolist(),
            "band_without_weather": self.band_without_weather.tolist(),
            "typical_day_kw": self.typical_day_kw.tolist(),
        }
        return storage.dump("load", 1, fields)

    @classmethod
    def from_json(cls, text: str) -> "LoadModel":
        return storage.load(text, "load", {1: cls._from_format_1})

    @classmethod
    def _from_format_1(cls, fields: dict[str, Any]) -> "LoadModel":
        return cls(
            Horizon(fields["horizon"]),
            fields["interval_minutes"],
            datetime.fromisoformat(fields["fitted_until"]),
            tuple(fields["weather_names"]),
            Scores(**fields["scores"]),
            Blend(np.array(fields["coefficients"]), Trees(fields["trees"]), fields["tree_share"]),
            np.array(fields["band"]),
            np.array(fields["band_without_weather"]),
            np.array(fields["typical_day_kw"]),
        )

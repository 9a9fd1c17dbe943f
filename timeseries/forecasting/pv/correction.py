"""What one plant's readings taught about the physical model's errors, and its stored form."""

from dataclasses import asdict, dataclass
from typing import Any

from timeseries.forecasting import storage
from timeseries.forecasting.scores import Scores
from timeseries.forecasting.trees import Trees


@dataclass(frozen=True)
class PvCorrection:
    """Trees for clear sky and for cloud; either is None if the plant has seen too little of it.

    They need the weather series that they were fitted on, `weather_names`. Both scores are for
    the same daylight intervals, held out from a trial fit.
    """

    clear_sky: Trees | None
    cloud: Trees | None
    weather_names: tuple[str, ...]
    scores: Scores
    physical_scores: Scores

    @property
    def helps(self) -> bool:
        return (self.scores.rmse_kw or 0) < (self.physical_scores.rmse_kw or 0)

    def to_json(self) -> str:
        return storage.dump("pv", 1, asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "PvCorrection":
        return storage.load(text, "pv", {1: cls._from_format_1})

    @classmethod
    def _from_format_1(cls, fields: dict[str, Any]) -> "PvCorrection":
        return cls(
            fields["clear_sky"] and Trees(**fields["clear_sky"]),
            fields["cloud"] and Trees(**fields["cloud"]),
            tuple(fields["weather_names"]),
            Scores(**fields["scores"]),
            Scores(**fields["physical_scores"]),
        )

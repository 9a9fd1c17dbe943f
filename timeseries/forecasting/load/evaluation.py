"""Judge the production forecaster on days that it has not seen."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from timeseries.errors import InputError
from timeseries.forecasting.load.fitting import fit_load
from timeseries.forecasting.load.forecaster import forecast_load
from timeseries.forecasting.load.history import LEAST_HISTORY_DAYS
from timeseries.forecasting.load.model import LoadModel
from timeseries.forecasting.load.panel import Horizon, LoadPanel
from timeseries.forecasting.results import LoadForecast, TooLittleHistoryError
from timeseries.forecasting.scores import Scores, score

REFIT_DAYS = 7
TRIAL_DAYS = 7
MOST_TRIAL_SITES = 500


@dataclass(frozen=True, eq=False)
class Backtest:
    """Forecasts in order of issue. The arrays join them: sites × all their intervals."""

    forecasts: tuple[LoadForecast, ...]
    actual_kw: np.ndarray
    p10_kw: np.ndarray
    p50_kw: np.ndarray
    p90_kw: np.ndarray

    @classmethod
    def of(cls, panel: LoadPanel, forecasts: list[LoadForecast]) -> "Backtest":
        indices = np.concatenate(
            [panel.index_of(one.start) + np.arange(one.p50_kw.shape[1]) for one in forecasts]
        )
        return cls(
            tuple(forecasts),
            panel.readings(np.arange(panel.sites), np.tile(indices, (panel.sites, 1))),
            np.hstack([one.p10_kw for one in forecasts]),
            np.hstack([one.p50_kw for one in forecasts]),
            np.hstack([one.p90_kw for one in forecasts]),
        )

    @property
    def starts(self) -> list[datetime]:
        return [start for forecast in self.forecasts for start in forecast.starts]

    @property
    def scores(self) -> Scores:
        return score(self.actual_kw, self.p50_kw, (self.p10_kw, self.p90_kw))


def backtest(
    panel: LoadPanel, days: int, horizon: Horizon = Horizon.DAY_AHEAD, refit_days: int = REFIT_DAYS
) -> Backtest:
    """Replay the last `days` whole days of readings, with a new fit every `refit_days`.

    The panel's weather stands in for the weather forecast, which flatters the result.
    """
    if days < 1 or refit_days < 1:
        raise InputError("The days to test, and the days between fits, must be at least 1.")
    midnights = _midnights(panel, horizon)
    if days >= len(midnights):
        raise InputError(
            f"The readings allow a backtest of at most {max(len(midnights) - 1, 0)} whole days, "
            f"after {LEAST_HISTORY_DAYS} days of history."
        )
    forecasts = []
    for begin, end in pairwise([*midnights[-days - 1 : -1 : refit_days], midnights[-1]]):
        model: LoadModel | Horizon
        try:
            model = fit_load(panel, horizon, until=panel.time_at(begin))
        except TooLittleHistoryError:
            model = horizon
        forecasts += _replay(panel, model, horizon.origins(panel, begin, end))
    return Backtest.of(panel, forecasts)


@dataclass(frozen=True)
class Verdict:
    """Both models' scores on the same unseen intervals, and the model to use from now on."""

    model: LoadModel
    replaced: bool
    champion: Scores | None
    challenger: Scores | None


def challenge(panel: LoadPanel, champion: LoadModel, trial_days: int = TRIAL_DAYS) -> Verdict:
    """Fit a challenger on all but the last `trial_days`, and let the better WAPE on them win.

    A champion that has seen any of those days stays, untried: both scores are then None.
    The winner is the very model that was tried, so it can be challenged again the next night.
    """
    horizon = champion.horizon
    trial_start = panel.end - timedelta(days=trial_days)
    origins = horizon.origins(panel, panel.index_of(trial_start), panel.intervals)
    if champion.fitted_until > trial_start or not origins:
        return Verdict(champion, False, None, None)
    challenger = fit_load(panel, horizon, until=trial_start)
    jury = panel.select(np.random.default_rng(0).permutation(panel.sites)[:MOST_TRIAL_SITES])
    old, new = (
        Backtest.of(jury, _replay(jury, model, origins)).scores for model in (champion, challenger)
    )
    replaced = (
        old.wape_percent is not None
        and new.wape_percent is not None
        and new.wape_percent < old.wape_percent
    )
    return Verdict(challenger if replaced else champion, replaced, old, new)


def _replay(panel: LoadPanel, model: LoadModel | Horizon, origins: list[int]) -> list[LoadForecast]:
    return [forecast_load(panel, model, panel.time_at(origin)) for origin in origins]


def _midnights(panel: LoadPanel, horizon: Horizon) -> list[int]:
    """The bounds of the whole days that lie within the readings and have history before them."""
    measured = np.flatnonzero(np.isfinite(panel.power_kw).any(axis=0))
    if not measured.size:
        return []
    daily = Horizon.DAY_AHEAD if horizon is Horizon.TWO_HOURS else horizon
    first = int(measured[0]) + LEAST_HISTORY_DAYS * panel.per_day
    return daily.origins(panel, first, int(measured[-1]) + 2)

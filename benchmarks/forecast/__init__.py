"""Forecast accuracy on real data, and the cost of large simulated portfolios.

Measured weather stands in for its forecast, for the production models and their rivals alike.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from sklearn.metrics import homogeneity_score

from benchmarks import _forecast_data as datasets
from benchmarks._targets import at_least, at_most, between
from benchmarks.forecast.rivals import days_before, plain_xgboost
from dvn.clustering.clusters import cluster_sites
from dvn.clustering.profiles import Profiles
from dvn.clustering.segmentation import propose_dvns
from timeseries.errors import InputError
from timeseries.forecasting.flexibility.assets import Batteries, FlexibleLoads
from timeseries.forecasting.flexibility.sites import Terms, forecast_flexibility
from timeseries.forecasting.load.evaluation import Backtest, backtest
from timeseries.forecasting.load.fitting import fit_load
from timeseries.forecasting.load.forecaster import forecast_load
from timeseries.forecasting.load.panel import Horizon, LoadPanel
from timeseries.forecasting.pv.forecaster import fit_pv, forecast_pv
from timeseries.forecasting.scores import score

DAYS = 56
# The extra reports refit less often, to keep the run short.
SLOW_REFIT_DAYS = 28
PV_UNSEEN_FROM = "2017-02-01"
ILLINOIS_MIDNIGHT_UTC = 6
TARGETS = {
    "gain_over_naive_percent": at_least(25),
    "gain_over_xgboost_percent": at_least(10),
    "coverage_percent": between(75, 85),
    "pv_gain_percent": at_least(20),
    "growth": at_most(11),
    "clustering_50000_peak_mb": at_most(2000),
}

Figures = dict[str, float]


def run(data: Path) -> dict[str, float]:
    if not (data / "load").is_dir() or not (data / "pv").is_dir():
        raise InputError(f"{data} holds no load and pv folders. Name the real data with --data.")
    # First, and in a process of its own, so that nothing else counts towards its peak memory.
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        figures = process.submit(clustering).result()
    groups = {
        "london": datasets.london_group(data),
        "dutch_287": datasets.dutch_grid(data, 287),
        "dutch_307": datasets.dutch_grid(data, 307),
    }
    figures |= day_ahead(groups) | pv(data) | growth()
    for name, panel in groups.items():
        figures |= _named(f"two_hours_{name}", two_hours(panel))
    others = {
        "homes": datasets.london_homes(data),
        "campus": datasets.campus(data),
        "dutch_287_sun_and_wind": datasets.dutch_grid(data, 287, sun_and_wind=True),
        "dutch_307_sun_and_wind": datasets.dutch_grid(data, 307, sun_and_wind=True),
    }
    for name, panel in others.items():
        figures |= _named(name, site_by_site(panel))
    return {key: round(float(figures[key]), 2) for key in [*TARGETS, *figures]}


def day_ahead(groups: dict[str, LoadPanel]) -> Figures:
    figures, headline = {}, []
    for name, panel in groups.items():
        result = backtest(panel, DAYS, Horizon.UTC_DAY_AHEAD)
        indices = _indices(panel, result)
        ours, yesterday, last_week, plain = _wapes(
            result.actual_kw,
            result.p50_kw,
            days_before(panel, indices, 1),
            days_before(panel, indices, 7),
            plain_xgboost(panel, indices),
        )
        naive, coverage = min(yesterday, last_week), result.scores.coverage_percent or 0
        headline.append((_gain(ours, naive), _gain(ours, plain), coverage))
        figures[f"{name}_wape_percent"] = ours
        figures[f"{name}_naive_wape_percent"] = naive
        figures[f"{name}_xgboost_wape_percent"] = plain
        figures[f"{name}_coverage_percent"] = coverage
    keys = ("gain_over_naive_percent", "gain_over_xgboost_percent", "coverage_percent")
    return figures | dict(zip(keys, np.mean(headline, axis=0), strict=True))


def site_by_site(panel: LoadPanel) -> Figures:
    """One shared model; means over the sites that have readings on the scored days."""
    result = backtest(panel, DAYS, refit_days=SLOW_REFIT_DAYS)
    indices = _indices(panel, result)
    forecasts = (result.p50_kw, days_before(panel, indices, 1), days_before(panel, indices, 7))
    ours, yesterday, last_week = np.transpose(
        [
            _wapes(actual_kw, *(forecast[site] for forecast in forecasts))
            for site, actual_kw in enumerate(result.actual_kw)
            if np.nansum(np.abs(actual_kw)) > 0
        ]
    )
    return {
        "wape_percent": ours.mean(),
        "gain_over_naive_percent": np.mean(_gain(ours, np.minimum(yesterday, last_week))),
        "coverage_percent": result.scores.coverage_percent or 0,
    }


def two_hours(panel: LoadPanel) -> Figures:
    result = backtest(panel, DAYS, Horizon.TWO_HOURS, SLOW_REFIT_DAYS)
    origins = np.array([panel.index_of(forecast.start) for forecast in result.forecasts])
    last_reading_kw = panel.power_kw[:, np.repeat(origins - 1, panel.per_day // 12)]
    ours, persistence = _wapes(result.actual_kw, result.p50_kw, last_reading_kw)
    return {
        "wape_percent": ours,
        "gain_over_persistence_percent": _gain(ours, persistence),
        "coverage_percent": result.scores.coverage_percent or 0,
    }


def pv(data: Path) -> Figures:
    """The unseen months hold weeks of outage, so the parts of the gain are reported apart."""
    plant = datasets.ILLINOIS
    weather, measured = datasets.illinois(data)
    unseen, measured_kw = measured.index >= PV_UNSEEN_FROM, measured.to_numpy()
    seen_kw = np.where(unseen, np.nan, measured_kw)
    correction = fit_pv(plant, weather, seen_kw)
    unaware = forecast_pv(plant, weather, correction)

    nightly_kw, physical_nightly_kw = np.full((2, len(weather)), np.nan)
    for night in np.flatnonzero(unseen & (measured.index.hour == ILLINOIS_MIDNIGHT_UTC))[:-1]:
        two_days = weather.resampled(measured.index[night - 24].to_pydatetime(), 60, 48)
        for series, model in ((nightly_kw, correction), (physical_nightly_kw, None)):
            forecast = forecast_pv(plant, two_days, model, measured_kw[night - 24 : night])
            series[night : night + 24] = forecast.generation_kw[24:]

    def rmse_kw(forecast_kw: np.ndarray) -> float:
        scored = np.isfinite(nightly_kw)
        return score(measured_kw[scored], forecast_kw[scored]).rmse_kw or np.nan

    physical = rmse_kw(unaware.physical_kw)
    return {
        "pv_gain_percent": _gain(rmse_kw(nightly_kw), physical),
        "pv_gain_corrections_alone_percent": _gain(rmse_kw(unaware.generation_kw), physical),
        "pv_gain_outage_rule_alone_percent": _gain(rmse_kw(physical_nightly_kw), physical),
        "pv_rmse_kw": rmse_kw(nightly_kw),
        "pv_physical_rmse_kw": physical,
    }


def growth() -> Figures:
    """The night's work: a fit, whose sample is capped, then forecasts for every site."""
    seconds = {}
    for sites in (1_000, 10_000):
        panel, rows = datasets.simulated_load(sites), np.arange(sites)
        began = time.process_time()
        model = fit_load(panel)
        fitted = time.process_time()
        load = forecast_load(panel, model, panel.end)
        assets = (FlexibleLoads(rows, 5, 0.3 * load.p50_kw), Batteries(rows[::4], 10, 5, 5, 0.6))
        forecast_flexibility(load, Terms(contracted_kw=40), assets)
        seconds[sites] = (time.process_time() - began, time.process_time() - fitted)
    return {
        "growth": seconds[10_000][0] / seconds[1_000][0],
        "growth_without_fit": seconds[10_000][1] / seconds[1_000][1],
        "nightly_10000_cpu_seconds": seconds[10_000][0],
    }


def clustering(sites: int = 50_000) -> Figures:
    """The peak is the whole process's, with its libraries and two weeks of input."""
    up_kw, down_kw, kind = datasets.simulated_flexibility(sites)
    random = np.random.default_rng(1)
    began = time.process_time()
    profiles = Profiles.of(up_kw, down_kw, random.uniform(0.6, 1, sites))
    behaviour = cluster_sites(profiles, random.random(sites)).behaviour
    proposal = propose_dvns(profiles, behaviour, random.integers(40, size=sites).tolist())
    return {
        "clustering_50000_peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "clustering_50000_cpu_seconds": time.process_time() - began,
        "clustering_behaviours_found_of_6": behaviour.max() + 1,
        "clustering_homogeneity": homogeneity_score(kind, behaviour),
        "clustering_dvns": len(proposal),
    }


def _indices(panel: LoadPanel, result: Backtest) -> np.ndarray:
    return np.array([panel.index_of(start) for start in result.starts])


def _wapes(actual_kw: np.ndarray, *forecasts_kw: np.ndarray) -> list[float]:
    """Over the intervals that every forecast covers."""
    shared_kw = np.where(np.isfinite(forecasts_kw).all(axis=0), actual_kw, np.nan)
    return [score(shared_kw, forecast_kw).wape_percent or np.nan for forecast_kw in forecasts_kw]


def _gain(ours: float, theirs: float) -> float:
    return 100 * (1 - ours / theirs)


def _named(prefix: str, figures: Figures) -> Figures:
    return {f"{prefix}_{key}": value for key, value in figures.items()}

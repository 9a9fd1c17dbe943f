"""Every baseline method against real meters, on the pseudo-events of docs/settlement.md."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks import _forecast_data
from benchmarks._installation import scratch_installation
from timeseries.baselines import Method, accuracy, by_method
from timeseries.errors import InputError
from timeseries.forecasting.load.evaluation import backtest
from timeseries.forecasting.load.panel import LoadPanel
from timeseries.intervals import DAY, HOUR, Interval

if TYPE_CHECKING:
    from feids.models import Portfolio

DEFAULT = Method.MEAN_OF_10
HISTORY_DAYS = 45
STARTS = (time(8), time(13), time(17))
LENGTH = 2 * HOUR
REFIT_DAYS = 56


def run(data: Path) -> dict[str, Any]:
    if not (data / "load" / "london_homes").is_dir():
        raise InputError(f"The London homes are not in {data}. Name their folder with --data.")
    homes, campus = _forecast_data.london_homes(data), _forecast_data.campus(data)
    # A sum over whichever homes reported would jump with every gap.
    is_steady = np.isnan(homes.power_kw).mean(axis=1) < 0.05
    london = replace(homes, power_kw=homes.power_kw[is_steady].sum(axis=0, keepdims=True))
    with scratch_installation():
        figures = _scores("london", london) | _scores("campus", campus)
    return {
        "bias_percent": abs(figures[f"london_{DEFAULT}_bias_percent"]),
        "london_homes": int(is_steady.sum()),
        **figures,
    }


def _scores(name: str, panel: LoadPanel) -> dict[str, Any]:
    """Through the readings store, as settlement reads them. Of several sites, the mean score."""
    from feids.readings.baselines import actual_load_kw, site_histories, with_agreed

    portfolio, site_ids = _store(name, panel)
    forecast_kw = _day_ahead_kw(panel)
    nominated_kw = _usual_kw(panel)
    actual, estimates = [], []
    for starts_at, window in _pseudo_events(panel):
        intervals = window.split(timedelta(minutes=panel.interval_minutes))
        columns = [panel.index_of(interval.start) for interval in intervals]
        actual.append(actual_load_kw(site_ids, intervals))
        estimates.append(np.full((len(Method), len(site_ids), len(intervals)), np.nan))
        for row, past in enumerate(site_histories(portfolio, site_ids, intervals)):
            history = with_agreed(past, nominated_kw[starts_at][row], forecast_kw[row, columns])
            for index, method in enumerate(Method):
                if result := by_method(method, history):
                    estimates[-1][index, row] = result.power_kw

    actual_kw, figures = np.array(actual), dict[str, Any]()
    for method, baseline_kw in zip(Method, np.swapaxes(estimates, 0, 1), strict=True):
        each = (accuracy(baseline_kw[:, row], actual_kw[:, row]) for row in range(panel.sites))
        scores = [score for score in each if score]
        for measure in ("bias_percent", "rrmse_percent"):
            mean = np.mean([getattr(score, measure) for score in scores])
            figures[f"{name}_{method}_{measure}"] = round(float(mean), 2)
        if method is DEFAULT:
            figures[f"{name}_events"] = sum(score.windows for score in scores)
    return figures


def _store(name: str, panel: LoadPanel) -> tuple["Portfolio", list[int]]:
    from feids.models import Portfolio
    from feids.readings.store import Batch, store_readings

    country = (panel.country or "")[:2]
    portfolio = Portfolio.objects.create(name=name, timezone=panel.timezone, country=country)
    customer = portfolio.customers.create(reference=name, name=name)
    site_ids = []
    for row, power_kw in enumerate(panel.power_kw):
        site_ids.append(portfolio.sites.create(customer=customer, reference=str(row)).pk)
        known = np.flatnonzero(~np.isnan(power_kw))
        minutes = np.full(len(known), panel.interval_minutes)
        starts = int(panel.start.timestamp()) + 60 * minutes * known
        store_readings(Batch(np.full(len(known), site_ids[-1]), starts, minutes, power_kw[known]))
    return portfolio, site_ids


def _windows(panel: LoadPanel, days: range, starts_at: time) -> Iterator[Interval]:
    zone = ZoneInfo(panel.timezone)
    for day in days:
        start = datetime.combine(panel.start.date() + day * DAY, starts_at, zone).astimezone(UTC)
        yield Interval(start, start + LENGTH)


def _pseudo_events(panel: LoadPanel) -> Iterator[tuple[time, Interval]]:
    days = range(HISTORY_DAYS, (panel.end - panel.start).days - 1)
    return ((at, window) for at in STARTS for window in _windows(panel, days, at))


def _usual_kw(panel: LoadPanel) -> dict[time, np.ndarray]:
    """What a site might nominate for each window: its mean there, before the first event."""
    usual = {}
    for starts_at in STARTS:
        windows = _windows(panel, range(1, HISTORY_DAYS), starts_at)
        parts = [
            panel.power_kw[:, panel.index_of(w.start) : panel.index_of(w.end)] for w in windows
        ]
        usual[starts_at] = np.nanmean(np.hstack(parts), axis=1)
    return usual


def _day_ahead_kw(panel: LoadPanel) -> np.ndarray:
    days = (panel.end - panel.start).days - HISTORY_DAYS
    trial = backtest(panel, days, refit_days=REFIT_DAYS)
    forecast_kw = np.full((panel.sites, panel.intervals + panel.per_day), np.nan)
    forecast_kw[:, [panel.index_of(start) for start in trial.starts]] = trial.p50_kw
    return forecast_kw

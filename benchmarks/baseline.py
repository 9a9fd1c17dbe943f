"""Every baseline method against real meters, on events that never took place.

See docs/reference/benchmarks.md.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks import _forecast_data
from benchmarks._targets import at_least, at_most
from gridtender.runtime.scratch import scratch_installation
from timeseries.baselines import Method
from timeseries.baselines.errors import accuracy
from timeseries.baselines.estimates import baselines
from timeseries.baselines.history import History
from timeseries.errors import InputError
from timeseries.forecasting.load.evaluation import backtest
from timeseries.forecasting.load.panel import LoadPanel
from timeseries.intervals import DAY, HOUR, Interval

if TYPE_CHECKING:
    from feids.models import Portfolio

DEFAULT = Method.AUTO
HISTORY_DAYS = 45
STARTS = (time(8), time(13), time(17))
LENGTH = 2 * HOUR
REFIT_DAYS = 56
# Of the window's mean load, in the events whose money is worked out.
ORDER_SHARES = {"campus": 0.2, "london": 0.4}
EVERY, NETTED_EVENTS, SATURDAY = 3, 10, 5
ONE = Decimal(1)
TARGETS = {
    "bias_percent": at_most(2),
    "campus_idle_credited_percent": at_most(6),
    "campus_exact_credited_percent": at_least(94),
    "london_idle_credited_percent": at_most(10),
    "london_exact_credited_percent": at_least(90),
    "campus_auto_to_best_ratio": at_most(1.05),
    "london_auto_to_best_ratio": at_most(1.05),
}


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
    from feids.forecasts.baselines import by_every_method
    from feids.readings.baselines import site_history

    portfolio, site_ids = _store(name, panel)
    forecast_kw = _day_ahead_kw(panel)
    nominated_kw = _usual_kw(panel)
    actual, estimates, evenings = [], [], []
    for starts_at, window in _pseudo_events(panel):
        intervals = window.split(timedelta(minutes=panel.interval_minutes))
        history = replace(site_history(portfolio, site_ids, intervals), direction=-1)
        history.nominated_kw[:] = nominated_kw[starts_at]
        history.forecast_kw[:, 0] = forecast_kw[:, [panel.index_of(at.start) for at in intervals]]
        actual.append(history.window_kw[:, 0])
        estimates.append(by_every_method(history))
        if starts_at == STARTS[-1] and history.weekday[0] < SATURDAY:
            evenings.append(history)

    actual_kw, figures = np.array(actual), dict[str, Any]()
    for method, baseline_kw in zip(Method, np.swapaxes(estimates, 0, 1), strict=True):
        each = (accuracy(baseline_kw[:, row], actual_kw[:, row]) for row in range(panel.sites))
        scores = [score for score in each if score]
        for measure in ("bias_percent", "rrmse_percent"):
            mean = np.mean([getattr(score, measure) for score in scores])
            figures[f"{name}_{method}_{measure}"] = round(float(mean), 2)
        if method is DEFAULT:
            figures[f"{name}_events"] = sum(score.windows for score in scores)
    best = min(figures[f"{name}_{m}_rrmse_percent"] for m in Method if m is not Method.AUTO)
    figures[f"{name}_best_fixed_rrmse_percent"] = best
    figures[f"{name}_auto_to_best_ratio"] = round(figures[f"{name}_auto_rrmse_percent"] / best, 3)
    return figures | _credited(name, evenings)


def _credited(name: str, evenings: list[History]) -> dict[str, float]:
    """Each season takes every third working day, and its baselines do without those days."""
    from aggregator.settlement.payments import Performance, Rules, balance_of, charge

    mean_kw = np.nanmean([history.mean_kw[:, 0] for history in evenings], axis=0)
    credited: dict[str, list[float]] = {"idle": [], "exact": []}
    for season in (evenings[first::EVERY] for first in range(EVERY)):
        days, strays_kw = {history.days[0] for history in season}, []
        for history in season:
            had_event = history.had_event | [day in days for day in history.days]
            results = baselines([DEFAULT] * len(history), replace(history, had_event=had_event))
            baseline_kw = history.mean(np.array([result.power_kw for result in results]))
            strays_kw.append(history.mean_kw[:, 0] - baseline_kw)
        for order_kw, site_kw in zip(
            -ORDER_SHARES[name] * mean_kw, np.transpose(strays_kw), strict=True
        ):
            for ten_kw in sliding_window_view(site_kw[~np.isnan(site_kw)], NETTED_EVENTS):
                for conduct, given_kw in (("idle", 0), ("exact", order_kw)):
                    events = (
                        Performance(float(order_kw), kw + given_kw, LENGTH / HOUR, ONE, ONE)
                        for kw in ten_kw
                    )
                    month = charge(balance_of(events), Rules())
                    credited[conduct].append(float(month.delivered_kwh / month.ordered_kwh))
    return {
        f"{name}_{conduct}_credited_percent": round(100 * float(np.mean(shares)), 1)
        for conduct, shares in credited.items()
    }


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

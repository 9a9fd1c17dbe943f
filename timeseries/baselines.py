"""What a site would have drawn without an event.

docs/reference/methods/settlement.md describes each method.
"""

from dataclasses import dataclass, field, replace
from datetime import date
from enum import StrEnum
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
FEWEST_DAYS = 3
SCALE_RANGE = (0.8, 1.2)
# Load before an event looks inflated when it passes the usual by both of these.
INFLATED_SHARE, INFLATED_DEVIATIONS = 0.2, 3


class Method(StrEnum):
    MEAN_OF_10 = "mean_of_10"
    HIGH_4_OF_5 = "high_4_of_5"
    HIGH_5_OF_10 = "high_5_of_10"
    MIDDLE_8_OF_10 = "middle_8_of_10"
    METER_BEFORE = "meter_before"
    FORECAST = "forecast"
    NOMINATED = "nominated"

    @property
    def label(self) -> str:
        return _LABELS[self]


_LABELS = {
    Method.MEAN_OF_10: "Mean of 10 days (CAISO-style)",
    Method.HIGH_4_OF_5: "Highest 4 of 5 days (PJM-style)",
    Method.HIGH_5_OF_10: "Highest 5 of 10 days (NYISO-style)",
    Method.MIDDLE_8_OF_10: "Middle 8 of 10 days",
    Method.METER_BEFORE: "Meter before",
    Method.FORECAST: "Forecast at dispatch",
    Method.NOMINATED: "Nominated",
}


@dataclass(frozen=True)
class Rule:
    """Of the latest `days`, drop some by their load in the window, and average the rest."""

    days: int
    drop_lowest: int = 0
    drop_highest: int = 0
    adjustment: Literal["scale", "shift"] | None = None


RULES = {
    Method.MEAN_OF_10: Rule(10, adjustment="scale"),
    Method.HIGH_4_OF_5: Rule(5, drop_lowest=1, adjustment="shift"),
    Method.HIGH_5_OF_10: Rule(10, drop_lowest=5),
    Method.MIDDLE_8_OF_10: Rule(10, drop_lowest=1, drop_highest=1),
}
STAND_INS = (Method.MEAN_OF_10, Method.METER_BEFORE, Method.NOMINATED)


class Verdict(StrEnum):
    """What became of a day."""

    USED = "used"
    LOW = "low"
    HIGH = "high"
    EVENT = "event"
    HOLIDAY = "holiday"
    INCOMPLETE = "incomplete"


class Caveat(StrEnum):
    NO_BASELINE = "no_baseline"
    OTHER_METHOD = "other_method"
    FEW_DAYS = "few_days"
    NOT_ADJUSTED = "not_adjusted"
    INFLATED = "inflated"


@dataclass(frozen=True, eq=False)
class History:
    """One site's readings, NaN where missing or disturbed by an event."""

    days: list[date]  # of the event's kind, working or not, the most recent first
    window_kw: Floats  # days × the event's intervals
    before_kw: Floats  # days × 2: the lead-in, and the last quarter hour before the window
    lead_in_kw: float  # on the day itself
    just_before_kw: float
    barred: dict[date, Verdict] = field(default_factory=dict)
    nominated_kw: float = np.nan
    forecast_kw: Floats | float = np.nan


@dataclass(frozen=True, eq=False)
class Baseline:
    """`method` is the one that gave the result; None, with NaN power, if none could."""

    method: Method | None
    power_kw: Floats
    days: dict[date, Verdict] = field(default_factory=dict)
    scale: float = 1.0
    shift_kw: float = 0.0
    caveats: tuple[Caveat, ...] = ()


@dataclass(frozen=True)
class Accuracy:
    """Both errors are in percent of the mean load. A positive bias favours a reduction."""

    windows: int
    bias_percent: float
    rrmse_percent: float


def baseline(method: Method, history: History) -> Baseline:
    """By the agreed method, or else by the first stand-in that the history allows."""
    for attempt in (method, *STAND_INS):
        if result := by_method(attempt, history):
            caveats = [Caveat.OTHER_METHOD] if attempt is not method else []
            if attempt is not Method.NOMINATED and looks_inflated(history):
                caveats.append(Caveat.INFLATED)
            return replace(result, caveats=(*result.caveats, *caveats))
    unknown_kw = np.full(history.window_kw.shape[1], np.nan)
    return Baseline(None, unknown_kw, caveats=(Caveat.NO_BASELINE,))


def by_method(method: Method, history: History) -> Baseline | None:
    if method in RULES:
        return _from_like_days(method, history)
    sources: dict[Method, Floats | float] = {
        Method.METER_BEFORE: history.just_before_kw,
        Method.FORECAST: history.forecast_kw,
        Method.NOMINATED: history.nominated_kw,
    }
    power_kw = np.full(history.window_kw.shape[1], sources[method])
    return None if np.isnan(power_kw).any() else Baseline(method, power_kw)


def looks_inflated(history: History) -> bool:
    """Whether the site drew far more than usual, in the lead-in or just before the start."""
    is_usable = [day not in history.barred for day in history.days]
    usual_kw = history.before_kw[~np.isnan(history.before_kw).any(axis=1) & np.array(is_usable)]
    if len(usual_kw) < FEWEST_DAYS:
        return False
    mean_kw, deviation_kw = usual_kw.mean(axis=0), usual_kw.std(axis=0, ddof=1)
    margin_kw = np.maximum(INFLATED_SHARE * abs(mean_kw), INFLATED_DEVIATIONS * deviation_kw)
    return bool((mean_kw + margin_kw < [history.lead_in_kw, history.just_before_kw]).any())


def accuracy(baseline_kw: Floats, actual_kw: Floats) -> Accuracy | None:
    """Over windows × intervals without events. Windows with anything unknown are left out."""
    is_known = ~np.isnan(baseline_kw - actual_kw).any(axis=1)
    if not is_known.any() or not (mean_kw := abs(actual_kw[is_known]).mean()):
        return None
    error = 100 * (baseline_kw - actual_kw)[is_known] / mean_kw
    return Accuracy(int(is_known.sum()), float(error.mean()), float(np.sqrt((error**2).mean())))


def _from_like_days(method: Method, history: History) -> Baseline | None:
    rule = RULES[method]
    verdicts, rows = _latest_days(rule.days, history)
    if len(rows) < FEWEST_DAYS:
        return None
    # With too few days, drop in proportion.
    low, high = (drop * len(rows) // rule.days for drop in (rule.drop_lowest, rule.drop_highest))
    ranked = np.array(rows)[np.argsort(history.window_kw[rows].sum(axis=1), kind="stable")]
    used = ranked[low : len(ranked) - high]
    verdicts |= {history.days[row]: Verdict.LOW for row in ranked[:low]}
    verdicts |= {history.days[row]: Verdict.HIGH for row in ranked[len(ranked) - high :]}

    adjustment = _adjustment(rule, history.before_kw[used, 0], history.lead_in_kw)
    scale, shift_kw = adjustment or (1.0, 0.0)
    doubts = {Caveat.FEW_DAYS: len(rows) < rule.days, Caveat.NOT_ADJUSTED: adjustment is None}
    power_kw = history.window_kw[used].mean(axis=0) * scale + shift_kw
    return Baseline(method, power_kw, verdicts, scale, shift_kw, (*filter(doubts.get, doubts),))


def _latest_days(wanted: int, history: History) -> tuple[dict[date, Verdict], list[int]]:
    """Every day that was looked at, and the rows of the usable ones."""
    verdicts, rows = {}, []
    has_gap = np.isnan(history.window_kw.sum(axis=1))
    for row, day in enumerate(history.days):
        verdicts[day] = history.barred.get(
            day, Verdict.INCOMPLETE if has_gap[row] else Verdict.USED
        )
        if verdicts[day] is Verdict.USED:
            rows.append(row)
        if len(rows) == wanted:
            break
    return verdicts, rows


def _adjustment(rule: Rule, usual_kw: Floats, today_kw: float) -> tuple[float, float] | None:
    """The scale and the shift; None if the rule wants one that the lead-ins cannot give."""
    if rule.adjustment is None:
        return 1.0, 0.0
    known_kw = usual_kw[~np.isnan(usual_kw)]
    if not len(known_kw) or np.isnan(today_kw):
        return None
    if rule.adjustment == "shift":
        return 1.0, float(today_kw - known_kw.mean())
    # A ratio means nothing for a site that feeds in.
    if min(today_kw, known_kw.mean()) <= 0:
        return None
    return float(np.clip(today_kw / known_kw.mean(), *SCALE_RANGE)), 0.0

"""Each site's baseline by its method, or by a stand-in, with its errors on earlier days."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial

import numpy as np

from timeseries.baselines.auto import choose_recipes
from timeseries.baselines.averages import Averages
from timeseries.baselines.errors import deviations_within, error_of_each
from timeseries.baselines.history import History
from timeseries.baselines.methods import (
    FEWEST_DAYS,
    RECIPES,
    RULES,
    Caveat,
    Method,
    Rule,
    Verdict,
    stand_ins,
)
from timeseries.baselines.statistics import Floats, mean_and_deviation

# Load before an event is unusual when it is both this rare and this far from the mean.
USUAL_CONFIDENCE, UNUSUAL_SHARE = 0.99, 0.05
_SITES_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Baseline:
    """`method` is the one that gave the result; None, with NaN power, if none could."""

    method: Method | None
    power_kw: Floats
    # For each of the history's days, by how much the method would have passed the window's mean.
    trials_kw: Floats
    error_kw: float = np.nan
    recipe: str | None = None  # that `auto` chose
    verdicts: Callable[[], dict[date, Verdict]] = field(default=dict)
    scale: float = 1.0
    shift_kw: float = 0.0
    # The parts of the shift that come from the latest days' misses, and from an unusual lead-in.
    trend_kw: float = 0.0
    unusual_kw: float = 0.0
    caveats: tuple[Caveat, ...] = ()


def baselines(
    methods: Sequence[Method],
    history: History,
    recipes: Sequence[str | None] = (),
    *,
    is_ahead: bool = False,
) -> list[Baseline]:
    """`recipes` are those that were chosen before. With `is_ahead` the lead-in is yet to come, so
    the errors are those of a baseline that is adjusted to it."""
    chosen = list(recipes or [None] * len(methods))
    results: list[Baseline] = []
    for first in range(0, len(methods), _SITES_AT_ONCE):
        some = slice(first, first + _SITES_AT_ONCE)
        results += _baselines(methods[some], history.of(some), chosen[some], is_ahead)
    return results


def _baselines(
    methods: Sequence[Method], history: History, recipes: list[str | None], is_ahead: bool
) -> list[Baseline]:
    if rows := [row for row, m in enumerate(methods) if m is Method.AUTO and not recipes[row]]:
        for row, recipe in zip(rows, choose_recipes(history.of(np.array(rows))), strict=True):
            recipes[row] = recipe
    attempts = [iter((method, *stand_ins(method))) for method in methods]
    found: dict[int, Baseline] = {}
    while groups := _next_attempts(attempts, recipes, found):
        for (method, name), rows in groups.items():
            part, rule = (
                history.of(np.array(rows)),
                RECIPES[name].rule if name else RULES.get(method),
            )
            results = _averaged(method, rule, part, is_ahead) if rule else _given(method, part)
            found |= {row: each for row, each in zip(rows, results, strict=True) if each}

    unknown_kw, no_trials_kw = (np.full(len(of), np.nan) for of in (history.hours, history.days))
    lacking = Baseline(None, unknown_kw, no_trials_kw, caveats=(Caveat.NO_BASELINE,))
    each = [found.get(row, lacking) for row in range(len(methods))]
    error_kw = error_of_each(np.array([result.trials_kw for result in each]))
    # No trial says how much of an unusual lead-in lasts, so nobody is to be fined for it.
    error_kw += [abs(result.unusual_kw) for result in each]
    lead_in, just_before = (
        _oddity(history, kw) for kw in (history.lead_in_kw, history.just_before_kw)
    )
    for row, result in enumerate(each):
        oddity = just_before[row] * (result.method is Method.METER_BEFORE) or lead_in[row]
        is_measured = result.method not in (None, Method.NOMINATED)
        doubts = {
            Caveat.OTHER_METHOD: result.method not in (None, methods[row]),
            Caveat.INFLATED: is_measured and oddity > 0,
            Caveat.DEFLATED: is_measured and oddity < 0,
        }
        caveats = (*result.caveats, *filter(doubts.get, doubts))
        each[row] = replace(result, error_kw=error_kw[row], recipe=recipes[row], caveats=caveats)
    return each


def _next_attempts(
    attempts: list[Iterator[Method]], recipes: list[str | None], found: dict[int, Baseline]
) -> dict[tuple[Method, str | None], list[int]]:
    groups = defaultdict(list)
    for row, methods in enumerate(attempts):
        if row not in found and (method := next(methods, None)):
            groups[method, recipes[row] if method is Method.AUTO else None].append(row)
    return groups


def _given(method: Method, history: History) -> Iterator[Baseline | None]:
    sources = {
        Method.METER_BEFORE: history.just_before_kw[..., None],
        Method.FORECAST: history.forecast_kw,
        Method.NOMINATED: history.nominated_kw[:, None, None],
    }
    power_kw = np.broadcast_to(sources[method], history.window_kw.shape)
    trials_kw = np.where(history.is_usable, history.mean(power_kw) - history.mean_kw, np.nan)
    for todays_kw, trial_kw in zip(power_kw[:, 0], trials_kw, strict=True):
        yield None if np.isnan(todays_kw).any() else Baseline(method, todays_kw, trial_kw)


def _averaged(
    method: Method, rule: Rule, history: History, is_ahead: bool
) -> Iterator[Baseline | None]:
    averages = Averages(history, rule.pick)
    adjustment = averages.adjustment(rule)
    scale, is_lacking = adjustment.scale[:, 0], adjustment.is_lacking[:, 0]
    shift_kw = adjustment.shift_kw[:, 0] + adjustment.trend_kw[:, 0]
    power_kw = averages.todays_kw() * scale[:, None] + shift_kw[:, None]
    trials_kw = np.where(
        (is_lacking & (not is_ahead))[:, None],
        averages.errors_kw(adjustment.without_lead_in()),
        averages.errors_kw(adjustment),
    )
    enough = FEWEST_DAYS if method is Method.AUTO else rule.pick.days
    for row, count in enumerate(averages.count[:, 0].tolist()):
        doubts = {Caveat.FEW_DAYS: count < enough, Caveat.NOT_ADJUSTED: is_lacking[row]}
        result = Baseline(
            method,
            power_kw[row],
            trials_kw[row],
            verdicts=partial(averages.verdicts, row),
            scale=float(scale[row]),
            shift_kw=float(shift_kw[row]),
            trend_kw=float(adjustment.trend_kw[row, 0]),
            unusual_kw=float(adjustment.unusual_kw[row, 0]),
            caveats=(*filter(doubts.get, doubts),),
        )
        yield result if count >= rule.pick.fewest else None


def _oddity(history: History, before_kw: Floats) -> Floats:
    """1 for a site that drew far more than usual before the event, and −1 for far less."""
    is_known = history.is_usable & ~np.isnan(before_kw)
    mean_kw, deviation_kw = mean_and_deviation(before_kw, is_known)
    rare_kw = deviations_within(USUAL_CONFIDENCE, is_known.sum(axis=1)) * deviation_kw
    excess_kw = np.nan_to_num(before_kw[:, 0] - mean_kw)
    return np.sign(excess_kw) * (abs(excess_kw) > np.maximum(rare_kw, UNUSUAL_SHARE * abs(mean_kw)))

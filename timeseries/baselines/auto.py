"""Choosing each site's recipe by how well it would have done on the site's own days."""

from functools import cache, partial

import numpy as np

from timeseries.baselines.averages import Averages
from timeseries.baselines.history import History
from timeseries.baselines.methods import CHOICES
from timeseries.baselines.statistics import mean_and_deviation, mean_where

# The last week has no say. So a site that hears of an event cannot steer the choice, and one whose
# meter file comes each week gets the same choice as if it were live.
CHOSEN_DAYS_BEFORE = 7
FEWEST_TRIALS = 4
# Among so many recipes, one is always a little better by luck.
DEFAULT_HEAD_START = 0.9
# A mean error is a bias when it passes both of these.
BIAS_STANDARD_ERRORS, BIAS_SHARE = 2, 0.02


def choose_recipes(history: History) -> list[str]:
    """The one with the least error among the unbiased; or, if none is unbiased, among all."""
    averages = cache(partial(Averages, history))
    rules = [recipe.rule for recipe in CHOICES.values()]
    errors_kw = np.array(
        [averages(r.pick).errors_kw(averages(r.pick).adjustment(r)) for r in rules]
    )
    is_trial = ~np.isnan(errors_kw).any(axis=0) & (history.age > CHOSEN_DAYS_BEFORE)
    trials = is_trial.sum(axis=1)

    bias_kw, deviation_kw = mean_and_deviation(errors_kw, is_trial)
    chance_kw = BIAS_STANDARD_ERRORS * deviation_kw / np.sqrt(trials.clip(1))
    slight_kw = BIAS_SHARE * mean_where(abs(history.mean_kw), is_trial)
    is_biased = abs(bias_kw) > np.maximum(chance_kw, slight_kw)
    error_kw = np.sqrt(mean_where(errors_kw**2, is_trial))
    error_kw[0] *= DEFAULT_HEAD_START
    best = np.where(is_biased & ~is_biased.all(axis=0), np.inf, error_kw).round(6).argmin(axis=0)
    names = list(CHOICES)
    return [names[index] for index in np.where(trials >= FEWEST_TRIALS, best, 0)]

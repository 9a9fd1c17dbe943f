"""Averages of like days, for the event's day and, as a trial, for each day before it."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from timeseries.baselines.history import History
from timeseries.baselines.methods import LOOK_BACK_DAYS, Pick, Rule, Verdict
from timeseries.baselines.statistics import Flags, Floats, mean_and_deviation, mean_where

SCALE_RANGE = (0.8, 1.2)
USUAL_DEVIATIONS = 2
FEWEST_LEAD_INS = 5  # that can tell what is unusual
# More would follow a trend sooner, but let more noise through, and more of a site's own steering.
LATEST_MISSES, TREND_SHARE = Pick(3, within_days=LOOK_BACK_DAYS), 1 / 3


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Sites × days. Where the lead-ins lack, the scale and the shift change nothing."""

    scale: Floats
    shift_kw: Floats
    is_lacking: Flags
    unusual_kw: Floats  # the part of the shift that lies beyond the lead-ins' usual spread
    trend_kw: Floats

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Adjustment":
        zeros = np.zeros(shape)
        return cls(zeros + 1, zeros, zeros != 0, zeros, zeros)

    def without_lead_in(self) -> "Adjustment":
        return replace(self.none(self.scale.shape), trend_kw=self.trend_kw)


class Averages:
    """`picks` is sites × days × the columns of the earlier days on which each day's rests."""

    def __init__(self, history: History, pick: Pick) -> None:
        self._history, self._pick = history, pick
        self.picks, self._is_picked = _latest_days(history, pick)
        self.count = self._is_picked.sum(axis=2)
        picked_kw = self._picked(history.mean_kw)
        self._is_low = self._is_high = np.zeros_like(self._is_picked)
        if pick.drop_lowest or pick.drop_highest:
            # Rounded, so that the meter's resolution cannot break a tie another way.
            rank = picked_kw.round(6).argsort(axis=2, kind="stable").argsort(axis=2)
            count = self.count[..., None]
            # With too few days, drop in proportion.
            self._is_low = rank < pick.drop_lowest * count // pick.days
            self._is_high = rank >= count - pick.drop_highest * count // pick.days
        self._is_used = self._is_picked & ~self._is_low & ~self._is_high
        self.mean_kw = mean_where(picked_kw, self._is_used)

    def adjustment(self, rule: Rule) -> Adjustment:
        to_the_day = self._to_the_day(rule)
        if not rule.follows:
            return to_the_day
        errors_kw = self.errors_kw(to_the_day)
        picks, is_picked = _latest_among(self._history, ~np.isnan(errors_kw), LATEST_MISSES)
        missed_kw = np.where(is_picked, _at(errors_kw, picks), 0).sum(axis=2)
        return replace(to_the_day, trend_kw=-TREND_SHARE * missed_kw / LATEST_MISSES.days)

    def errors_kw(self, adjustment: Adjustment) -> Floats:
        """Sites × days: by how much the baseline would have passed the meter, over the window."""
        baseline_kw = self.mean_kw * adjustment.scale + adjustment.shift_kw + adjustment.trend_kw
        return np.where(self._history.is_usable, baseline_kw - self._history.mean_kw, np.nan)

    def todays_kw(self) -> Floats:
        """Sites × intervals, before any adjustment."""
        days_kw = np.take_along_axis(self._history.window_kw, self.picks[:, 0, :, None], axis=1)
        return mean_where(days_kw.swapaxes(1, 2), self._is_used[:, :1])

    def verdicts(self, row: int) -> dict[date, Verdict]:
        """Of every day that was looked at for the event's own."""
        history, pick, count = self._history, self._pick, self.count[row, 0]
        columns = self.picks[row, 0, :count].tolist()
        kept = zip(columns, self._is_low[row, 0], self._is_high[row, 0], strict=False)
        found = {
            column: Verdict.LOW if low else Verdict.HIGH if high else Verdict.USED
            for column, low, high in kept
        }
        oldest = history.age[columns[-1]] if count == pick.days else pick.within_days
        for column in np.flatnonzero((history.age <= oldest) & ~history.is_usable[row])[1:]:
            had_event = Verdict.EVENT if history.had_event[row, column] else Verdict.INCOMPLETE
            found[column] = Verdict.HOLIDAY if history.is_unlike[column] else had_event
        return {history.days[column]: found[column] for column in sorted(found)}

    def _to_the_day(self, rule: Rule) -> Adjustment:
        history, none = self._history, Adjustment.none(self.count.shape)
        if rule.adjustment is None:
            return none
        today_kw, usual_kw = history.lead_in_kw, self._lead_in_kw
        is_lacking = np.isnan(difference_kw := today_kw - usual_kw)
        if rule.adjustment == "scale":
            # A ratio means nothing for a site that feeds in.
            is_lacking |= np.minimum(today_kw, usual_kw) <= 0
            ratio = np.divide(today_kw, usual_kw, out=none.scale, where=~is_lacking)
            return replace(none, scale=ratio.clip(*SCALE_RANGE), is_lacking=is_lacking)
        difference_kw = np.nan_to_num(difference_kw)
        if rule.adjustment == "shift":
            return replace(none, shift_kw=difference_kw, is_lacking=is_lacking)
        spread_kw = USUAL_DEVIATIONS * np.nan_to_num(history.lead_in_deviation_kw)
        bounded_kw = difference_kw.clip(-spread_kw, spread_kw)
        # The bound is there against gaming, and no site games its baseline to earn less.
        counts = history.direction * (difference_kw - bounded_kw) > 0
        counts &= rule.follows & (history.earlier_lead_ins >= FEWEST_LEAD_INS)
        # An office that stays shut by day cannot lose as much again from its small evening load.
        proportion = np.fmin(abs(self.mean_kw) / abs(usual_kw).clip(1e-9), 1)
        unusual_kw = (difference_kw - bounded_kw) * proportion * counts
        shift_kw = rule.share * bounded_kw + unusual_kw
        return replace(none, shift_kw=shift_kw, is_lacking=is_lacking, unusual_kw=unusual_kw)

    @cached_property
    def _lead_in_kw(self) -> Floats:
        return mean_and_deviation(self._picked(self._history.lead_in_kw), self._is_used)[0]

    def _picked(self, values: Floats) -> Floats:
        return np.where(self._is_picked, _at(values, self.picks), np.nan)


def _at(values: np.ndarray, picks: np.ndarray) -> np.ndarray:
    return values[np.arange(len(values))[:, None, None], picks]


def _latest_days(history: History, pick: Pick) -> tuple[np.ndarray, Flags]:
    picks, is_picked = _latest_among(history, history.is_usable, pick)
    for weekday in np.unique(history.weekday) if pick.is_same_weekday else ():
        is_same = history.weekday == weekday
        same, is_found = _latest_among(history, history.is_usable & is_same, pick)
        # Until such a day has been seen, the other like days stand in.
        takes = (is_same & is_found[..., 0])[..., None]
        picks, is_picked = np.where(takes, same, picks), np.where(takes, is_found, is_picked)
    return picks, is_picked


def _latest_among(history: History, is_usable: Flags, pick: Pick) -> tuple[np.ndarray, Flags]:
    usable_first, passed = np.argsort(~is_usable, kind="stable"), is_usable.cumsum(axis=1)
    places = passed[..., None] + np.arange(pick.days)
    picks = _at(usable_first, np.minimum(places, len(history.days) - 1))
    is_recent = history.age[picks] - history.age[:, None] <= pick.within_days
    return picks, (places < passed[:, -1:, None]) & is_recent

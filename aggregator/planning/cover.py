"""Cover against sites that fail: a margin where that pays, and standby for the confidence asked."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from aggregator.planning.extras import lay_out
from aggregator.planning.programme import Row
from aggregator.planning.prospects import Lineup, Prospects
from aggregator.planning.selection import Selection
from grid.documents import Floats, Ints

MARGINS = (0.04, 0.08, 0.12, 0.16, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75, 1.0, 1.5, 2.0)
# Reliabilities are estimates, so the smallest margin that is this near the best is taken.
AS_GOOD = 0.01  # of the order's value
STANDBY_SHARES = (1, 3, 9)  # of the need
# Where the confidence is out of reach, no site is held for less than this much more cover.
WORTH_HOLDING = 0.005
FEES_PER_CALL = 3  # a site on standby is paid its fee about this often for each call
GRID_ROUNDS = 8


def line_up(selection: Selection, order: Floats) -> Lineup:
    lineup = Lineup(order, np.zeros(order.shape), np.zeros(order.shape))
    if not (selection.problem.aimed_confidence and selection.promises(order)):
        return lineup
    cover = _Cover(selection, order)
    if cover.may_gain_by_margin(lineup):
        lineup = cover.within_grid_limits(lineup, cover.with_margin)
    return cover.within_grid_limits(lineup, cover.with_standby)


class _Cover:
    def __init__(self, selection: Selection, order: Floats) -> None:
        self._selection, self._problem = selection, selection.problem
        self._sites, self._needs = selection.candidates.sites, selection.promises(order)
        self._guards = [row for cut, row in selection.cuts.items() if not cut.is_need]
        self._relief = np.max([need.by_site for need in self._needs], axis=0)

    def within_grid_limits(
        self, lineup: Lineup, widened: Callable[[Lineup, Sequence[Row]], Lineup]
    ) -> Lineup:
        """Checked with every site delivering, since one that failed may come back."""
        for _ in range(GRID_ROUNDS):
            wider = widened(lineup, self._guards)
            added = (wider.total - lineup.total).any(axis=0)
            if not added.any():
                break
            # A row on the rebound holds only while the delays stay.
            are_fixed = any(row.is_of_rebound for row in self._guards)
            if not (broken := self._selection.broken_by(wider.total, added & ~np.array(are_fixed))):
                return wider if self._selection.is_safe(wider.total) else lineup
            self._guards += broken
        return lineup

    def may_gain_by_margin(self, lineup: Lineup) -> bool:
        """Whether the cheapest idle site would pay, if a shortfall were certain."""
        problem, rows = self._problem, self._selection.candidates.rows
        offers, idle = problem.offers, rows[self._queue(lineup)]
        blind_share = problem.blind_share[rows[lineup.order.any(axis=0)]].max()
        blind_share = blind_share if offers.can_stand_by[idle].all() else 1.0
        worth = blind_share * (problem.dso_price_per_kwh + problem.dso_penalty_per_kwh)
        fines = offers.penalty[idle] * (1 / offers.reliability[idle] - 1)
        return bool(worth > 0 and (offers.price[idle] - fines < worth).any())

    def with_margin(self, lineup: Lineup, guards: Sequence[Row]) -> Lineup:
        """Judged with standby for the whole need behind it, as that is the cheaper cover."""
        queue, problem = self._queue(lineup), self._problem
        ordered_kwh = problem.owed_kwh(self._selection.firm_kw(lineup.order))
        as_good = AS_GOOD * ordered_kwh * abs(problem.dso_price_per_kwh)
        tried: list[tuple[float, Lineup]] = []
        for share in (0.0, *MARGINS):
            margin = lay_out(self._sites, queue, self._needs, share, guards, lineup.order)
            wider = replace(lineup, margin=margin, margin_share=share)
            backed = replace(wider, standby=self._standby(wider, 1, guards))
            tried.append((Prospects(self._selection, backed).money(backed), wider))
            best = max(money for money, _ in tried)
            if tried[-1][0] < best - as_good:
                break
        return next(wider for money, wider in tried if money >= best - as_good)

    def with_standby(self, lineup: Lineup, guards: Sequence[Row]) -> Lineup:
        """Sized as though every failure showed in time: an opt-out does, even with no meter."""
        confidence = self._problem.aimed_confidence
        for share in STANDBY_SHARES:
            widest = replace(lineup, standby=self._standby(lineup, share, guards))
            prospects = Prospects(self._selection, widest)
            best = prospects.chance(widest, if_all_seen=True)
            is_all = all(need.activity(widest.standby) < share * need.floor for need in self._needs)
            if best >= confidence or (is_all and share > 1):
                break
        merit: Callable[[Lineup], float] = partial(prospects.chance, if_all_seen=True)
        aim = confidence
        if best < confidence:
            merit, aim = prospects.cover, prospects.cover(widest) - WORTH_HOLDING
        queue = self._standby_queue(lineup)
        queue = queue[widest.standby[:, queue].any(axis=0)]

        def first(count: int) -> Lineup:
            standby = widest.standby.copy()
            standby[:, queue[count:]] = 0
            return replace(widest, standby=standby)

        count = bisect_left(range(len(queue)), aim, key=lambda n: merit(first(n)))
        return replace(first(count), prospects=prospects)

    def _standby(self, lineup: Lineup, share: float, guards: Sequence[Row]) -> Floats:
        queue, beside = self._standby_queue(lineup), lineup.dispatched
        return lay_out(self._sites, queue, self._needs, share, guards, beside, in_full=True)

    def _standby_queue(self, lineup: Lineup) -> Ints:
        rows = self._selection.candidates.rows
        queue = self._queue(lineup, FEES_PER_CALL - 1)
        may_stand_by = self._problem.offers.can_stand_by & ~self._problem.is_too_dear
        return queue[may_stand_by[rows[queue]]]

    def _queue(self, lineup: Lineup, more_fees: float = 0) -> Ints:
        """The idle sites, by the policy's price for a kW of relief."""
        candidates = self._selection.candidates
        idle = np.flatnonzero(~lineup.dispatched.any(axis=0) & (self._relief > 0))
        fees = more_fees * self._problem.offers.fee[candidates.rows] * candidates.weight
        return idle[np.argsort((self._sites.rate + fees)[idle] / self._relief[idle], kind="stable")]

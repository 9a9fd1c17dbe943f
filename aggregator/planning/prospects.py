"""What a plan can be expected to deliver and to earn, with its standby called as sites fail."""

from dataclasses import dataclass

import numpy as np

from aggregator.planning.scenarios import Risks, Scenarios
from aggregator.planning.selection import Selection
from grid.documents import Floats

WHOLE = 1 - 1e-5  # of a need


@dataclass(frozen=True, eq=False)
class Lineup:
    """The volumes are intervals × candidates, and no site has one in more than one of them."""

    order: Floats  # dispatched to cover the need
    margin: Floats  # dispatched beyond it
    standby: Floats
    margin_share: float = 0.0  # of the need
    prospects: "Prospects | None" = None  # those by which the standby was sized

    @property
    def dispatched(self) -> Floats:
        return self.order + self.margin

    @property
    def total(self) -> Floats:
        return self.dispatched + self.standby


class Prospects:
    """For line-ups among the sites of `widest`. Deliveries are shares of each need."""

    def __init__(self, selection: Selection, widest: Lineup) -> None:
        self._problem, rows = selection.problem, selection.candidates.rows
        offers, needs = self._problem.offers, selection.promises(widest.order)
        self._rows = rows
        self._firm_kwh = selection.firm_kw(widest.order) * self._problem.interval_hours
        self._interval = np.array([need.by_interval.argmax() for need in needs], dtype=np.int64)
        self._worth = np.reshape([n.by_site / n.floor for n in needs], (len(needs), len(rows)))
        self._is_pooled, self._drawing_kw = offers.presence[rows] < 1, offers.drawing_kw[rows]
        self._blind_share = self._problem.blind_share[rows]
        risks = Risks(
            offers.reliability[rows],
            offers.presence[rows],
            offers.dvn[rows],
            offers.vendor[rows],
            self._problem.causes,
        )
        self._scenarios = Scenarios(risks, self._on_hand(widest.total).max(axis=0))

    def chance(self, lineup: Lineup, *, if_all_seen: bool = False) -> float:
        """That every need is met, once the standby has taken over."""
        first, called = self._deliveries(lineup, if_all_seen)
        is_met = (first + called >= WHOLE).all(axis=1)
        return min(float(self._scenarios.probability @ is_met), 1.0)

    def cover(self, lineup: Lineup) -> float:
        """If every failure showed: the chance of delivery, plus the expected share delivered."""
        shares = np.add(*self._deliveries(lineup, if_all_seen=True)).clip(0, 1)
        return (
            self.chance(lineup, if_all_seen=True) + self._energy_kwh(shares) / self._firm_kwh.sum()
        )

    def money(self, lineup: Lineup) -> float:
        """The DSO pays for delivery up to the order; sites are paid for all that they deliver."""
        problem, offers, rows = self._problem, self._problem.offers, self._rows
        first, called = self._deliveries(lineup)
        dispatched_kwh, held_kwh = (
            problem.interval_hours @ volume for volume in (lineup.dispatched, lineup.standby)
        )
        is_seen = self._blind_share < 1
        blind = _weighted_mean(self._blind_share, dispatched_kwh * is_seen)
        paid_kwh = blind * self._energy_kwh(first.clip(0, 1))
        paid_kwh += (1 - blind) * self._energy_kwh((first + called).clip(0, 1))
        ordered_kwh = self._firm_kwh.sum()
        revenue = problem.dso_price_per_kwh * paid_kwh + problem.dso_fee_per_kwh * ordered_kwh
        revenue -= problem.dso_penalty_per_kwh * (ordered_kwh - paid_kwh)

        reliability, price = offers.reliability[rows], offers.price[rows]
        payments = (reliability * price - (1 - reliability) * offers.penalty[rows]) @ dispatched_kwh
        payments += (1 - blind) * self._energy_kwh(called) * _weighted_mean(price, held_kwh)
        return float(revenue - payments - offers.fee[rows] @ (dispatched_kwh + held_kwh))

    def _deliveries(self, lineup: Lineup, if_all_seen: bool = False) -> tuple[Floats, Floats]:
        """Scenarios × needs: from the sites that were dispatched, and from those called later."""
        is_seen, scenarios = (self._blind_share < 1) | if_all_seen, self._scenarios
        given = self._given(lineup.dispatched)
        aim = 1 + lineup.margin_share - given @ ~is_seen
        seen = scenarios.delivered(given * is_seen, 0)
        if self._is_pooled.any():
            # Of a pool, no more is called than its part.
            planned = (lineup.dispatched[self._interval] * self._worth) @ is_seen
            seen = np.minimum(seen, np.maximum(aim, planned))
        standing_by = scenarios.delivered(self._given(lineup.standby), 1)
        called = np.minimum(aim - seen, standing_by).clip(0)
        return seen + scenarios.delivered(given * ~is_seen, 2), called

    def _given(self, volume: Floats) -> Floats:
        return self._on_hand(volume)[self._interval] * self._worth

    def _on_hand(self, volume: Floats) -> Floats:
        """A member of a pool that is drawing can give all that it draws, not just its part."""
        return np.where(self._is_pooled & (volume > 0), self._drawing_kw, volume)

    def _energy_kwh(self, shares: Floats) -> float:
        """Expected. An interval with several needs counts by the one that gets least."""
        intervals, starts = np.unique(self._interval, return_index=True)
        if not intervals.size:
            return 0.0
        least = np.minimum.reduceat(shares, starts, axis=1)
        return float(self._scenarios.probability @ least @ self._firm_kwh[intervals])


def _weighted_mean(values: Floats, weights: Floats) -> float:
    return float(values @ weights / weights.sum()) if weights.any() else 0.0

"""What is settled before a season: its days, each site's terms, and the order."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, time
from functools import cached_property

import numpy as np

from aggregator.planning.causes import CommonCauses, group_numbers
from aggregator.planning.firm import HALF_HOURS, FirmOffer, firm_kw, firm_offer
from aggregator.planning.scenarios import Risks
from gridtender.simulation.rehearsal.response import SHARED_LUCK
from gridtender.simulation.rehearsal.script import Cast, Script, check_site_count
from timeseries.baselines.methods import LOOK_BACK_DAYS
from timeseries.errors import InputError
from timeseries.forecasting.flexibility.like_days import quantile_kw
from timeseries.intervals import DAY, MINUTE, QUARTER_HOUR, Interval
from timeseries.zones import is_day_off

EVERY_WORKING_DAYS = 3
# Before the first event, so that there is something to base a contract and a baseline on.
FEWEST_DAYS_BEFORE = 5
NAMED_SITES = 5


class Casting:
    """All but `firm_offer` goes by the days before the first event."""

    def __init__(self, cast: Cast, script: Script) -> None:
        check_site_count(len(cast.members))
        self._given, self._script = cast, script
        first, last = (at.astimezone(cast.zone).date() for at in vars(cast.span).values())
        days = (first + ahead * DAY for ahead in range((last - first).days + 1))
        self._working_days = [day for day in days if not is_day_off(day, cast.country)]
        self.windows = self._event_windows()

    @cached_property
    def usual_kw(self) -> np.ndarray:
        """The median over the days, so that one error code changes nothing."""
        return np.nan_to_num(quantile_kw(self._before_kw.mean(axis=2), 0.5))

    @cached_property
    def cast(self) -> Cast:
        """With every contract's maximum."""
        most_kw = (self._script.flex_share * self.usual_kw).clip(0).round(3).tolist()
        members = [
            replace(member, contract={"max_reduction_kw": kw, **member.contract})
            for member, kw in zip(self._given.members, most_kw, strict=True)
        ]
        return replace(self._given, members=tuple(members))

    @cached_property
    def flexible_kw(self) -> np.ndarray:
        return np.array([member.contract["max_reduction_kw"] for member in self.cast.members])

    @cached_property
    def firm_kw(self) -> float:
        return float(firm_kw(self._before_kw, self.flexible_kw, self._risks).min())

    @property
    def warnings(self) -> list[str]:
        is_unread = np.isnan(self._load_kw(self.windows)).all(axis=(1, 2))
        doubts = {
            "have no readings in the season's events": is_unread,
            "usually draw nothing in the window, or have no readings there before the season": (
                ~is_unread & (self.usual_kw <= 0)
            ),
        }
        return [
            f"These sites {text}: {self._names(of)}." for text, of in doubts.items() if of.any()
        ]

    def with_order(self) -> Script:
        if self._script.power_kw is not None:
            return self._script
        if not self.firm_kw:
            raise InputError(
                "These sites have no firm offer in this window: they are too few, draw too little "
                "or fail too often. Give the power to rehearse with.",
                field="power_kw",
            )
        return replace(self._script, power_kw=self.firm_kw)

    def firm_offer(self) -> FirmOffer:
        """A site with no contract sheds its share of its usual load in each month and half hour."""
        days, zone = self._working_days, self._given.zone
        load_kw = np.empty((len(self.usual_kw), len(days), HALF_HOURS))
        for half in range(HALF_HOURS):
            starts = [datetime.combine(day, time(half // 2, 30 * (half % 2)), zone) for day in days]
            halves = [Interval(start, start + 30 * MINUTE) for start in starts]
            load_kw[..., half] = self._load_kw(halves, 2).mean(axis=2)
        most_kw, months = np.zeros((12, *load_kw[:, 0].shape)), np.array([d.month for d in days])
        for month in np.unique(months):
            usual_kw = np.nan_to_num(quantile_kw(load_kw[:, months == month], 0.5))
            most_kw[month - 1] = self._script.flex_share * usual_kw.clip(0)
        for row, member in enumerate(self._given.members):
            most_kw[:, row] = member.contract.get("max_reduction_kw", most_kw[:, row])
        return firm_offer(load_kw, days, most_kw, self._risks)

    @cached_property
    def _risks(self) -> Risks:
        members, ones = self._given.members, np.ones(len(self._given.members))
        reliability = np.clip(1 - self._script.fail_share, 1e-6, 1 - 1e-6) * ones
        vendors = group_numbers([member.site.get("vendor", "") for member in members])
        causes = CommonCauses(everyone=SHARED_LUCK, dvn=0)
        return Risks(reliability, ones, np.zeros(len(members), np.int64), vendors, causes)

    @cached_property
    def _before_kw(self) -> np.ndarray:
        first = self.windows[0].start.astimezone(self._given.zone).date()
        days = [day for day in self._working_days if first - LOOK_BACK_DAYS * DAY <= day < first]
        return self._load_kw([self._window(day) for day in days]).astype(float)

    def _event_windows(self) -> list[Interval]:
        """The data ends with half of the meters, so that one long file does not play alone."""
        windows, wanted = [self._window(day) for day in self._working_days], self._script.events
        is_read = ~np.isnan(self._load_kw(windows)).any(axis=2) if windows else np.zeros((1, 0))
        known = np.flatnonzero(2 * is_read.sum(axis=0) >= len(is_read))
        season = windows[known[0] + FEWEST_DAYS_BEFORE : known[-1] + 1] if len(known) else []
        if len(possible := season[::-EVERY_WORKING_DAYS]) < wanted:
            raise InputError(
                f"The readings that at least half of the meters share allow {len(possible)} "
                f"events at most. A season takes every third working day, after "
                f"{FEWEST_DAYS_BEFORE} working days of history.",
                field="events",
            )
        return possible[:wanted][::-1]

    def _window(self, day: date) -> Interval:
        script, zone = self._script, self._given.zone
        last_day = day + DAY * (script.ends_at < script.starts_at)
        start = datetime.combine(day, script.starts_at, zone)
        return Interval(start, datetime.combine(last_day, script.ends_at, zone))

    def _load_kw(self, windows: Sequence[Interval], quarters: int = 0) -> np.ndarray:
        """Sites × windows × quarter hours."""
        cast = self._given
        count = quarters or max(window.duration for window in windows) // QUARTER_HOUR
        columns = np.add.outer([cast.column(window.start) for window in windows], np.arange(count))
        is_inside = (columns >= 0) & (columns < cast.power_kw.shape[1])
        return np.where(is_inside, cast.power_kw[:, columns * is_inside], np.nan)

    def _names(self, chosen: np.ndarray) -> str:
        names = [self._given.members[row].name for row in np.flatnonzero(chosen)]
        more = f" and {len(names) - NAMED_SITES:,} more" if len(names) > NAMED_SITES else ""
        return ", ".join(names[:NAMED_SITES]) + more

"""The energy that comes back after an event, and the delays that spread it.

A site holds its catch-up until the event's end plus its release delay. It then takes its rebound
share of the energy that it shifted, evenly over its rebound intervals.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aggregator.planning.candidates import Candidates
from aggregator.planning.gridcheck import Cut
from aggregator.planning.problem import Problem
from grid.documents import Flags, Floats, Ints

BATCHES = 500


class Rebound:
    def __init__(self, problem: Problem, candidates: Candidates) -> None:
        offers, rows = problem.offers, candidates.rows
        self._length = offers.rebound_intervals[rows]
        self._rate = offers.rebound_share[rows] / self._length
        self.by_interval = -problem.need.direction
        self.delay: Ints = np.zeros(len(rows), dtype=np.int64)
        forecast = len(problem.grid.loads) - problem.intervals if problem.grid else 0
        longest = int(self._length[self._rate > 0].max(initial=0))
        span = max(forecast, longest) if longest else 0
        self.intervals = range(problem.intervals, problem.intervals + span)

    def by_site(self, interval: int) -> Floats:
        """The kW that each site takes in an interval, per kW that it gave in one."""
        since_release = interval - self.intervals.start - self.delay
        return self._rate * ((since_release >= 0) & (since_release < self._length))

    def power_kw(self, volume: Floats) -> Floats:
        """Signed, for each interval after the event × sites."""
        shares = [self.by_site(interval) for interval in self.intervals]
        return np.reshape(shares, (len(self.intervals), len(self.delay))) * (
            self.by_interval @ volume
        )

    def stagger(self, volume: Floats, cuts: Sequence[Cut], by_site: Floats, movable: Flags) -> None:
        """Release each site as early as the cuts allow or, if they never do, where it hurts least.

        The largest go first, while there is most room. `by_site` is cuts × sites.
        """
        power_kw = self.by_interval @ volume * self._rate
        offset = np.array([cut.interval for cut in cuts]) - self.intervals.start
        fixed_kw = self.power_kw(volume * ~movable)[offset]
        room = (by_site * fixed_kw).sum(axis=1) - [cut.floor for cut in cuts]
        movable = movable & (power_kw != 0)
        for length in np.unique(self._length[movable])[::-1]:
            alike = np.flatnonzero((self._length == length) & movable)
            alike = alike[np.argsort(-abs(power_kw[alike]), kind="stable")]
            for batch in np.array_split(alike, min(len(alike), BATCHES)):
                load = -by_site[:, batch] @ power_kw[batch]
                excess = np.zeros(len(self.intervals))
                np.maximum.at(excess, offset, np.where(load >= 0, load - room, 0))
                delay = sliding_window_view(excess, length).max(axis=1).argmin()
                self.delay[batch] = delay
                room -= load * ((offset >= delay) & (offset < delay + length))

"""The sites' meters: the real history, less what was shed, as far as it has come by now."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta

import numpy as np

from feids.readings.rollups import QUARTER
from feids.readings.store import Batch
from gridtender.simulation.rehearsal.response import Conduct, rebound_kw
from gridtender.simulation.rehearsal.script import Cast, Script
from timeseries.intervals import DAY, MINUTE, Interval

# When yesterday's file comes, and so how long its oldest reading has waited.
FILE_COMES_AT, FILE_DELAY = time(6), timedelta(hours=30)


class Meters:
    def __init__(self, cast: Cast, script: Script, site_ids: Sequence[int], since: datetime):
        self._cast, self._site_ids = cast, np.array(site_ids, np.int64)
        self._power_kw = cast.power_kw.copy()
        self._quarters = np.array([member.meter_minutes // QUARTER for member in cast.members])
        self.is_live = np.array([script.is_live(member) for member in cast.members])
        # Of the live meter that reports most often; 0 if there is none.
        self.live_minutes = QUARTER * int(min(self._quarters[self.is_live], default=0))
        # In columns, on the grid of the longest reading.
        self._sent = np.full(len(site_ids), max(cast.column(since), 0) // 4 * 4)

    def follow(self, window: Interval, asked_kw: np.ndarray, conduct: Conduct) -> np.ndarray:
        """Takes all that was asked in each of the window's minutes, and returns what is shed."""
        first, stop = self._cast.column(window.start), self._cast.column(window.end)
        load_kw = np.repeat(self._cast.power_kw[:, first:stop], QUARTER, axis=1)
        shed_kw = conduct.shed_kw(asked_kw, load_kw)
        change_kw = np.hstack([-shed_kw, rebound_kw(shed_kw)]).reshape(len(shed_kw), -1, QUARTER)
        real_kw = self._cast.power_kw[:, first : first + change_kw.shape[1]]
        stop = first + real_kw.shape[1]
        self._power_kw[:, first:stop] = real_kw + change_kw.mean(axis=2)[:, : real_kw.shape[1]]
        return shed_kw

    def new_readings(self, now: datetime, *, live: bool) -> Batch:
        """Of the live meters, or of the others. Each reading is given once."""
        stop = min(
            self._cast.column(now if live else self._filed_until(now)), self._power_kw.shape[1]
        )
        parts = [np.empty((4, 0))]
        for quarters in np.unique(self._quarters).tolist():
            rows = np.flatnonzero((self._quarters == quarters) & (self.is_live == live))
            if not len(rows) or (first := self._sent[rows[0]]) >= (end := stop - stop % quarters):
                continue
            power_kw = self._power_kw[rows, first:end].reshape(len(rows), -1, quarters).mean(axis=2)
            row, column = np.nonzero(~np.isnan(power_kw))
            start = self._cast.start.timestamp() + 60 * QUARTER * (first + quarters * column)
            minutes = np.full(len(row), QUARTER * quarters)
            parts.append(
                np.array([self._site_ids[rows[row]], start, minutes, power_kw[row, column]])
            )
            self._sent[rows] = end
        *whole, power_kw = np.hstack(parts)
        site_id, start, minutes = (column.astype(np.int64) for column in whole)
        return Batch(site_id, start, minutes, power_kw.round(4))

    def next_file_with(self, moment: datetime) -> datetime:
        """When the file comes that holds the time up to this moment."""
        day = (moment - MINUTE).astimezone(self._cast.zone).date()
        return datetime.combine(day + DAY, FILE_COMES_AT, self._cast.zone)

    def _filed_until(self, now: datetime) -> datetime:
        local = now.astimezone(self._cast.zone)
        day = local.date() - DAY * (local.time() < FILE_COMES_AT)
        return datetime.combine(day, time(), self._cast.zone)

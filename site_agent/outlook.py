"""The prices and weather to plan with: from a file, else the platform, else the daily profiles."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from itertools import pairwise
from statistics import fmean

from site_agent.config import Config
from site_agent.planning.tariff import Rates, rates_at
from site_agent.rows import read_rows
from site_agent.twins.base import Slot, week_minute
from timeseries.errors import InputError
from timeseries.intervals import HOUR, QUARTER_HOUR, Interval

COLUMNS = (
    "price_per_kwh",
    "network_per_kwh",
    "heat_price_per_kwh",
    "co2_g_per_kwh",
    "outdoor_c",
    "sun_w_m2",
)
QUARTER_SECONDS = 900

# Named values, by the Unix time of each quarter hour.
Quarters = Mapping[int, Mapping[str, float]]

logger = logging.getLogger(__name__)


class Outlook:
    def __init__(self, config: Config) -> None:
        self._config, self._zone = config, config.site.zone
        self.from_platform: Quarters = {}
        self.from_file: Quarters = {}
        self._file_changed_at = 0
        self._read_file()

    def refresh(self) -> None:
        try:
            self._read_file()
        except InputError as error:
            logger.warning("%s The last forecast stays in use.", error)

    def known(self, span: Interval) -> dict[str, float]:
        first = int(span.start.timestamp()) // QUARTER_SECONDS * QUARTER_SECONDS
        found = defaultdict(list)
        for start in range(first, max(int(span.end.timestamp()), first + 1), QUARTER_SECONDS):
            values = {**self.from_platform.get(start, {}), **self.from_file.get(start, {})}
            for name, value in values.items():
                found[name].append(value)
        return {name: fmean(values) for name, values in found.items()}

    def slot(self, span: Interval, outdoor_shift_k: float = 0.0) -> Slot:
        """The shift corrects the daily profile, where there is no forecast."""
        local, usual = span.start.astimezone(self._zone), self._config.weather
        known = self.known(span)
        outdoor_c = known.get("outdoor_c", usual.outdoor_c[local.hour] + outdoor_shift_k)
        sun_w_m2 = known.get("sun_w_m2", usual.sun_w_m2[local.hour])
        return Slot(
            span.start, span.hours, week_minute(local), outdoor_c, max(sun_w_m2, 0.0) / 1000
        )

    def rates(self, span: Interval) -> Rates:
        hour = span.start.astimezone(self._zone).hour
        return rates_at(self._config.tariff, self._config.objective, hour, self.known(span))

    def _read_file(self) -> None:
        if not self._config.forecasts:
            return
        path = self._config.forecasts.file
        changed_at = path.stat().st_mtime_ns if path.exists() else -1
        if changed_at != self._file_changed_at:
            self._file_changed_at = changed_at
            self.from_file = _by_quarter(read_rows(path, COLUMNS))


def _by_quarter(rows: Mapping[datetime, Mapping[str, float]]) -> Quarters:
    """A row holds until the next one, for an hour at most; the last as long as the one before."""
    lengths = [min(later - earlier, HOUR) for earlier, later in pairwise(rows)]
    quarters: dict[int, Mapping[str, float]] = {}
    for start, length in zip(rows, [*lengths, *(lengths[-1:] or [HOUR])], strict=True):
        for part in Interval(start, start + length).split(QUARTER_HOUR):
            quarter = int(part.start.timestamp()) // QUARTER_SECONDS * QUARTER_SECONDS
            quarters.setdefault(quarter, rows[start])
    return quarters

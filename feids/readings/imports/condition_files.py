"""Price and weather files. They are small enough to hold in memory, and to store at once."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from feids.readings.conditions import PRICE, RANGES, check_conditions, store_conditions
from feids.readings.imports.preview import Delivery, Plot, Preview, plotted
from feids.readings.store import Counts
from timeseries.errors import InputError
from timeseries.intervals import MINUTE, Interval
from timeseries.readers import TimeTable, read_prices, read_weather

PLOTTED_POINTS = 1000
# How each quantity is plotted: in which unit, and by which factor it gets there.
WEATHER_UNITS = {
    "temperature_c": ("°C", 1),
    "cloud_cover": ("%", 100),
    "irradiance_w_m2": ("W/m²", 1),
    "wind_speed_m_s": ("m/s", 1),
}


class ConditionFile:
    chunk_count = 1

    def __init__(
        self, delivery: Delivery, table: TimeTable, units: Mapping[str, tuple[str, int]]
    ) -> None:
        self._portfolio_id = delivery.portfolio.pk
        start, end = (times.as_unit("s").asi8 for times in (table.frame.index, table.end))
        self._start, self._minutes = start, (end - start + 30) // 60
        self._values = {str(name): column.to_numpy(float) for name, column in table.frame.items()}
        check_conditions(self._start, self._minutes, self._values)
        self.preview = Preview(
            span=Interval(table.frame.index[0].to_pydatetime(), table.end[-1].to_pydatetime()),
            interval_minutes=table.interval / MINUTE,
            values=int(table.frame.count().sum()),
            warnings=table.warnings,
            plots=[self._plot(name, *units[name]) for name in self._values],
        )

    def store(self, first_chunk: int = 0) -> Iterator[Counts]:
        if first_chunk == 0:
            yield store_conditions(self._portfolio_id, self._start, self._minutes, self._values)

    def _plot(self, name: str, unit: str, factor: int) -> Plot:
        elapsed, values = self._start - self._start[0], self._values[name]
        longest = 60 * int(self._minutes.max())
        step = longest * (int(elapsed[-1]) // (longest * PLOTTED_POINTS) + 1)
        known = np.bincount(elapsed // step, ~np.isnan(values))
        means = np.bincount(elapsed // step, np.nan_to_num(values)) / np.where(known, known, np.nan)
        return Plot(unit, int(self._start[0]), step, {name: plotted((factor * means).tolist())})


def price_file(delivery: Delivery) -> ConditionFile:
    prices, currency = (
        read_prices(delivery.file, delivery.read_options()),
        delivery.portfolio.currency,
    )
    if prices.currency != currency:
        raise InputError(f"The prices are in {prices.currency}, but the portfolio uses {currency}.")
    return ConditionFile(delivery, prices, {PRICE: (f"{currency}/MWh", 1000)})


def weather_file(delivery: Delivery) -> ConditionFile:
    table = read_weather(
        delivery.file,
        delivery.read_options(columns=()),
        columns=_pairs(delivery.options.get("columns", ()), "columns", "temperature=T2M"),
        units=_pairs(delivery.options.get("units", ()), "units", "wind=km/h"),
    )
    frame = table.frame.rename(columns={"wind_m_s": "wind_speed_m_s"})
    # Pyranometers read a little below zero at night.
    frame = frame.apply(lambda column: column.clip(*RANGES[column.name]))
    return ConditionFile(delivery, TimeTable(frame, table.end, table.warnings), WEATHER_UNITS)


def _pairs(texts: Sequence[str], option: str, example: str) -> dict[str, str]:
    if not all("=" in text for text in texts):
        raise InputError(f"Name the quantity too, as in {example}.", field=option)
    return {name.strip(): value.strip() for name, value in (t.split("=", 1) for t in texts)}

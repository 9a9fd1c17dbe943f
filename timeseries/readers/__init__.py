"""Readers for meter, price and weather files. See docs/reference/formats/tables.md."""

from timeseries.readers.columns import TimeTable, read_columns
from timeseries.readers.meters import MeterReader
from timeseries.readers.options import ReadOptions
from timeseries.readers.power import MeterChunk
from timeseries.readers.prices import Prices, read_prices
from timeseries.readers.summary import MeterSummary
from timeseries.readers.weather import read_weather

__all__ = [
    "MeterChunk",
    "MeterReader",
    "MeterSummary",
    "Prices",
    "ReadOptions",
    "TimeTable",
    "read_columns",
    "read_prices",
    "read_weather",
]

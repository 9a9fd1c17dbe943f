"""A user's file as a panel of one series, and a backtest as a file."""

import csv
from collections.abc import Mapping, Sequence
from datetime import timedelta
from math import isnan
from pathlib import Path

from timeseries.errors import InputError
from timeseries.forecasting.load.evaluation import Backtest
from timeseries.forecasting.load.panel import INTERVAL_MINUTES, LoadPanel
from timeseries.readers import ReadOptions, read_columns
from timeseries.tables.zones import find_zone

MOST_DAYS = 3660


def read_panel(
    file: Path, column: str, weather: Mapping[str, str], options: ReadOptions, country: str | None
) -> tuple[LoadPanel, Sequence[str]]:
    """The panel, and warnings. `weather` maps the panel's weather series to the file's columns."""
    table = read_columns(file, [column, *weather.values()], options)
    frame, warnings = table.frame, list(table.warnings)
    found = table.interval / timedelta(minutes=1)
    minutes = next((length for length in INTERVAL_MINUTES if length % found == 0), None)
    if minutes is None:
        raise InputError(f"Forecasts need intervals that divide an hour, not {found:g} minutes.")
    if minutes != found:
        warnings.append(f"Readings every {found:g} minutes were averaged over {minutes}.")
    first, last = frame.index[[0, -1]]
    if last - first > timedelta(days=MOST_DAYS):
        raise InputError(f"The file runs from {first.year} to {last.year}. Keep ten years at most.")
    frame = frame.resample(f"{minutes}min", origin="start" if minutes == found else "epoch").mean()
    panel = LoadPanel(
        frame.index[0].to_pydatetime(),
        minutes,
        frame[column].to_numpy()[None],
        _zone_name(options.timezone or "UTC"),
        country,
        **{name: frame[source].to_numpy() for name, source in weather.items()},
    )
    return panel, warnings


def _zone_name(stated: str) -> str:
    """A fixed offset serves to read the times, but names no place to take a calendar from."""
    return getattr(find_zone(stated), "key", "UTC")


def write_backtest(file: Path, result: Backtest) -> None:
    """Times and numbers only, and no byte-order mark: scripts read this file."""
    quantiles = zip(result.p10_kw[0], result.p50_kw[0], result.p90_kw[0], strict=True)
    try:
        with file.open("w", newline="", encoding="ascii") as out:
            writer = csv.writer(out, lineterminator="\n")
            writer.writerow(["start", "p10", "p50", "p90"])
            for start, values in zip(result.starts, quantiles, strict=True):
                writer.writerow(
                    [start.isoformat(), *("" if isnan(v) else f"{v:.7g}" for v in values)]
                )
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}.") from error

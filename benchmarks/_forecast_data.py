"""The real series that the forecast benchmark scores, and the simulated ones that it times."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from timeseries.forecasting.load.panel import LoadPanel
from timeseries.forecasting.pv.system import PvSystem
from timeseries.forecasting.weather import Weather

ILLINOIS = PvSystem(40.08, -88.24, 5873, 4680, tilt_deg=20, azimuth_deg=180, altitude_m=220)
M_S_PER_MPH = 0.44704


def london_group(data: Path) -> LoadPanel:
    table = pd.read_csv(data / "load/london_group_2013.csv.gz", index_col=0, parse_dates=True)
    weather = {"temperature_c": table["temperature_c"].to_numpy()}
    return _panel(2 * table[["mean_all_kwh"]], 30, "Europe/London", "GB-ENG", weather)


def dutch_grid(data: Path, number: int, *, sun_and_wind: bool = False) -> LoadPanel:
    table = pd.read_csv(data / f"load/dutch_grid_{number}.csv.gz", index_col=0, parse_dates=True)
    weather = {"temperature_c": table["temp"].to_numpy()}
    if sun_and_wind:
        weather["irradiance_w_m2"] = table["radiation"].to_numpy() / 3600
        weather["wind_speed_m_s"] = table["windspeed"].to_numpy()
    return _panel(table[["load"]], 15, "Europe/Amsterdam", "NL", weather)


def london_homes(data: Path) -> LoadPanel:
    group = london_group(data)
    times = pd.date_range(group.start, periods=group.intervals, freq="30min")
    homes = [_series(file, 1, 2, "UTC") for file in sorted(data.glob("load/london_homes/*.gz"))]
    table = 2 * pd.concat(homes, axis=1).reindex(times)
    return _panel(table, 30, "Europe/London", "GB-ENG", {"temperature_c": group.temperature_c})


def campus(data: Path) -> LoadPanel:
    zone = "America/Los_Angeles"
    files = sorted(data.glob("load/san_diego_campus/*.gz"))
    table = pd.concat([_series(file, 0, 1, zone) for file in files], axis=1).sort_index()
    return _panel(table.loc["2019-01-01":].asfreq("15min"), 15, zone, "US-CA", {})


def illinois(data: Path) -> tuple[Weather, pd.Series]:
    """`Hour` is read as the start of the hour in Chicago, which suits the physical model best."""
    table = pd.read_excel(data / "pv/uiuc/uiuc_pv_weather_hourly.xlsx")
    times = table["Date"] + pd.to_timedelta(table["Hour"], "h")
    table = _in_utc(table, times, "America/Chicago").asfreq("h")
    weather = Weather.of(
        table.index[0].to_pydatetime(),
        60,
        len(table),
        temperature_c=table["Temperature"].to_numpy(),
        wind_speed_m_s=table["Wind speed"].to_numpy() * M_S_PER_MPH,
        cloud_cover=table["Cloud coverage"].to_numpy(),
        relative_humidity=table["Relative humidity"].to_numpy() / 100,
    )
    return weather, table["Solar energy"]


def simulated_load(sites: int, days: int = 35) -> LoadPanel:
    random = np.random.default_rng(sites)
    hours = np.arange(96 * (days + 1), dtype=np.float32) / 4
    temperature_c = 8 + 4 * np.sin(hours / 40) - 3 * np.cos(hours * np.pi / 12)
    power_kw = random.standard_exponential((sites, 96 * days), np.float32)
    for row in power_kw:
        habit = 2 + np.cos((hours - random.uniform(0, 24)) * np.pi / 12)
        row[:] = random.lognormal() * (row + (habit - 0.05 * temperature_c)[:-96])
        row[random.integers(len(row), size=30)] = np.nan
    start = datetime(2026, 1, 4, 23, tzinfo=UTC)
    return LoadPanel(start, 15, power_kw, "Europe/Amsterdam", "NL", temperature_c=temperature_c)


def simulated_flexibility(sites: int, days: int = 14) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Up and down as sites × days × quarter-hours, and which of six habits each site has."""
    random = np.random.default_rng(0)
    kind = random.integers(6, size=sites)
    peak_hour = 4 * kind + random.normal(0, 0.3, sites)
    shape = np.exp(3 * (np.cos((np.arange(96) / 4 - peak_hour[:, None]) * np.pi / 12) - 1))
    size_kw = random.lognormal(1, 0.3, (sites, 1))
    up_kw, down_kw = random.random((2, sites, days, 96), np.float32)
    up_kw *= (size_kw * (1 - shape) / 2)[:, None]
    down_kw *= (size_kw * shape)[:, None]
    return up_kw, down_kw, kind


def _series(file: Path, time_column: int, value_column: int, zone: str) -> pd.Series:
    table = pd.read_csv(file, dtype=str)
    table = _in_utc(table, pd.to_datetime(table.iloc[:, time_column]), zone)
    return pd.to_numeric(table.iloc[:, value_column], errors="coerce")


def _in_utc(table: pd.DataFrame, times: pd.Series, zone: str) -> pd.DataFrame:
    local = pd.DatetimeIndex(times).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    return table.set_index(local.tz_convert(UTC))[local.notna() & ~local.duplicated()].sort_index()


def _panel(table: pd.DataFrame, minutes: int, zone: str, country: str, weather: dict) -> LoadPanel:
    start = table.index[0].to_pydatetime()
    return LoadPanel(start, minutes, table.to_numpy().T, zone, country, **weather)

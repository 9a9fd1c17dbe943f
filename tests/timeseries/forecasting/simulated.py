"""Simulated sites whose true load is known."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd

from timeseries.forecasting.load.panel import LoadPanel
from timeseries.forecasting.pv.system import PvSystem
from timeseries.forecasting.weather import Weather

START = datetime(2025, 1, 5, 23, tzinfo=UTC)
ZONE = "Europe/Amsterdam"
NOISE = 0.1
PLANT = PvSystem(52, 0, modules_kwp=10, inverter_kw=9, tilt_deg=35)


def simulate(sites=6, days=42, minutes=60, start=START, seed=0, noise=NOISE):
    """A panel and its noiseless load. Sites peak at 18:00 local, work weekdays, and heat."""
    random = np.random.default_rng(seed)
    times = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min")
    local = times.tz_convert(ZONE)
    hour = np.asarray(local.hour + local.minute / 60)
    elapsed_days = np.arange(len(times)) * minutes / 1440
    temperature_c = 6 + 4 * np.sin(1.3 * elapsed_days) + 3 * np.sin(2.3 * elapsed_days)
    working = (local.weekday < 5) & (hour >= 8) & (hour < 17)
    habit = 3 + 2 * np.exp(-((hour - 18) ** 2) / 2) + working - 0.1 * temperature_c
    size_kw = np.geomspace(1, 200, sites)[:, None]
    power_kw = size_kw * (habit + random.normal(0, noise, (sites, len(times))))
    panel = LoadPanel(start, minutes, power_kw, ZONE, "NL", temperature_c=temperature_c)
    return panel, size_kw * habit


def simulate_sky(days):
    """Hourly weather from 1 May, with clear and overcast spells."""
    hours = np.arange(24 * days)
    return Weather.of(
        datetime(2025, 5, 1, tzinfo=UTC),
        60,
        len(hours),
        cloud_cover=(0.4 + 0.8 * np.sin(hours / 5.3)).clip(0, 1),
        temperature_c=14 - 5 * np.cos(hours * np.pi / 12),
    )

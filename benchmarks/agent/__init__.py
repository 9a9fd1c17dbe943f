"""The site agent's planner, controllers and twins. docs/agent.md describes each trial."""

import os
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

import site_agent
from benchmarks.agent.activations import activation_figures
from benchmarks.agent.savings import DAYS, saving_figures
from site_agent.calibration import measurements
from site_agent.twins.fitting import Measurements, fit_building, score
from timeseries.errors import InputError

# The search was tuned on February's prices.
PRICES_FROM = "2024-11-01"
TRAINING_SHARE = 0.6
MEMORY_RUN_SECONDS = 15


def run(data: Path) -> dict[str, Any]:
    if not (data / "thermal").is_dir() or not (data / "prices").is_dir():
        raise InputError(f"The thermal data and prices are not in {data}. Name it with --data.")
    occupied = occupied_building(data)
    building = fit_building(occupied)
    prices = prices_per_kwh(data, PRICES_FROM)
    savings = saving_figures(building, occupied.slots, prices)
    activations = activation_figures(building, occupied.slots, prices)
    violations = savings["planned_violations"] + activations["activated_violations"]
    twins = _twin_figures("twin", dtu_house(data)) | _twin_figures("occupied_twin", occupied)
    figures = savings | {"comfort_violations": violations} | activations | twins
    return {key: round(value, 3) for key, value in figures.items()} | {"peak_memory_mb": _peak_mb()}


def occupied_building(data: Path) -> Measurements:
    table = pd.read_csv(data / "thermal" / "darkgreybox_demo_data.csv", index_col=0)
    return _measured(table, {"Ti": "indoor_c", "Ta": "outdoor_c", "Ph": "heat_kw"})


def dtu_house(data: Path) -> Measurements:
    table = pd.read_csv(data / "thermal" / "dtu_inputPRBS1.csv", index_col="TimeDate")
    names = {"yTi": "indoor_c", "Ta": "outdoor_c", "Ph": "heat_kw", "sun": "sun_w_m2"}
    return _measured(table.assign(sun=1000 * table["Ps"]), names)


def prices_per_kwh(data: Path, first_day: str) -> list[float]:
    table = pd.read_csv(data / "prices" / "belpex_2024_utc.csv", index_col=0, parse_dates=True)
    hours = pd.date_range(first_day, periods=24 * (DAYS + 3), freq="h", tz=UTC)
    return (table["eur_mwh"].loc[hours] / 1000).tolist()


def _measured(table: pd.DataFrame, names: dict[str, str]) -> Measurements:
    starts: list[datetime] = [*pd.to_datetime(table.index, utc=True).to_pydatetime()]
    rows = table[[*names]].rename(columns=names).to_dict("records")
    return measurements(dict(zip(starts, rows, strict=True)), UTC)


def _twin_figures(name: str, data: Measurements) -> dict[str, float]:
    split = int(TRAINING_SHARE * len(data.slots))
    building = fit_building(data.until(split))
    unseen = score(building, data, split)
    physics = score(building.model_copy(update={"residual_kw": None}), data, split)
    return {
        f"{name}_gain_percent": unseen.gain_percent,
        f"{name}_gain_without_residual_percent": physics.gain_percent,
        f"{name}_rmse_k": unseen.twin_k,
        f"{name}_persistence_rmse_k": unseen.persistence_k,
    }


def _peak_mb() -> float:
    """Of the real command on the largest example, planning without pause on a fast clock."""
    example = Path(site_agent.__file__).parent / "examples" / "heat_pump_home.toml"
    with tempfile.TemporaryDirectory() as folder:
        site = Path(folder, "site.toml")
        site.write_text(
            f"{example.read_text()}\n[clock]\nstart = 2025-03-03T00:00:00Z\nspeed = 900"
        )
        command = [sys.executable, "-m", "gridtender", "agent", str(site)]
        with subprocess.Popen(command, env=os.environ | {"GRIDTENDER_DATA_DIR": folder}) as agent:
            time.sleep(MEMORY_RUN_SECONDS)
            # The usual resource figures would count this process's memory as the child's.
            facts = Path(f"/proc/{agent.pid}/status").read_text()
            agent.terminate()
    return round(int(facts.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6, 1)

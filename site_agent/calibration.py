"""`--fit`: a heating twin from the site's own history or a file, kept for the running agent."""

import math
from collections.abc import Mapping
from contextlib import closing
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from pathlib import Path
from statistics import mode

import numpy as np

from site_agent.agent import fitted_building
from site_agent.config import Config
from site_agent.control.view import HEAT_INPUT
from site_agent.drivers.base import LEVEL, OUTDOOR, SUN
from site_agent.rows import read_rows
from site_agent.store import Store
from site_agent.twins.base import Slot, week_minute
from site_agent.twins.building import Building
from site_agent.twins.fitting import Measurements, fit_building, score
from site_agent.twins.heating import Heating
from timeseries.errors import InputError
from timeseries.intervals import HOUR, QUARTER_HOUR

COLUMNS = ("indoor_c", "outdoor_c", "heat_kw", "sun_w_m2")
SHORTEST_HOURS = 64
TRAINING_SHARE = 0.75
MOST_SLOTS = 200_000

Rows = Mapping[datetime, Mapping[str, float]]


def calibrate(config: Config, folder: Path, asset: str, file: Path | None) -> str:
    """A fit is kept only if it beats the twin in use on the last quarter of the time."""
    twin = next((each for each in config.assets if each.id == asset), None)
    if not isinstance(twin, Heating):
        raise InputError(f"--fit: The site has no heating with the id {asset}.")
    with closing(Store(folder)) as store:
        rows = read_rows(file, COLUMNS) if file else _history(store, asset)
        data = measurements(rows, config.site.zone)
        if np.isfinite(data.indoor_c + data.heat_kw).sum() * data.hours < SHORTEST_HOURS:
            raise InputError(f"A fit needs {SHORTEST_HOURS} hours of measurements or more.")
        kept = store.document(fitted_building(asset))
        split = int(TRAINING_SHARE * len(data.slots))
        before = score(Building.model_validate(kept) if kept else twin.building, data, split)
        after = score(fit_building(data.until(split)), data, split)
        figures = (
            f"Six hours ahead, on time that the fit did not see, it errs by {after.twin_k:.2f} K; "
            f"the twin in use by {before.twin_k:.2f} K; persistence by {after.persistence_k:.2f} K."
        )
        if after.twin_k >= before.twin_k:
            return f"{figures} The twin in use stays."
        store.keep_document(fitted_building(asset), fit_building(data).model_dump())
    return f"{figures} The agent uses the fit from its next plan."


def measurements(rows: Rows, zone: tzinfo) -> Measurements:
    """On a grid of the commonest spacing, with gaps where rows or values are missing."""
    if missing := [name for name in COLUMNS[:3] if not any(name in row for row in rows.values())]:
        raise InputError(f"There are no measurements of {missing[0]} yet.")
    first, last = min(rows), max(rows)
    spacing = mode([later - earlier for earlier, later in pairwise(rows)] or [HOUR])
    if not timedelta(minutes=1) <= spacing <= HOUR or (last - first) / spacing > MOST_SLOTS:
        raise InputError(
            f"Give measurements 1 to 60 minutes apart, over {MOST_SLOTS} steps at most."
        )
    by_index = {round((start - first) / spacing): row for start, row in rows.items()}
    grid = [by_index.get(index, {}) for index in range(max(by_index) + 1)]

    def slot(start: datetime, row: Mapping[str, float]) -> Slot:
        weather = (row.get("outdoor_c", math.nan), row.get("sun_w_m2", 0.0) / 1000)
        return Slot(start, spacing / HOUR, week_minute(start.astimezone(zone)), *weather)

    return Measurements(
        [slot(first + index * spacing, row) for index, row in enumerate(grid)],
        np.array([row.get("indoor_c", math.nan) for row in grid]),
        np.array([row.get("heat_kw", math.nan) for row in grid]),
    )


def _history(store: Store, asset: str) -> Rows:
    rows: dict[datetime, dict[str, float]] = {}
    names = (f"{asset}.{LEVEL}", OUTDOOR, f"{asset}.{HEAT_INPUT}", SUN)
    for column, name in zip(COLUMNS, names, strict=True):
        # A level is recorded at the end of its quarter hour, which is the start of the next.
        shift = QUARTER_HOUR if column == "indoor_c" else timedelta(0)
        for start, value in store.history(name).items():
            rows.setdefault(datetime.fromtimestamp(start, UTC) + shift, {})[column] = value
    return dict(sorted(rows.items()))

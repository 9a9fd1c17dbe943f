"""What a node dispatches. A power is one number, or one for each interval; costs are per kWh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike

from grid.documents import Floats
from timeseries.errors import InputError

DEFAULT_ACCURACY_KW = 0.0005
MAX_SITE_INTERVALS = 100_000


class ResourceKind(StrEnum):
    LOAD = "load"
    BATTERY = "battery"
    GENERATOR = "generator"


@dataclass(frozen=True, eq=False)
class Resource:
    """One asset. Up is more consumption: a battery charges, and a generator is curtailed."""

    kind: ResourceKind
    down_kw: ArrayLike = 0.0
    up_kw: ArrayLike = 0.0
    cost: float = 0.0  # levelised
    on_off: bool = False  # it moves by all of `down_kw` or `up_kw`, or not at all
    shifts: bool = False  # under time-of-use, it takes back all that it gave up
    capacity_kwh: float = 0.0
    stored_kwh: float = 0.0
    efficiency: float = 1.0  # of a round trip


@dataclass(frozen=True, eq=False)
class Unit:
    """One site."""

    resources: Sequence[Resource]
    price: float = 0.0
    reliability: float = 1.0
    counted: float = 1.0  # the share of its setpoint that counts towards the order
    min_kw: float = 0.0
    most_down_kw: ArrayLike = math.inf
    most_up_kw: ArrayLike = math.inf
    usual_kw: ArrayLike = 0.0
    contracted_kw: float = math.inf
    fixed_kw: ArrayLike | None = None  # a change that the grid check has fixed


@dataclass(frozen=True, eq=False)
class Problem:
    """Load dispatch has a `target_kw`, time-of-use has `prices`, and fixed volumes need neither."""

    units: Sequence[Unit]
    hours: Sequence[float]
    target_kw: ArrayLike | None = None
    is_absolute: bool = False  # the target is the sites' total load, and not its change
    prices: ArrayLike | None = None
    accuracy_kw: float = DEFAULT_ACCURACY_KW
    time_limit_s: float = 20.0

    def __post_init__(self) -> None:
        if len(self.units) * len(self.hours) > MAX_SITE_INTERVALS:
            message = f"Sites × intervals may be {MAX_SITE_INTERVALS:,} at most. Take longer steps."
            raise InputError(message, field="step_minutes")
        for name in ("target_kw", "prices"):
            if (values := getattr(self, name)) is not None and not np.isfinite(values).all():
                raise InputError("Every interval needs a finite number.", field=name)

    def table(self, rows: Sequence[object], name: str) -> Floats:
        """One attribute of all these rows, as rows × intervals. None counts as zero."""
        table = np.empty((len(rows), len(self.hours)))
        for index, row in enumerate(rows):
            value = getattr(row, name)
            table[index] = 0 if value is None else value
        return table

    @property
    def wanted_kw(self) -> Floats | None:
        """The target as a change."""
        if self.target_kw is None:
            return None
        usual_kw = self.table(self.units, "usual_kw").sum(axis=0)
        return np.asarray(self.target_kw, dtype=float) - usual_kw * self.is_absolute


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Changes per interval; negative reduces. Resources are in the order of their units."""

    site_kw: Floats
    resource_kw: Floats
    shortfall_kw: Floats  # what is lacking of the target; zero within the accuracy
    cost: float  # weighted by reliability, and net of what the prices save

"""What every bus draws and feeds in, interval by interval."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from grid.documents import Flags, Floats, Ints
from timeseries.errors import InputError


@dataclass(frozen=True, eq=False)
class Loads:
    """Arrays of intervals × buses, the buses in the order of `Network.buses`.

    The four are broadcast together, so one row or a single number stands for all.
    """

    load_kw: Floats
    load_kvar: Floats
    generation_kw: Floats
    generation_kvar: Floats

    def __post_init__(self) -> None:
        arrays = np.broadcast_arrays(*(np.atleast_2d(array) for array in self._arrays()))
        for field, array in zip(fields(self), arrays, strict=True):
            if not np.isfinite(array).all():
                raise InputError(f"Every {field.name} must be a finite number.", field=field.name)
            object.__setattr__(self, field.name, array.astype(float))

    def __len__(self) -> int:
        return len(self.load_kw)

    def __getitem__(self, intervals: int | slice | Ints | Flags) -> Self:
        return type(self)(*(array[intervals] for array in self._arrays()))

    @property
    def kvar_per_kw(self) -> Floats:
        """The tangent of each bus's power factor angle; zero where there is no load."""
        loaded = self.load_kw > 0
        return np.divide(self.load_kvar, self.load_kw, out=np.zeros(loaded.shape), where=loaded)

    def scaled(self, load: ArrayLike = 1.0, generation: ArrayLike = 1.0) -> Self:
        """Each factor is one number, one per interval, or intervals × buses."""
        by_load, by_generation = _as_rows(load), _as_rows(generation)
        return type(self)(
            self.load_kw * by_load,
            self.load_kvar * by_load,
            self.generation_kw * by_generation,
            self.generation_kvar * by_generation,
        )

    def changed(self, change_kw: Floats) -> Self:
        """With `change_kw` (intervals × buses) more consumption, at each bus's power factor."""
        return replace(
            self,
            load_kw=self.load_kw + change_kw,
            load_kvar=self.load_kvar + change_kw * self.kvar_per_kw,
        )

    def sum_by_bus(self, positions: Ints, site_kw: Floats) -> Floats:
        """Add up sites × intervals into intervals × buses, given each site's bus position."""
        buses = self.load_kw.shape[1]
        return np.array([np.bincount(positions, kw, buses) for kw in site_kw.T], dtype=float)

    def _arrays(self) -> list[Floats]:
        return [getattr(self, field.name) for field in fields(self)]


def _as_rows(factor: ArrayLike) -> Floats:
    array = np.asarray(factor, dtype=float)
    return array[:, None] if array.ndim == 1 else array

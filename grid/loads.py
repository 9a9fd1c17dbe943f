"""What every bus draws and feeds in, interval by interval."""

from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from grid.documents import Flags, Floats, Ints
from timeseries.errors import InputError

# A power factor of 0.3. Below it, the kvar belong to something that does not follow the kW: a
# capacitor, or loads whose kW are hidden by generation or storage.
LARGEST_KVAR_PER_KW = 3.2


def _unstated() -> Floats:
    return np.array(np.nan)


@dataclass(frozen=True, eq=False)
class Loads:
    """Arrays of intervals × buses, the buses in the order of `Network.buses`.

    They are broadcast together, so one row or a single number stands for all. The load is all
    that is not a generator, storage included, so its totals need not show how its devices behave.
    The stated ratios do; where they are NaN, the totals' own ratio is used.
    """

    load_kw: Floats
    load_kvar: Floats
    generation_kw: Floats
    generation_kvar: Floats
    stated_load_ratio: Floats = field(default_factory=_unstated)
    stated_generation_ratio: Floats = field(default_factory=_unstated)
    netted_kw: Floats = field(default_factory=lambda: np.array(0.0))  # feed-in within `load_kw`

    def __post_init__(self) -> None:
        arrays = np.broadcast_arrays(*(np.atleast_2d(array) for array in self._arrays()))
        for name, array in zip((each.name for each in fields(self)), arrays, strict=True):
            if not (name.startswith("stated_") or np.isfinite(array).all()):
                raise InputError(f"Every {name} must be a finite number.", field=name)
            object.__setattr__(self, name, array.astype(float))

    def __len__(self) -> int:
        return len(self.load_kw)

    def __getitem__(self, intervals: int | slice | Ints | Flags) -> Self:
        return type(self)(*(array[intervals] for array in self._arrays()))

    @property
    def kvar_per_kw(self) -> Floats:
        """The kvar that each bus's loads draw with one more kW; zero where there are none."""
        return _ratio(self.load_kvar, self.load_kw, self.stated_load_ratio)

    @property
    def generation_kvar_per_kw(self) -> Floats:
        """The kvar that each bus's generators stop feeding in with each kW that is curtailed."""
        return _ratio(self.generation_kvar, self.generation_kw, self.stated_generation_ratio)

    @property
    def curtailable_kw(self) -> Floats:
        """The generation, and what storage and negative loads feed in."""
        return self.generation_kw.clip(min=0) + np.maximum(self.netted_kw, -self.load_kw)

    @property
    def curtailable_share(self) -> Floats:
        """The share of an increase that is taken as curtailment, if its device is unknown."""
        return (self.curtailable_kw > 0).astype(float)

    def scaled(self, load: ArrayLike = 1.0, generation: ArrayLike = 1.0) -> Self:
        """Each factor is one number, one per interval, or intervals × buses."""
        by_load, by_generation = _as_rows(load), _as_rows(generation)
        load_kw, generation_kw = self.load_kw * by_load, self.generation_kw * by_generation
        netted_kw = self.netted_kw * by_load
        feeds_in = (generation_kw > 0) | (netted_kw > 0) | (load_kw < 0)
        return type(self)(
            load_kw,
            self.load_kvar * by_load,
            generation_kw,
            self.generation_kvar * by_generation,
            self.stated_load_ratio,
            np.where(feeds_in, self.stated_generation_ratio, np.nan),
            netted_kw,
        )

    def changed(self, change_kw: Floats) -> Self:
        """With `change_kw` (intervals × buses) more consumption, at the loads' power factor."""
        return self.moved(change_kw, change_kw * self.kvar_per_kw)

    def moved(self, change_kw: Floats, change_kvar: Floats) -> Self:
        """With exactly that much more consumption. Both ratios stay as they are."""
        return type(self)(
            self.load_kw + change_kw,
            self.load_kvar + change_kvar,
            self.generation_kw,
            self.generation_kvar,
            self.kvar_per_kw,
            self.generation_kvar_per_kw,
            self.netted_kw,
        )

    def sum_by_bus(self, positions: Ints, site_kw: Floats) -> Floats:
        """Add up sites × intervals into intervals × buses, given each site's bus position."""
        buses = self.load_kw.shape[1]
        return np.array([np.bincount(positions, kw, buses) for kw in site_kw.T], dtype=float)

    def _arrays(self) -> list[Floats]:
        return [getattr(self, each.name) for each in fields(self)]


def _ratio(kvar: Floats, kw: Floats, stated: Floats) -> Floats:
    ratio = np.divide(kvar, kw, out=stated.copy(), where=np.isnan(stated) & (kw > 0))
    return np.where(abs(ratio) <= LARGEST_KVAR_PER_KW, ratio, 0.0)


def _as_rows(factor: ArrayLike) -> Floats:
    array = np.asarray(factor, dtype=float)
    return array[:, None] if array.ndim == 1 else array

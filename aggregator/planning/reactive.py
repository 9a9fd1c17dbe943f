"""The reactive power that comes with a site's change, which depends on the device that makes it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from grid.circuit import Complexes
from grid.documents import Flags, Floats, Ints
from grid.loads import Loads


@dataclass(frozen=True, eq=False)
class Devices:
    """Per site. Loads and generators keep their power factor at the bus; a battery has none."""

    position: Ints  # among the network's buses
    generator_share: Floats  # NaN if unknown: an increase then curtails, where the bus generates
    battery_share: Floats

    @classmethod
    def unknown(cls, position: Ints) -> Self:
        return cls(position, np.full(len(position), np.nan), np.zeros(len(position)))

    def kva_per_kw(self, loads: Loads, is_increase: Flags) -> Complexes:
        """Intervals × sites. Only an increase that was ordered can curtail; a rebound cannot."""
        guessed = loads.curtailable_share[:, self.position] * (1 - self.battery_share)
        curtailed = np.where(np.isnan(self.generator_share), guessed, self.generator_share)
        curtailed = curtailed * is_increase
        kvar = curtailed * loads.generation_kvar_per_kw[:, self.position]
        kvar += (1 - curtailed - self.battery_share) * loads.kvar_per_kw[:, self.position]
        return 1 + 1j * kvar

    def by_bus(self, loads: Loads, site_kva: Complexes) -> Complexes:
        """Add up intervals × sites into intervals × buses."""
        kw, kvar = (loads.sum_by_bus(self.position, p.T) for p in (site_kva.real, site_kva.imag))
        return kw + 1j * kvar

    def change_kva(self, loads: Loads, ordered_kw: Floats, rebound_kw: Floats) -> Complexes:
        """Intervals × buses, from sites × the intervals of `loads`."""
        site_kva = ordered_kw.T * self.kva_per_kw(loads, ordered_kw.T > 0)
        return self.by_bus(loads, site_kva + rebound_kw.T * self.kva_per_kw(loads, np.array(False)))


def moved(loads: Loads, change_kva: Complexes) -> Loads:
    return loads.moved(change_kva.real, change_kva.imag)

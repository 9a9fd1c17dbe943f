"""The grid check of a change to an event that is already dispatched."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aggregator.planning.gridcheck import GridCheck
from aggregator.planning.offers import Offers
from aggregator.planning.problem import GridCase, Need, Problem
from grid.documents import Floats, Ints
from grid.powerflow import ConvergenceError


class Guard:
    """A change is safe if it causes or worsens no violation, whichever outlook comes true.

    A failed site may stay out or come back, so both are outlooks. Each is a change to the case's
    loads, as intervals × buses.
    """

    def __init__(self, case: GridCase, outlooks: Sequence[Floats]) -> None:
        self._loads = case.loads
        self._adopted_kw = np.zeros(case.loads.load_kw.shape)
        no_need = Problem(Offers.of([]), Need.change([0]), interval_minutes=15)
        try:
            self._checks = [
                GridCheck(no_need, replace(case, loads=case.loads.changed(kw)), len(case.loads))
                for kw in outlooks
            ]
        except ConvergenceError:
            self._checks = []

    def is_safe(self, buses: Ints, change_kw: Floats) -> bool:
        """For sites × intervals, given each site's bus position. With no flow, nothing is safe."""
        total_kw = self._adopted_kw + self._loads.sum_by_bus(buses, change_kw)
        return bool(self._checks) and all(check.is_safe(total_kw) for check in self._checks)

    def adopt(self, buses: Ints, change_kw: Floats) -> None:
        self._adopted_kw += self._loads.sum_by_bus(buses, change_kw)

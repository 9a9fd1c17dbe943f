"""The grid check of a change to an event that is already dispatched."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aggregator.planning.gridcheck import GridCheck
from aggregator.planning.offers import Offers
from aggregator.planning.problem import GridCase, Need, Problem
from aggregator.planning.reactive import moved
from grid.circuit import Complexes
from grid.powerflow import ConvergenceError


class Guard:
    """A change is safe if it causes or worsens no violation, whichever outlook comes true.

    A failed site may stay out or come back, so both are outlooks, and any other may have
    failed without its meter having shown it yet. Outlooks and changes are kW +
    j kvar on top of the case's loads, as intervals × buses.
    """

    def __init__(self, case: GridCase, outlooks: Sequence[Complexes]) -> None:
        self._outlooks = outlooks
        self._adopted_kva = np.zeros(case.loads.load_kw.shape, dtype=complex)
        no_need = Problem(Offers.of([]), Need.change([0]), interval_minutes=15)
        try:
            self._checks = [
                GridCheck(no_need, replace(case, loads=moved(case.loads, kva)), len(case.loads))
                for kva in outlooks
            ]
        except ConvergenceError:
            self._checks = []

    def is_safe(self, change_kva: Complexes) -> bool:
        """With no flow, nothing is safe."""
        total_kva = self._adopted_kva + change_kva
        return bool(self._checks) and all(
            check.bears(total_kva, kva)
            for check, kva in zip(self._checks, self._outlooks, strict=True)
        )

    def adopt(self, change_kva: Complexes) -> None:
        self._adopted_kva += change_kva

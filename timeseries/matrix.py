"""A linear or mixed-integer programme that is built from whole arrays, and solved by HiGHS."""

import math
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where the solver stopped. Nothing costs less than `bound`."""

    values: Floats
    duals: Floats  # of the rows, where no variable is whole
    objective: float
    bound: float
    is_feasible: bool
    is_proven: bool


class Matrix:
    """It may be solved again, from where it stopped, with more variables and their entries."""

    def __init__(self, **options: str | float) -> None:
        """`options` are HiGHS's own."""
        self._highs, self._is_mixed = highspy.Highs(), False
        self._columns, self._rows, self._entries = _Blocks(4), _Blocks(2), _Blocks(3)
        self._set(output_flag=False, **options)

    def variables(
        self, high: ArrayLike, *, low: ArrayLike = 0.0, cost: ArrayLike = 0.0, whole: bool = False
    ) -> Ints:
        """Their indices, in the shape that the arguments have together."""
        return self._columns.append(low, high, cost, whole)

    def rows(self, low: ArrayLike = -math.inf, high: ArrayLike = math.inf) -> Ints:
        return self._rows.append(low, high)

    def add(self, rows: ArrayLike, variables: ArrayLike, factor: ArrayLike = 1.0) -> None:
        self._entries.append(rows, variables, factor)

    def solve(self, seconds: float = math.inf, gap: float = 1e-6) -> Optimum:
        self._hand_over()
        self._set(time_limit=max(float(seconds), 0.05), mip_rel_gap=gap)
        self._highs.run()
        info, solution = self._highs.getInfo(), self._highs.getSolution()
        return Optimum(
            values=np.array(solution.col_value),
            duals=np.array(solution.row_dual),
            objective=info.objective_function_value,
            bound=info.mip_dual_bound if self._is_mixed else info.objective_function_value,
            is_feasible=info.primal_solution_status == highspy.kSolutionStatusFeasible,
            is_proven=self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal,
        )

    def start_afresh(self, **options: str | float) -> None:
        self._highs.clearSolver()
        self._set(**options)

    def _set(self, **options: str | float) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _hand_over(self) -> None:
        (floor, ceiling), none = self._rows.take(), np.zeros(0, np.int32)
        self._highs.addRows(len(floor), floor, ceiling, 0, none, none, np.zeros(0))
        first, (low, high, cost, whole) = self._highs.getNumCol(), self._columns.take()
        row, column, factor = self._entries.take()
        # By column, and with the factors that were added at one place summed.
        height = max(self._rows.count, 1)
        places, place = np.unique((column * height + row).astype(np.int64), return_inverse=True)
        starts = np.searchsorted(places // height, first + np.arange(len(cost))).astype(np.int32)
        rows, factors = (places % height).astype(np.int32), np.bincount(place, factor).astype(float)
        self._highs.addCols(len(cost), cost, low, high, len(places), starts, rows, factors)
        if (switches := first + np.flatnonzero(whole).astype(np.int32)).size:
            kinds = np.full(len(switches), highspy.HighsVarType.kInteger.value, np.uint8)
            self._highs.changeColsIntegrality(len(switches), switches, kinds)
            self._is_mixed = True


class _Blocks:
    """Numbered records of a few figures each, gathered until they are taken."""

    def __init__(self, figures: int) -> None:
        self._blocks, self.count = [np.empty((figures, 0))], 0

    def append(self, *arrays: ArrayLike) -> Ints:
        shaped = np.broadcast_arrays(*arrays)
        self._blocks.append(np.array([array.ravel() for array in shaped], dtype=float))
        first, self.count = self.count, self.count + shaped[0].size
        return np.arange(first, self.count).reshape(shaped[0].shape)

    def take(self) -> Floats:
        taken, self._blocks = np.hstack(self._blocks), self._blocks[:1]
        return taken

"""A mixed-integer programme that is built from whole arrays, and solved by HiGHS."""

import math

import numpy as np
from numpy.typing import ArrayLike

from grid.documents import Floats, Ints

RELATIVE_GAP = 1e-6


class Matrix:
    def __init__(self) -> None:
        self._columns: list[Floats] = [np.empty((4, 0))]
        self._rows: list[Floats] = [np.empty((2, 0))]
        self._entries: list[Floats] = [np.empty((3, 0))]

    def variables(
        self, high: ArrayLike, *, low: ArrayLike = 0.0, cost: ArrayLike = 0.0, whole: bool = False
    ) -> Ints:
        """Their indices, in the shape that the arguments have together."""
        return _append(self._columns, low, high, cost, whole)

    def rows(self, low: ArrayLike = -math.inf, high: ArrayLike = math.inf) -> Ints:
        return _append(self._rows, low, high)

    def add(self, rows: Ints, variables: Ints, factor: ArrayLike = 1.0) -> None:
        _append(self._entries, rows, variables, factor)

    def solve(self, seconds: float) -> Floats | None:
        """The best solution found in time, if any."""
        # Slow to import, and the web process seldom needs it.
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import csc_array

        low, high, cost, whole = np.hstack(self._columns)
        row, column, factor = np.hstack(self._entries)
        floor, ceiling = np.hstack(self._rows)
        where = row.astype(np.int32), column.astype(np.int32)
        return milp(
            cost,
            integrality=whole,
            bounds=Bounds(low, high),
            constraints=LinearConstraint(
                csc_array((factor, where), shape=(len(floor), len(cost))), floor, ceiling
            ),
            options={"time_limit": max(seconds, 0.05), "mip_rel_gap": RELATIVE_GAP},
        ).x


def _append(blocks: list[Floats], *arrays: ArrayLike) -> Ints:
    first, shaped = sum(block.shape[1] for block in blocks), np.broadcast_arrays(*arrays)
    blocks.append(np.array([array.ravel() for array in shaped], dtype=float))
    return first + np.arange(shaped[0].size).reshape(shaped[0].shape)

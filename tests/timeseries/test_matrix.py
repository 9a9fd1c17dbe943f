import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from timeseries.matrix import Matrix


@pytest.mark.parametrize("seed", range(8))
def test_a_programme_that_grows_between_solves_has_scipy_s_optimum(seed):
    random, matrix = np.random.default_rng(seed), Matrix()
    factors, costs, is_whole = random.uniform(0, 1, (3, 6)), random.uniform(1, 2, 6), seed % 2
    rows = matrix.rows(low=[2, 3, 4])
    for part in (slice(0, 3), slice(3, 6)):
        variables = matrix.variables(np.inf, cost=costs[part], whole=bool(is_whole))
        for _ in range(2):
            matrix.add(rows[:, None], variables, factors[:, part] / 2)
        so_far = LinearConstraint(factors[:, : part.stop], [2, 3, 4])
        expected = milp(costs[: part.stop], constraints=so_far, integrality=is_whole)
        found = matrix.solve()
        assert (found.objective, found.bound) == pytest.approx((expected.fun,) * 2, rel=1e-4)


def test_rows_that_cannot_hold_are_not_feasible():
    matrix = Matrix()
    matrix.add(matrix.rows(low=2), matrix.variables(1))
    assert not matrix.solve().is_feasible

"""A robust ridge model for each step ahead, which borrows from the other steps."""

import numpy as np

# Penalties count in cases: towards zero for all steps together, then towards that for each step.
COMMON_PENALTY = 12
STEP_PENALTIES = (2, 15, 100)
REWEIGHTINGS = 4


def fit_linear(
    columns: np.ndarray, target: np.ndarray, lead_hours: np.ndarray, step_penalty: float
) -> np.ndarray:
    """Steps × coefficients. Reweighting turns least squares towards the median."""
    x = columns.transpose(1, 0, 2).astype(float)
    known = np.isfinite(target.T)
    y = np.nan_to_num(target.T)
    neighbours = neighbouring_steps(lead_hours, widest_hours=1)
    weights = known.astype(float)
    for _ in range(REWEIGHTINGS):
        weighted = (x * weights[..., None]).transpose(0, 2, 1)
        gram, moment = weighted @ x, np.matvec(weighted, y)
        one_case = np.diag(np.einsum("sii->i", gram) / weights.sum() + 1e-4)
        common = np.linalg.solve(gram.mean(axis=0) + COMMON_PENALTY * one_case, moment.mean(axis=0))
        gram, moment = np.tensordot(neighbours, gram, 1), neighbours @ moment
        own = np.linalg.solve(gram + step_penalty * one_case, (moment - gram @ common)[..., None])
        coefficients = common + own[..., 0]
        error = np.abs(y - np.matvec(x, coefficients))
        weights = known / np.maximum(error, 0.3 * error[known].mean() + 1e-9)
        weights *= known.sum() / weights.sum()
    return coefficients


def predict_linear(columns: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    return np.vecdot(columns, for_steps(coefficients, columns.shape[1]))


def for_steps(by_step: np.ndarray, steps: int) -> np.ndarray:
    """Rows for `steps` steps; the extra hour of a 25-hour day repeats the last row."""
    return by_step[np.minimum(np.arange(steps), len(by_step) - 1)]


def neighbouring_steps(lead_hours: np.ndarray, widest_hours: float) -> np.ndarray:
    """How much each step (row) learns from the others. Early steps differ most, so share least."""
    width = np.minimum(widest_hours, 0.25 + lead_hours / 3)[:, None]
    weights = np.exp(-0.5 * ((lead_hours[:, None] - lead_hours) / width) ** 2)
    return weights / weights.sum(axis=1, keepdims=True)

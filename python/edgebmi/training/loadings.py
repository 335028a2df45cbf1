"""How the channels move together: the mark of an array, which needs no behaviour."""

import numpy as np
from threadpoolctl import threadpool_limits

from edgebmi.metrics import Floats
from edgebmi.program.front_end import whole_steps

_COMPONENTS = 8
_POOLED_SECONDS = 0.2
_MOST_VALUES, _FEWEST_ROWS = 2**20, 600


def loadings(values: Floats, update_seconds: float) -> Floats:
    """[columns, components] of updates' values. Their products are the columns' correlations."""
    pooled, columns = whole_steps(_POOLED_SECONDS, update_seconds), values.shape[1]
    rows = min(len(values) // pooled, max(_MOST_VALUES // columns, _FEWEST_ROWS))
    if rows < 2:
        return np.zeros((columns, 1))
    sums = values[: rows * pooled].reshape(rows, pooled, columns).sum(axis=1, dtype=np.float64)
    spread = sums.std(axis=0)
    scores = (sums - sums.mean(axis=0)) / np.where(spread > 0, spread, 1) / np.sqrt(rows)
    with threadpool_limits(1, "blas"):
        _, sizes, directions = np.linalg.svd(scores, full_matrices=False)
    shared = np.sqrt(np.maximum(sizes**2 - 1, 0))  # a variance of one is a column's own noise
    return np.asarray((directions.T * shared)[:, :_COMPONENTS])

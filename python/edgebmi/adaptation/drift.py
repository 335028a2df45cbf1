"""How far a day lies from a model's training, told without labels."""

import numpy as np
from numpy.typing import NDArray

from edgebmi.metrics import Floats, correlation
from edgebmi.program.input_stage import InputStage
from edgebmi.program.model import LOADINGS, Model
from edgebmi.program.ops import Rescale
from edgebmi.training.loadings import loadings

NEEDS_LABELS_BELOW, OTHER_ARRAY_BELOW = 0.35, 0.15  # in similarity

_FEWEST_COLUMNS = 8
_RELIABLE = 0.5  # the similarity of a recording's two halves


def similarity(model: Model, stage: InputStage, values: Floats) -> float | None:
    """1 where the channels move together as in training, and about 0 for another array.

    `values` are the day's settled updates, from its own `stage`. An older model, or channels
    that hardly move together, leave only the order of their spreads to compare.
    """
    old, seconds = model.input_stage.untracked, stage.front_end.update_seconds
    live = (old.gain > 0) & (stage.gain > 0)
    if live.sum() < _FEWEST_COLUMNS:
        return None
    if LOADINGS in model.float_weights:
        halves = (loadings(half, seconds)[live] for half in np.array_split(values, 2))
        if _of_correlations(*halves) >= _RELIABLE:
            today = loadings(values, seconds)[live]
            return _of_correlations(model.float_weights[LOADINGS][live], today)
    return correlation(_ranks(old, live), _ranks(stage.untracked, live))


def _of_correlations(left: Floats, right: Floats) -> float:
    """Pearson's coefficient over all pairs of columns, from the loadings, with no list of pairs."""
    pairs = len(left) * (len(left) - 1)

    def covariance(a: Floats, b: Floats) -> float:
        own_a, own_b = np.square(a).sum(axis=1), np.square(b).sum(axis=1)
        total_a = np.square(a.sum(axis=0)).sum() - own_a.sum()
        total_b = np.square(b.sum(axis=0)).sum() - own_b.sum()
        return float(np.square(a.T @ b).sum() - own_a @ own_b - total_a * total_b / pairs)

    left, right = left.astype(np.float64), right.astype(np.float64)
    scale = covariance(left, left) * covariance(right, right)
    return covariance(left, right) / scale**0.5 if scale > 1e-12 else 0.0


def _ranks(stage: InputStage, live: NDArray[np.bool_]) -> Floats:
    """Of the columns' gains as a whole, within each signal."""
    gain = stage.gain * next((op.gain for op in stage.ops if isinstance(op, Rescale)), 1)
    by_signal = np.where(live, gain, 0).reshape(-1, stage.front_end.channels)
    return by_signal.argsort(axis=1, kind="stable").argsort(axis=1).reshape(-1, 1)[live] * 1.0

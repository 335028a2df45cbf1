"""The same function, written for another scale of its input or output."""

import numpy as np

from edgebmi.decoders.architecture import READOUT
from edgebmi.decoders.graph import Graph
from edgebmi.metrics import Floats

Weights = dict[str, Floats]  # LAYER.weight and LAYER.bias

_STEPS_COMPARED = 2**14


def on_new_input(graph: Graph, weights: Weights, old: Floats, new: Floats) -> Weights:
    """Weights that read `new` as these read `old`.

    Both hold the same steps, and differ by a scale and an offset in each column, which a line
    through them gives. A column that never moves in `new` goes into the bias.
    """
    every = slice(None, None, len(old) // _STEPS_COMPARED + 1)
    moves = np.ptp(new, axis=0) > 0
    # A channel that hardly fires must not be missed.
    chosen = np.r_[np.arange(len(old))[every], new.argmax(axis=0), new.argmin(axis=0)]
    x, y = new[chosen].astype(np.float64), old[chosen].astype(np.float64)
    covariance = ((x - x.mean(axis=0)) * y).mean(axis=0)
    slope = np.divide(covariance, x.var(axis=0), out=np.zeros(x.shape[1]), where=moves)
    offset = y.mean(axis=0) - slope * x.mean(axis=0)
    changed = dict(weights)
    for name in (name for name, shape in graph.layers.items() if shape.reads_input):
        weight = weights[f"{name}.weight"]
        changed[f"{name}.weight"] = weight * slope
        changed[f"{name}.bias"] = weights[f"{name}.bias"] + weight @ offset
    return changed


def with_update_steps(weights: Weights, old: int, new: int) -> Weights:
    """A readout for `new` steps an update; if that is another number, all start as the first."""
    keys = [f"{READOUT}.{part}" for part in ("weight", "bias")]
    if old == new or keys[0] not in weights:
        return weights
    return weights | {key: np.concatenate(np.split(weights[key], old)[:1] * new) for key in keys}


def with_new_output(weights: Weights, mean: Floats, spread: Floats) -> Weights:
    """Weights that give (what these give - mean) / spread."""
    weight, bias = f"{READOUT}.weight", f"{READOUT}.bias"
    changed = {weight: weights[weight] / spread[:, None], bias: (weights[bias] - mean) / spread}
    return {**weights, **changed}

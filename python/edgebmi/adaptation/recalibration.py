"""Where training starts when it goes on from an imported model."""

from dataclasses import replace

import numpy as np

from edgebmi.decoders.graph import Graph, stored_graph
from edgebmi.decoders.scales import on_new_input, with_new_output
from edgebmi.errors import InputError
from edgebmi.program.model import Model
from edgebmi.program.ops import Rescale, WindowSum
from edgebmi.training.recipe import IMPORTED, make_recipe
from edgebmi.training.training_set import Problem, Weights

# These describe a network that edgebmi builds itself.
_SHAPE_KEYS = ["decoder", "features", "units", "layers", "encoder_units", "batch_norm", "windows"]
_SHAPE_KEYS += ["window_seconds", "stride_seconds", "window_kernel", "log_counts"]


def starting_point(problem: Problem, model: Model | None) -> tuple[Graph, Weights]:
    """The imported graph, with weights that give its function on the problem's own scales."""
    if model is None or model.imported is None:
        raise InputError(f"the decoder {IMPORTED} needs --from, with a model from `edgebmi import`")
    own = make_recipe(model.recipe, {})
    for key in _SHAPE_KEYS:
        if getattr(problem.recipe, key) != getattr(own, key):
            raise InputError(
                f"an imported network keeps its shape, so {key} cannot change; "
                "drop --recipe and that setting"
            )
    if len(problem.mean) != len(model.outputs):
        raise InputError(
            f"the behaviour has {len(problem.mean)} outputs, but the imported network has "
            f"{len(model.outputs)}; use a recording of the same task"
        )

    graph, stored = stored_graph(model.imported), model.float_weights
    before = replace(
        problem.conditioning,
        window_ops=tuple(op for op in model.program.ops if isinstance(op, Rescale | WindowSum)),
        mean=stored["input.mean"].astype(np.float64),
        gain=stored["input.gain"].astype(np.float64),
    )
    rows = problem.training + 1
    old = before.network_input(problem.features, problem.timeline)[rows]
    weights = on_new_input(graph, stored, old, problem.inputs[rows])
    mean, spread = stored["output.mean"], stored["output.spread"]
    spread = np.where(spread > 0, spread, 1)
    wanted = np.where(problem.spread > 0, problem.spread, 1)
    weights = with_new_output(weights, (problem.mean - mean) / spread, wanted / spread)
    return graph, {key: x.astype(np.float32) for key, x in weights.items()}

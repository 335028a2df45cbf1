"""Put a trained program behind another input stage. All after its first layers stays as it is."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from edgebmi.decoders.architecture import CLASSICAL
from edgebmi.decoders.scales import Weights
from edgebmi.errors import InputError
from edgebmi.metrics import Floats
from edgebmi.program.input_stage import InputStage
from edgebmi.program.model import Model
from edgebmi.program.ops import SHIFTS, Delay, Dense, Layer, Op
from edgebmi.program.program import Program
from edgebmi.quantisation.formats import LARGEST_BIAS, finest_bits, integer_layer


def behind(stage: InputStage, model: Model, change: Callable[[Layer], Layer]) -> Program:
    """`change` is given each layer that reads the channels."""
    old = model.input_stage

    def later_ops() -> Iterator[Op]:
        by_channel = {old.output}  # up to the first layers, each column belongs to one channel
        for op in model.program.ops[len(old.ops) :]:
            if by_channel.intersection(op.sources):
                if isinstance(op, Delay):
                    by_channel.add(op.name)
                elif isinstance(op, Dense):
                    op = op.model_copy(update={"layer": change(op.layer)})
                elif not model.decodes_on_host:
                    raise InputError(f"{op.name} reads the channels without weights to change")
            reads_stage = old.output in op.sources
            yield op.model_copy(update={"source": stage.output}) if reads_stage else op

    return stage.program(later_ops())


def refolded(model: Model, stage: InputStage, moved: Weights) -> Program:
    """With the statistics of `stage` folded in, and with the float weights that have `moved`.

    Each layer keeps the format of its output, so the rows keep their scale.
    """
    old = model.input_stage

    def change(layer: Layer) -> Layer:
        whole: Floats = layer.weights.astype(np.float64)
        key, bits = f"{layer.name}.weight", layer.weight_bits
        # What the layer does to standardised input, in the unit of its accumulator.
        bias = whole @ old.mean + layer.bias.astype(np.float64)
        weights = np.divide(whole, old.gain, out=np.zeros_like(whole), where=old.gain > 0)
        if model.recipe["decoder"] not in CLASSICAL and whole.any():  # round a network only once
            exact = model.float_weights[key]
            unit = np.linalg.norm(whole) / np.linalg.norm(exact * old.gain)
            weights = moved.get(key, exact) * 2.0 ** round(math.log2(unit))
        weights = weights * stage.gain
        finer = min(
            finest_bits(weights, 2 ** (bits - 1) - 1),
            finest_bits(np.abs(bias) + np.abs(weights @ stage.mean), LARGEST_BIAS[bits]),
            SHIFTS[bits][-1] - layer.shift,
        )
        return integer_layer(
            layer.name,
            weights,
            bias,
            stage.mean,
            weight_bits=bits,
            fraction=finer,
            formats=(0, -layer.shift),
        )

    return behind(stage, model, change)

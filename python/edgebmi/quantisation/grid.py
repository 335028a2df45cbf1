"""Quantisation-aware training: Brevitas rounds the weights to Q1.7 in every forward pass."""

import math
from collections.abc import Callable

import torch
from brevitas.core.function_wrapper import TensorClampSte
from brevitas.core.quant import IntQuant
from torch import Tensor, nn

from edgebmi.decoders.network import Network
from edgebmi.program.arithmetic import WEIGHT_FRACTION_BITS

_STEP_ZERO_AND_BITS = torch.tensor([2.0**-WEIGHT_FRACTION_BITS, 0, WEIGHT_FRACTION_BITS + 1])
# A smaller exponent would make the accumulator's unit too fine for a 32-bit bias.
_MIN_EXPONENT, _MIN_INPUT_EXPONENT = -3, -18


@torch.no_grad()
def put_on_grid(network: Network, input_gain: Tensor) -> dict[str, int]:
    """Returns the fractional bits of each layer's weights, which are fixed from here on."""
    fractions = {}
    for name, layer in network.layers.items():
        gain, floor = torch.ones(layer.in_features), _MIN_EXPONENT
        if network.graph.layers[name].reads_input:
            gain, floor = input_gain, _MIN_INPUT_EXPONENT
        largest = float((layer.effective_weight() * gain).abs().max())
        exponent = math.ceil(math.log2(max(largest, 2.0**floor)))
        layer.grid, fractions[name] = _grid(gain, 2.0**exponent), WEIGHT_FRACTION_BITS - exponent
    return fractions


def _grid(gain: Tensor, scale: float) -> Callable[[Tensor], Tensor]:
    """It is the weights with the gain folded in that lie on it, as on the chip."""
    q1_7 = IntQuant(False, True, nn.Identity(), tensor_clamp_impl=TensorClampSte())
    divisor = torch.where(gain == 0, 1, gain)
    return lambda weight: q1_7(*_STEP_ZERO_AND_BITS, weight * gain / scale) * scale / divisor

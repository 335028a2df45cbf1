"""A dense layer through its three lives: float, pruned, and on the Q1.7 grid."""

import math
from collections.abc import Callable

import torch
from brevitas.core.function_wrapper import TensorClampSte
from brevitas.core.quant import IntQuant
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.fusion import fuse_linear_bn_weights
from torch.nn.utils.prune import L1Unstructured

from edgebmi.program.arithmetic import WEIGHT_FRACTION_BITS

_BITS = torch.tensor(WEIGHT_FRACTION_BITS + 1.0)
_Q1_7_STEP = torch.tensor(2.0**-WEIGHT_FRACTION_BITS)
_ZERO_POINT = torch.tensor(0.0)
# A smaller exponent would make the accumulator's unit too fine for a 32-bit bias.
_MIN_EXPONENT, _MIN_INPUT_EXPONENT = -3, -18


class Linear(nn.Linear):
    """`input_gain` turns the chip's integers into this layer's input, where it reads them."""

    mask: Tensor

    def __init__(self, columns: int, rows: int, input_gain: Tensor | None) -> None:
        super().__init__(columns, rows)
        self.norm_before: nn.BatchNorm1d | None = None
        self.norm_after: nn.BatchNorm1d | None = None
        self.exponent: int | None = None  # set once the layer is quantised
        self.block = (1, 1)  # the rows and columns that are pruned together
        self._reads_input = input_gain is not None
        self._gain = torch.ones(columns) if input_gain is None else input_gain
        self._quantiser = IntQuant(False, True, nn.Identity(), tensor_clamp_impl=TensorClampSte())
        self.register_buffer("mask", (self._gain != 0).float().repeat(rows, 1))

    def bound(self, weight: Tensor) -> Callable[[Tensor], Tensor]:
        """The layer as a function, with its effective weight worked out once for all windows."""

        def apply(x: Tensor) -> Tensor:
            x = functional.linear(_normalise(self.norm_before, x), weight, self.bias)
            return _normalise(self.norm_after, x)

        return apply

    def effective_weight(self) -> Tensor:
        if self.exponent is None:
            return self.weight * self.mask
        return self.q1_7() * 2.0**self.exponent / torch.where(self._gain == 0, 1, self._gain)

    def q1_7(self) -> Tensor:
        """The weights on the grid, with the input's gain folded in and 2**exponent taken out."""
        assert self.exponent is not None
        return self._quantiser(_Q1_7_STEP, _ZERO_POINT, _BITS, self._folded() / 2.0**self.exponent)

    @torch.no_grad()
    def shrink(self, amount: float) -> None:
        """Weights or blocks that earn nothing end up near zero, where pruning costs little."""
        if self.block == (1, 1):
            self.weight.copy_(functional.softshrink(self.weight, amount))
        elif amount:
            size = self._block_means(self.weight.square()).sqrt()
            self.weight.mul_(self._spread((1 - amount / size).clamp(min=0)))

    @torch.no_grad()
    def quantise(self) -> None:
        floor = _MIN_INPUT_EXPONENT if self._reads_input else _MIN_EXPONENT
        self.exponent = math.ceil(math.log2(max(float(self._folded().abs().max()), 2.0**floor)))

    @torch.no_grad()
    def prune(self, sparsity: float) -> None:
        """Zero the blocks of least mean magnitude, until that share of the weights is zero."""
        scores = self._block_means((self.weight * self.mask).abs())
        # Blocks at the edges are smaller, so a few more of them may have to go.
        for count in range(math.floor(sparsity * scores.numel()), scores.numel() + 1):
            kept = L1Unstructured(count).compute_mask(scores, torch.ones_like(scores))
            mask = self.mask * self._spread(kept)
            if int((mask == 0).sum()) >= sparsity * mask.numel():
                break
        self.mask = mask

    @torch.no_grad()
    def fold_norms(self) -> None:
        if (norm := self.norm_before) is not None:
            assert norm.running_mean is not None and norm.running_var is not None
            scale = norm.weight * (norm.running_var + norm.eps).rsqrt()
            self.bias.add_(self.weight @ (norm.bias - norm.running_mean * scale))
            self.weight.mul_(scale)
        if (norm := self.norm_after) is not None:
            assert norm.running_mean is not None and norm.running_var is not None
            statistics = (norm.running_mean, norm.running_var, norm.eps, norm.weight, norm.bias)
            self.weight, self.bias = fuse_linear_bn_weights(self.weight, self.bias, *statistics)
        self.norm_before = self.norm_after = None

    def _block_means(self, values: Tensor) -> Tensor:
        return functional.avg_pool2d(values[None], self.block, ceil_mode=True)[0]

    def _spread(self, by_block: Tensor) -> Tensor:
        return torch.kron(by_block, torch.ones(self.block))[: self.out_features, : self.in_features]

    def _folded(self) -> Tensor:
        return self.weight * self.mask * self._gain


def _normalise(norm: nn.BatchNorm1d | None, x: Tensor) -> Tensor:
    return x if norm is None else norm(x.flatten(0, -2)).view_as(x)

"""Weights become zero one by one, or in blocks that the kernels skip."""

import math

import torch
from torch import Tensor
from torch.nn import functional
from torch.nn.utils.prune import L1Unstructured

from edgebmi.decoders.linear import Linear
from edgebmi.program.ops import BLOCK_SHAPE


@torch.no_grad()
def shrink(layer: Linear, pruning: str, amount: float) -> None:
    """Weights or blocks that earn nothing end up near zero, where pruning costs little."""
    if (block := _block(layer, pruning)) == (1, 1):
        layer.weight.copy_(functional.softshrink(layer.weight, amount))
    elif amount:
        size = _means(layer.weight.square(), block).sqrt()
        layer.weight.mul_(_spread((1 - amount / size).clamp(min=0), block, layer))


@torch.no_grad()
def prune(layer: Linear, pruning: str, sparsity: float) -> None:
    """Zero the blocks of least mean magnitude, until that share of the weights is zero."""
    block = _block(layer, pruning)
    scores = _means((layer.weight * layer.mask).abs(), block)
    # Blocks at the edges are smaller, so a few more of them may have to go.
    for count in range(math.floor(sparsity * scores.numel()), scores.numel() + 1):
        kept = L1Unstructured(count).compute_mask(scores, torch.ones_like(scores))
        mask = layer.mask * _spread(kept, block, layer)
        if int((mask == 0).sum()) >= sparsity * mask.numel():
            break
    layer.mask = mask


def _block(layer: Linear, pruning: str) -> tuple[int, int]:
    """A block would take whole inputs away from a readout of fewer rows."""
    return BLOCK_SHAPE if pruning == "block" and layer.out_features >= BLOCK_SHAPE[0] else (1, 1)


def _means(values: Tensor, block: tuple[int, int]) -> Tensor:
    return functional.avg_pool2d(values[None], block, ceil_mode=True)[0]


def _spread(by_block: Tensor, block: tuple[int, int], layer: Linear) -> Tensor:
    return torch.kron(by_block, torch.ones(block))[: layer.out_features, : layer.in_features]

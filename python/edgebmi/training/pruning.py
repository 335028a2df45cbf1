"""Weights become zero one by one, or in blocks that the kernels skip."""

import math

import torch
from torch import Tensor
from torch.nn import functional
from torch.nn.utils.prune import L1Unstructured

from edgebmi.decoders.linear import Linear
from edgebmi.program.ops import BLOCK_SHAPE, PAIR_SHAPE

# The pairs that would go are pulled so much harder that pruning finds them at zero.
_WEAK_PAIRS_PULL = 8.0
_FEWEST_PAIRED_COLUMNS = 8


@torch.no_grad()
def shrink(layer: Linear, pruning: str, sparsity: float, amount: float) -> None:
    """Weights or blocks that earn nothing end up near zero, where pruning costs little."""
    if (block := _block(layer, pruning)) == (1, 1) and layer.phases == 1:
        layer.weight.copy_(functional.softshrink(layer.weight, amount))
    elif amount:
        size = _means(layer.weight.square(), block, layer).sqrt()
        pull = amount / size
        if block == PAIR_SHAPE:
            live = _means((layer.weight * layer.mask).square(), block, layer)
            pull *= torch.where(_strongest(live, sparsity, layer) > 0, 1.0, _WEAK_PAIRS_PULL)
        layer.weight.mul_(_spread((1 - pull.nan_to_num()).clamp(min=0), block, layer))


@torch.no_grad()
def prune(layer: Linear, pruning: str, sparsity: float) -> None:
    """Zero the blocks of least mean magnitude, until that share of the weights is zero."""
    block = _block(layer, pruning)
    scores = _means((layer.weight * layer.mask).abs(), block, layer)
    if block == PAIR_SHAPE:
        layer.mask = layer.mask * _spread(_strongest(scores, sparsity, layer), block, layer)
        return
    # Blocks at the edges are smaller, so a few more of them may have to go.
    for count in range(math.floor(sparsity * scores.numel()), scores.numel() + 1):
        kept = L1Unstructured(count).compute_mask(scores, torch.ones_like(scores))
        mask = layer.mask * _spread(kept, block, layer)
        if int((mask == 0).sum()) >= sparsity * mask.numel():
            break
    layer.mask = mask


def _block(layer: Linear, pruning: str) -> tuple[int, int]:
    """A block would take whole inputs away from a readout of fewer rows."""
    if layer.out_features // layer.phases < BLOCK_SHAPE[0]:
        return 1, 1
    if pruning == "pairs" and layer.in_features >= _FEWEST_PAIRED_COLUMNS:
        return PAIR_SHAPE
    return BLOCK_SHAPE if pruning == "block" else (1, 1)


def _strongest(scores: Tensor, sparsity: float, layer: Linear) -> Tensor:
    """Ones for the pairs that stay, as many in each four rows. An odd last column is a pair too."""
    zeros = sparsity * layer.in_features
    dropped = math.ceil((zeros + layer.in_features % 2) / 2) if zeros else 0
    kept = scores.topk(max(scores.shape[1] - dropped, 1)).indices
    return torch.zeros_like(scores).scatter_(1, kept, 1.0)


def _means(values: Tensor, block: tuple[int, int], layer: Linear) -> Tensor:
    by_phase = values.unflatten(0, (layer.phases, -1))
    return functional.avg_pool2d(by_phase, block, ceil_mode=True).mean(dim=0)


def _spread(by_block: Tensor, block: tuple[int, int], layer: Linear) -> Tensor:
    spread = torch.kron(by_block, torch.ones(block))
    return spread[: layer.out_features // layer.phases, : layer.in_features].repeat(layer.phases, 1)

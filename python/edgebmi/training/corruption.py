"""What training does to a network's input, so that it learns to lean on no one channel."""

import torch
from torch import Tensor

from edgebmi.decoders.network import Tap
from edgebmi.training.recipe import Recipe

_DAMAGED_SHARE = 0.75  # of the stretches; the rest keep the score with every channel alive
_FULL_ARRAY = 96  # channels; fewer have fewer to spare, and lose a smaller share


def corrupted(clean: Tap, recipe: Recipe, dead_input: Tensor) -> Tap:
    """`dead_input` [signals, channels] is what the network reads of a channel that has died."""
    kept = 1 - recipe.input_dropout
    dead = _draw_dead(recipe, *dead_input.shape) if recipe.dead_share else None

    def tap(steps_ago: int) -> Tensor:
        x = clean(steps_ago)
        x = x * (torch.rand_like(x) < kept) / kept  # functional.dropout is far slower
        return x if dead is None else torch.where(dead, dead_input.flatten(), x)

    return tap


def _draw_dead(recipe: Recipe, signals: int, channels: int) -> Tensor:
    """[stretches, columns]: a channel is dead in all its signals, and for a whole stretch."""
    damaged = torch.rand(recipe.batch_size, 1) < _DAMAGED_SHARE
    largest = recipe.dead_share * min(channels / _FULL_ARRAY, 1)
    share = largest * torch.rand(recipe.batch_size, 1) * damaged
    return (torch.rand(recipe.batch_size, channels) < share).repeat(1, signals)

"""Contiguous training, validation and test parts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgebmi import progress
from edgebmi.recordings.recording import Recording
from edgebmi.training.recipe import Recipe


@dataclass(frozen=True)
class Split:
    """Disjoint slices that start at step 0 and leave no step out."""

    training: slice
    validation: slice
    test: slice


def split_steps(recipe: Recipe, steps: int) -> Split:
    first = int(steps * recipe.train_share)
    second = int(steps * (recipe.train_share + recipe.validation_share))
    return Split(slice(0, first), slice(first, second), slice(second, steps))


def split_recording(recipe: Recipe, recording: Recording, known: NDArray[np.bool_]) -> Split:
    """The shares are those of the steps with behaviour, unless a protocol fixes the parts."""
    if recording.fixed_split:
        first, second = recording.fixed_split
    else:
        steps = [*np.flatnonzero(known).tolist(), len(known)]
        shares = split_steps(recipe, len(steps) - 1)
        first, second = steps[shares.validation.start], steps[shares.test.start]
    return Split(slice(0, first), slice(first, second), slice(second, len(known)))


def has_behaviour(behaviour: NDArray[np.floating]) -> NDArray[np.bool_]:
    """A step counts only if every output is known."""
    return np.asarray(~np.isnan(behaviour).any(axis=1))


def warn_of_missing(recording: Recording, known: NDArray[np.bool_]) -> None:
    if missing := np.count_nonzero(~known):
        progress.warn(
            f"{missing:,} of {len(known):,} steps of {recording.name} have no behaviour, or NaN "
            "in it, and are left out of loss and score"
        )

"""The training, validation and test parts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebmi import progress
from edgebmi.recordings.recording import Recording
from edgebmi.recordings.views import Steps
from edgebmi.training.recipe import Recipe


class Parts(NamedTuple):
    """The steps of each, in order."""

    training: Steps
    validation: Steps
    test: Steps


def split_steps(recipe: Recipe, known: NDArray[np.bool_], fixed: tuple[int, int] | None) -> Parts:
    """The shares are those of the steps with behaviour, unless a protocol fixes the borders."""
    steps = np.append(np.flatnonzero(known), len(known))
    shares = recipe.train_share, recipe.train_share + recipe.validation_share
    borders = fixed or [steps[int((len(steps) - 1) * share)] for share in shares]
    return Parts(*np.split(np.arange(len(known)), borders))


def has_behaviour(behaviour: NDArray[np.floating]) -> NDArray[np.bool_]:
    """A step counts only if every output is known."""
    return np.asarray(~np.isnan(behaviour).any(axis=-1))


def warn_of_missing(recording: Recording, known: NDArray[np.bool_]) -> None:
    if missing := np.count_nonzero(~known):
        progress.warn(
            f"{missing:,} of {len(known):,} steps of {recording.name} have no behaviour, or NaN "
            "in it, and are left out of loss and score"
        )

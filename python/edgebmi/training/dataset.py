"""A recording as a decoder meets it, step by step."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from edgebmi import metrics
from edgebmi.errors import InputError
from edgebmi.features.extraction import training_features
from edgebmi.features.front_ends import plain_front_end
from edgebmi.features.timeline import Timeline
from edgebmi.metrics import Floats
from edgebmi.program.front_end import FrontEnd, whole_steps
from edgebmi.program.model import Score
from edgebmi.program.ops import MAX_HISTORY_STEPS
from edgebmi.recordings.recording import Recording
from edgebmi.recordings.views import Steps
from edgebmi.training.recipe import Recipe
from edgebmi.training.split import Parts, has_behaviour, split_steps, warn_of_missing

_MIN_PART_STEPS, _MIN_UNLABELLED_STEPS = 10, 20


@dataclass(frozen=True, eq=False)
class Dataset:
    """`features` is the front end's integer output; `behaviour` is NaN where there is none."""

    front_end: FrontEnd
    features: NDArray[Any]
    behaviour: NDArray[np.float64]
    timeline: Timeline
    parts: Parts

    @classmethod
    def of(
        cls, recording: Recording, recipe: Recipe, masked: Sequence[int] = (), labelled: bool = True
    ) -> Self:
        """The front end is fitted to the training part; without labels, all steps are that."""
        plain = plain_front_end(recording, recipe.features).changed(masked=masked)
        _check_history(recipe, plain)
        timeline = Timeline.of(plain, recording)
        if labelled:
            behaviour = recording.behaviour(timeline.steps, plain.step_seconds)
            parts = _checked_parts(recipe, recording, behaviour)
        elif (steps := timeline.steps) >= _MIN_UNLABELLED_STEPS:
            behaviour, parts = np.empty((steps, 0)), Parts(*np.split(np.arange(steps), [steps] * 2))
        else:
            raise InputError(
                f"{recording.name} has only {steps} steps, too few to set the ranges; "
                "use a longer recording"
            )
        fitted = training_features(plain, recording, recipe.window_seconds, len(parts.training))
        return cls(*fitted, behaviour, timeline, parts)

    @cached_property
    def known(self) -> NDArray[np.bool_]:
        return has_behaviour(self.behaviour)

    def only(self, *parts: Steps) -> "Dataset":
        """These parts, with no trace of the others."""
        steps = np.sort(np.concatenate(parts))
        kept = slice(len(steps)) if steps[-1] < len(steps) else steps  # a slice copies nothing
        moved = Parts(*(np.flatnonzero(np.isin(steps, part)) for part in self.parts))
        timeline = self.timeline.take(steps)
        return Dataset(self.front_end, self.features[kept], self.behaviour[kept], timeline, moved)

    def score(self, decoded: Floats) -> Score:
        scored = (part[self.known[part]] for part in (self.parts.validation, self.parts.test))
        validation, test = (metrics.r2(self.behaviour[steps], decoded[steps]) for steps in scored)
        return Score(validation_r2=validation, test_r2=test)


def _check_history(recipe: Recipe, front_end: FrontEnd) -> None:
    window = whole_steps(recipe.window_seconds, front_end.step_seconds)
    stride = whole_steps(recipe.stride_seconds, front_end.step_seconds)
    if (history := max(window, (recipe.windows - 1) * stride)) > MAX_HISTORY_STEPS:
        raise InputError(
            f"the recipe looks {history} steps back, above the limit of {MAX_HISTORY_STEPS}; "
            "shorten window_seconds or stride_seconds"
        )


def _checked_parts(recipe: Recipe, recording: Recording, behaviour: NDArray[np.float64]) -> Parts:
    known = has_behaviour(behaviour)
    parts = split_steps(recipe, known, recording.fixed_split)
    if min(known[part].sum() for part in parts) < _MIN_PART_STEPS:
        steps = "steps" if known.all() else "steps with behaviour that is not NaN"
        raise InputError(
            f"{recording.name} has only {known.sum()} {steps}, and the training, validation and "
            f"test parts need {_MIN_PART_STEPS} each; use a longer recording"
        )
    if not np.ptp(behaviour[parts.training][known[parts.training]], axis=0).any():
        raise InputError(
            f"the behaviour in {recording.name} never changes in the training part; "
            "check its `kinematics`"
        )
    warn_of_missing(recording, known)
    return parts

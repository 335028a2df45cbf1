"""From a recording to a model."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgebmi import metrics, progress
from edgebmi.adaptation.recalibration import starting_point
from edgebmi.decoders.host import host_rows
from edgebmi.errors import InputError
from edgebmi.features.columns import segment_starts
from edgebmi.features.compatibility import check_behaviour_fits, check_recording_fits
from edgebmi.features.extraction import training_features
from edgebmi.features.front_ends import plain_front_end
from edgebmi.features.names import reading_hints
from edgebmi.features.timeline import Timeline
from edgebmi.files import PathLike
from edgebmi.program.front_end import FrontEnd, whole_steps
from edgebmi.program.model import Model, Origin, Score, Vector
from edgebmi.program.ops import MAX_HISTORY_STEPS
from edgebmi.program.program import Program
from edgebmi.program.reference import Reference
from edgebmi.recordings.loader import Data, as_recording
from edgebmi.recordings.recording import Recording
from edgebmi.training.recipe import CLASSICAL, IMPORTED, Recipe, choose_recipe
from edgebmi.training.split import Split, has_behaviour, split_recording, warn_of_missing
from edgebmi.training.training_set import AfterStage, Decoder, Floats, Problem, Trained

_MIN_PART_STEPS = 10
# The stored vector must fit a chip's flash beside the model.
_VECTOR_STEPS = {"counts": 128, "raw": 3}


def train(
    data: Data,
    *,
    recipe: PathLike | None = None,
    features: str | None = None,
    settings: Mapping[str, object] | None = None,
    resume: Model | None = None,
    seed: int = 0,
    on_stage: Callable[[str, Score], None] | None = None,
) -> Model:
    """Train, prune and quantise a decoder.

    `recipe` is a shipped recipe's name or a TOML file, and `settings` overrides its keys.
    `resume` gives the first weights and the masked channels, and the recipe and features unless
    they are named. Its own score on `data` is the new model's `score_before`.
    `on_stage` is told the score after each stage: float, pruned if it is a network, integer.
    """
    if not 0 <= seed < 2**32:
        raise InputError(f"the seed cannot be {seed}; choose a value from 0 to {2**32 - 1}")
    chosen = choose_recipe(recipe, features, settings, resume)
    recording = as_recording(data, resume, reading_hints(chosen.features))
    if resume:
        check_recording_fits(resume, recording, gain_too=False)
    front_end = plain_front_end(recording, chosen.features)
    if resume:
        front_end = front_end.changed(masked=resume.program.front_end.masked)
    _check_history(chosen, front_end)
    steps = sum(front_end.steps_in(span.frames) for span in recording.spans)
    behaviour = recording.behaviour(steps, front_end.step_seconds)
    if resume:
        check_behaviour_fits(resume, recording, behaviour.shape[1])
    split = _checked_split(chosen, recording, behaviour)
    timeline = Timeline(segment_starts(front_end, recording), has_behaviour(behaviour))
    warn_of_missing(recording, timeline.known)

    training_steps = split.training.stop
    front_end, values = training_features(
        front_end, recording, chosen.window_seconds, training_steps
    )
    scores = {}

    def score(stage: str, decoder: Decoder) -> None:
        decoded = timeline.each_segment(decoder, values)
        if not np.isfinite(decoded).all():
            raise InputError("training diverged to NaN; lower learning_rate")
        scores[stage] = _score(behaviour, decoded, split)
        if on_stage:
            on_stage(stage, scores[stage])

    seen = split.validation.stop
    problem = Problem(
        chosen, front_end, values[:seen], behaviour[:seen], timeline.until(seen), training_steps
    )
    trained = _fit(problem, seed, resume, score)
    before = None
    if resume:
        before = _score(behaviour, resume.to_behaviour(host_rows(resume, recording)), split)
        if before.validation_r2 > [*scores.values()][-1].validation_r2:
            progress.note("The old model scores better than the new one on the validation part")
    on_chip = front_end.offline is None and not trained.decodes_on_host
    imported = resume.imported if resume else None
    unit = {"unit": recording.kinematics_unit}
    return Model(
        recipe=chosen.model_dump(),
        seed=seed,
        origin=origin_of(recording),
        channels=channels_of(recording),
        outputs=tuple(output.model_copy(update=unit) for output in trained.outputs),
        scores=scores,
        score_before=before,
        float_weights=trained.float_weights,
        program=trained.program,
        decodes_on_host=trained.decodes_on_host,
        vector=vector_of(trained.program, recording, training_steps) if on_chip else None,
        imported=imported and imported.model_copy(update={"agreement": {}}),
    )


def _fit(problem: Problem, seed: int, resume: Model | None, after_stage: AfterStage) -> Trained:
    # torch and SciPy take seconds to import, so bad input is refused before them.
    if problem.recipe.decoder in CLASSICAL:
        from edgebmi.training.filter_stages import solve

        return solve(problem, after_stage)
    from edgebmi.training.network_stages import run_stages

    if problem.recipe.decoder == IMPORTED or (resume and resume.imported):
        graph, weights = starting_point(problem, resume)
        return run_stages(problem, seed, weights, after_stage, graph)
    return run_stages(problem, seed, resume.float_weights if resume else None, after_stage)


def _score(behaviour: NDArray[np.float64], decoded: Floats, split: Split) -> Score:
    known = has_behaviour(behaviour)
    validation, test = (
        metrics.r2(behaviour[part][known[part]], decoded[part][known[part]])
        for part in (split.validation, split.test)
    )
    return Score(validation_r2=validation, test_r2=test)


def _check_history(recipe: Recipe, front_end: FrontEnd) -> None:
    window = whole_steps(recipe.window_seconds, front_end.step_seconds)
    stride = whole_steps(recipe.stride_seconds, front_end.step_seconds)
    if (history := max(window, (recipe.windows - 1) * stride)) > MAX_HISTORY_STEPS:
        raise InputError(
            f"the recipe looks {history} steps back, above the limit of {MAX_HISTORY_STEPS}; "
            "shorten window_seconds or stride_seconds"
        )


def _checked_split(recipe: Recipe, recording: Recording, behaviour: NDArray[np.float64]) -> Split:
    known = has_behaviour(behaviour)
    split = split_recording(recipe, recording, known)
    if min(known[part].sum() for part in vars(split).values()) < _MIN_PART_STEPS:
        steps = "steps" if known.all() else "steps with behaviour that is not NaN"
        raise InputError(
            f"{recording.name} has only {known.sum()} {steps}, and the training, validation and "
            f"test parts need {_MIN_PART_STEPS} each; use a longer recording"
        )
    if not np.ptp(behaviour[split.training][known[split.training]], axis=0).any():
        raise InputError(
            f"the behaviour in {recording.name} never changes in the training part; "
            "check its `kinematics`"
        )
    return split


def origin_of(recording: Recording) -> Origin:
    return Origin(
        name=storable(Path(recording.name).name),
        simulated=recording.simulated,
        volts_per_count=recording.volts_per_count,
        format=recording.format,
        options={key: storable(value) for key, value in recording.options.items()},
    )


def channels_of(recording: Recording) -> tuple[str, ...]:
    names = recording.channel_names or range(recording.channels)
    return tuple(storable(str(name)) for name in names)


def storable(value: Any) -> Any:
    """A name may hold bytes that are not Unicode."""
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def vector_of(program: Program, recording: Recording, seen_steps: int) -> Vector:
    steps = min(_VECTOR_STEPS[recording.kind], seen_steps)
    front_end = program.front_end
    segment = next(each for each in recording.segments() if front_end.steps_in(each.samples))
    frames = segment.first_frames(front_end.frames_for(steps))
    return Vector(frames=frames.astype(np.int16), rows=Reference(program).push(frames))

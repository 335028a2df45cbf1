"""Fit a model to a later day, without behaviour."""

from dataclasses import replace

import numpy as np

from edgebmi import progress
from edgebmi.adaptation.drift import NEEDS_LABELS_BELOW, OTHER_ARRAY_BELOW, similarity
from edgebmi.adaptation.first_layers import refolded
from edgebmi.adaptation.health import broken_channels
from edgebmi.decoders.architecture import CLASSICAL, build_graph
from edgebmi.decoders.graph import stored_graph
from edgebmi.decoders.scales import Weights
from edgebmi.errors import InputError
from edgebmi.features.amplifier import for_front_end
from edgebmi.features.compatibility import check_recording_fits
from edgebmi.features.timeline import count_steps
from edgebmi.program.front_end import Counts
from edgebmi.program.input_stage import InputStage
from edgebmi.program.model import STATE_MEAN, Adapted, Model
from edgebmi.recordings.loader import Data, as_recording
from edgebmi.training.dataset import Dataset
from edgebmi.training.input_statistics import fit_input_stage, settled_updates, settled_values
from edgebmi.training.models import stored_vector
from edgebmi.training.recipe import Recipe, choose_recipe

FEWEST_SECONDS = 120
_SPARE_SECONDS = 1.0  # a recording of two minutes may end a little short
_FEWEST_REALIGNED_SECONDS = 30


def adapt(model: Model, data: Data) -> Model:
    """The model, fitted to two minutes or more of a later day. No behaviour is read.

    It gets the day's statistics, a mask for dead channels, and its encoder realigned. Its rows keep
    their scale. It has no scores; `adapted` tells how far the day had drifted.
    """
    front_end, recipe = model.program.front_end, choose_recipe(None, None, None, model)
    recording = for_front_end(as_recording(data, model), front_end)
    check_recording_fits(model, recording, gain_too=False)
    steps = count_steps(front_end, recording)
    if (seconds := steps * front_end.step_seconds) < FEWEST_SECONDS - _SPARE_SECONDS:
        raise InputError(
            f"{recording.name} lasts {seconds:.3g} s, and adapting needs {FEWEST_SECONDS} s or "
            "more; use a longer recording"
        )
    masked = broken_channels(model, recording, np.arange(steps))
    dataset = Dataset.of(recording, recipe, masked, labelled=False)
    if isinstance(front_end, Counts):  # the density picks kernels, and so the state's size
        dataset = replace(dataset, front_end=dataset.front_end.changed(density=front_end.density))
    stage = day_stage(model, recipe, dataset)
    new, share = adapted_to(model, recipe, stage, dataset)
    if share is None:
        progress.warn(f"the model gets new statistics alone: {_why_not_realigned(model)}")

    alike = similarity(model, stage, settled_values(recipe, stage, dataset))
    needs_labels = alike is not None and alike < NEEDS_LABELS_BELOW
    if alike is not None and needs_labels:
        cause = (
            "seems to be of another array, or its channels are in another order"
            if alike < OTHER_ARRAY_BELOW
            else "has drifted too far to follow without labels"
        )
        progress.warn(
            f"{recording.name} {cause} (similarity {alike:.2f}); record with behaviour, "
            "and run `edgebmi train --from`"
        )
    options = {key: x for key, x in model.origin.options.items() if key != "scale"}
    options |= {key: x for key, x in recording.options.items() if key == "scale"}
    origin = {
        "simulated": model.origin.simulated or recording.simulated,
        "volts_per_count": recording.volts_per_count,
        "options": options,
    }
    changed = {
        "origin": model.origin.model_copy(update=origin),
        "vector": model.vector and stored_vector(new.program, recording, steps),
        "adapted": Adapted(
            seconds=seconds, similarity=alike, needs_labels=needs_labels, realigned_share=share
        ),
    }
    return new.model_copy(update=changed)


def day_stage(model: Model, recipe: Recipe, dataset: Dataset) -> InputStage:
    """From the training part. The model has no weights for what it has never read."""
    by_update = dataset.only(dataset.parts.training).by_update()
    if len(by_update.features) < 2:
        raise InputError("the stretches between pauses are shorter than an update; use longer ones")
    stage = fit_input_stage(recipe, by_update)
    stage = replace(stage, gain=stage.gain * (model.input_stage.gain > 0))
    if not stage.gain.any():
        raise InputError("every channel that the model reads is silent; check the recording")
    return stage


def with_stage(model: Model, stage: InputStage, moved: Weights | None = None) -> Model:
    """With neither scores nor a stored vector, as both belong to the old stage."""
    changed = {
        "program": refolded(model, stage, moved or {}),
        "float_weights": model.float_weights
        | {key: x.astype(np.float32) for key, x in (stage.arrays | (moved or {})).items()},
        "imported": model.imported and model.imported.model_copy(update={"agreement": {}}),
        "vector": None,
    }
    return model.unscored().model_copy(update=changed)


def adapted_to(
    model: Model, recipe: Recipe, stage: InputStage, dataset: Dataset
) -> tuple[Model, float | None]:
    """On all steps of `dataset`. Also gives the share that it took of a realignment, if any."""
    seconds = stage.front_end.update_seconds
    timeline, segments, steps = settled_updates(recipe, dataset)
    if STATE_MEAN not in model.float_weights or len(steps) * seconds < _FEWEST_REALIGNED_SECONDS:
        return with_stage(model, stage), None
    from edgebmi.training.realignment import realign  # torch takes seconds to import

    outputs = model.program.widths()[model.program.output]
    graph = (
        stored_graph(model.imported)
        if model.imported
        else build_graph(recipe, len(stage.gain), outputs, seconds)
    )
    inputs, weights = stage.decoder_input(segments), dict(model.float_weights)
    moved, share = realign(graph, weights, inputs, timeline, steps, seconds)
    return with_stage(model, stage, moved), share


def _why_not_realigned(model: Model) -> str:
    if STATE_MEAN in model.float_weights:
        return "too little of the recording lies clear of its pauses to realign the encoder"
    if model.recipe["decoder"] in CLASSICAL:
        return "a linear filter has no encoder to realign"
    return "its file keeps nothing to realign the encoder to; `edgebmi train --from` adds that"

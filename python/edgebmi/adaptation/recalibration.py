"""Training that goes on from a model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from edgebmi import metrics, progress
from edgebmi.adaptation.health import broken_channels
from edgebmi.adaptation.unlabelled import adapted_to, day_stage
from edgebmi.decoders.architecture import READOUT, Architecture
from edgebmi.decoders.graph import Graph, stored_graph
from edgebmi.decoders.host import host_rows, segment_rows
from edgebmi.decoders.scales import Weights, on_new_input, with_new_output, with_update_steps
from edgebmi.errors import InputError
from edgebmi.features.amplifier import for_features, for_front_end
from edgebmi.features.compatibility import check_recording_fits
from edgebmi.features.outputs import warn_of_exchanged_outputs, with_outputs, with_same_outputs
from edgebmi.metrics import Floats
from edgebmi.program.model import Model
from edgebmi.recordings.recording import Recording
from edgebmi.training.dataset import Dataset
from edgebmi.training.models import OnStage, train_model
from edgebmi.training.recipe import Recipe
from edgebmi.training.training_set import TrainingSet


def recalibrate(
    old: Model, recipe: Recipe, days: Sequence[Recording], seed: int, on_stage: OnStage
) -> tuple[Model, list[Dataset]]:
    """The old model is adapted to the last day first. Also returns each day's dataset."""
    front_end = old.program.front_end
    shape = {key: old.recipe[key] for key in Architecture.model_fields}
    changed = [key for key in shape if getattr(recipe, key) != shape[key]]
    if old.imported and changed:
        raise InputError(
            f"an imported network keeps its shape, so {changed[0]} cannot change; "
            "drop --recipe and that setting"
        )
    days = with_same_outputs([with_outputs(days[0], old.output_names), *days[1:]])
    for_old = [for_front_end(day, front_end) for day in days]
    for day in for_old:
        check_recording_fits(old, day, gain_too=False)

    own_recipe = recipe.model_copy(update=shape | {"features": front_end.features})
    own = _with_dead_masked(old, own_recipe, for_old[-1])
    adapted = _adapted(old, own_recipe, own)
    decoded = adapted.to_behaviour(segment_rows(adapted, own.timeline.split(own.features)))
    labelled = own.parts.training[own.known[own.parts.training]]
    pair = own.behaviour[labelled], decoded[labelled]
    warn_of_exchanged_outputs(days[-1].name, *pair)

    same_features = recipe.features == front_end.features
    days = for_old if same_features else [for_features(day, recipe.features) for day in days]
    datasets = [Dataset.of(day, recipe, front_end.masked) for day in days[:-1]]
    datasets += [
        own if recipe == own_recipe else Dataset.of(days[-1], recipe, own.front_end.masked)
    ]
    start = partial(_starting_point, old if old.imported else adapted, _has_same_units(old, *pair))
    new = train_model(recipe, days[-1], datasets, seed, on_stage, start)
    scores = {
        "score_before": own.score(old.to_behaviour(host_rows(old, for_old[-1]))),
        "score_adapted": own.score(decoded),
    }
    rivals = {
        "the old model": "score_before",
        "the old model, adapted without labels,": "score_adapted",
    }
    found = [*new.scores.values()][-1].validation_r2
    rival, key = max(rivals.items(), key=lambda each: scores[each[1]].validation_r2)
    if (best := scores[key].validation_r2) > found:
        progress.warn(
            f"{rival} validates better than the new one (R² {best:.4f} against {found:.4f}); "
            "keep to it, or record more behaviour"
        )
    return new.model_copy(update=scores | {"imported": adapted.imported}), datasets


def _with_dead_masked(old: Model, recipe: Recipe, recording: Recording) -> Dataset:
    dataset = Dataset.of(recording, recipe, old.program.front_end.masked)
    masked = broken_channels(old, recording, dataset.parts.training)
    return dataset if masked == dataset.front_end.masked else Dataset.of(recording, recipe, masked)


def _adapted(old: Model, recipe: Recipe, dataset: Dataset) -> Model:
    """As `adapt` would, but with no look at the test part."""
    seen = dataset.only(dataset.parts.training, dataset.parts.validation)
    unlabelled = replace(seen, behaviour=seen.behaviour[:, :0])
    return adapted_to(old, recipe, day_stage(old, recipe, dataset), unlabelled)[0]


def _has_same_units(old: Model, true: Floats, decoded: Floats) -> bool:
    """Whether what it decodes fits better as it is than on the scale of the new behaviour."""
    mean, spread = _output_statistics(old)
    rescaled = (decoded - mean) / spread * true.std(axis=0) + true.mean(axis=0)
    return metrics.r2(true, decoded) >= metrics.r2(true, rescaled)


def _output_statistics(model: Model) -> tuple[Floats, Floats]:
    spread = model.float_weights["output.spread"]
    return model.float_weights["output.mean"], np.where(spread > 0, spread, 1)


def _starting_point(
    model: Model, same_units: bool, data: TrainingSet
) -> tuple[Graph | None, Weights]:
    """An imported network brings its graph, and keeps its function on the new scales."""
    weights: Weights = dict(model.float_weights)
    graph = stored_graph(model.imported) if model.imported else None
    if graph:
        old = model.input_stage.decoder_input(data.segments)[data.training + 1]
        weights = on_new_input(graph, weights, old, data.inputs[data.training + 1])
    else:
        weights = with_update_steps(weights, model.program.front_end.update_steps, data.phases)
    if f"{READOUT}.weight" not in weights or not (graph or same_units):
        return graph, weights
    mean, spread = _output_statistics(model)
    shift, factor = (data.mean - mean) / spread, np.where(data.spread > 0, data.spread, 1) / spread
    return graph, with_new_output(weights, *(np.tile(x, data.phases) for x in (shift, factor)))
